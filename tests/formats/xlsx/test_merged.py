"""A merged value belongs to each of its rows, and the lower header names the column."""

import pytest

from hexabase_async import ValidationError
from tests.workbooks import values, workbook

pytestmark = pytest.mark.parametrize("make_client", ["blocking"], indirect=True)


def merged(rows, **areas):
    """`A1_A2="x"` merges A1:A2 around the value x."""

    def edit(sheet):
        for area, value in areas.items():
            sheet.merge_range(area.replace("_", ":"), value)

    return workbook(edit, A=rows)


@pytest.mark.parametrize(
    ("header", "areas"),
    [
        ([[], ["", "Title", "Total"]], {"A1_A2": "Code", "B1_C1": "明細"}),
        ([[], ["", "Title", "Total"]], {"A1_A2": "Code", "B1_C1": "Note"}),
        ([[], ["Code", "Title", "Total"]], {"A1_B1": "商品"}),
        ([["", "", "金額など"], ["Code", "Title", "Total"]], {"A1_B1": "商品"}),
        ([["Code"], ["", "Title", "Total"]], {"B1_C1": "明細"}),
        ([["", "", "Note"], ["", "", "Total"]], {"A1_A2": "Code", "B1_B2": "Title"}),
        ([["", "Title"], ["", "", "Total"]], {"A1_A2": "Code"}),
        ([[], []], {"A1_A2": "Code", "B1_B2": "Title", "C1_C2": "Total"}),
        ([[], ["Code", "Title", "Total"]], {"A1_E1": "Note"}),
        ([[], [], [], ["", "Title", "Total"]], {"A1_C1": "表", "A2_A4": "Code", "B2_C3": "明細"}),
    ],
)
def test_a_header_of_several_rows(orders, header, areas):
    [row] = orders.preview_import(merged([*header, ["a", "茶", 1]], **areas)).rows
    assert (row.line, row.values) == (len(header) + 1, {"Code": "a", "Title": "茶", "Total": 1})


def test_an_unknown_lower_header_is_neither_data_nor_named_by_the_upper_one(orders):
    data = merged([[], ["", "税抜", "税込"], ["a", 10, 11]], A1_A2="Code", B1_C1="Total")
    with pytest.raises(ValidationError, match="line 2, column '税抜'"):
        values(orders, data)
    assert values(orders, data, unknown_columns="ignore") == [{"Code": "a"}]
    named = {"税込": "Total", "税抜": None}
    assert values(orders, data, columns=named) == [{"Code": "a", "Total": 11}]


def test_the_lower_header_of_an_unknown_group_is_no_item(orders):
    data = merged([["Code"], ["", "姓", "名"], ["a", "山田", "太郎"]], B1_C1="氏名")
    preview = orders.preview_import(data, unknown_columns="ignore")
    assert ([row.line for row in preview.rows], list(preview.left_alone)) == ([3], ["姓", "名"])


def test_the_first_row_under_a_wide_header_is_data(orders):
    data = merged([["Code"], ["a"]], B1_C1="Title", B2_C2="Note")
    assert values(orders, data) == [{"Code": "a", "Title": "Note"}]


def test_a_value_merged_down_belongs_to_each_row(orders):
    data = merged([["Title", "Code"], ["", "a"], ["", "b"], ["", "c"], ["", "d"]], A2_A4="茶")
    assert [row["Title"] for row in values(orders, data)] == ["茶", "茶", "茶", None]
    assert [row["Title"] for row in values(orders, data, skip_lines=[2])] == ["茶", "茶", None]


def test_an_item_that_is_two_rows_tall_is_one_item(orders):
    data = merged([["Code", "Total"], [], [], ["b", 2]], A2_A3="a", B2_B3=1)
    assert values(orders, data) == [{"Code": "a", "Total": 1}, {"Code": "b", "Total": 2}]


def test_a_merged_amount_is_refused_unless_it_is_empty(orders):
    rows = [["Code", "Total"], ["a"], ["b"]]
    with pytest.raises(ValidationError, match="line 3, column 'Total': the cell is merged"):
        values(orders, merged(rows, B2_B3=100))
    for nothing in ("", "-"):
        found = values(orders, merged(rows, B2_B3=nothing), empty="-")
        assert [row["Total"] for row in found] == [None, None]


def test_a_group_does_not_make_its_subtotal_an_item(orders):
    def edit(sheet):
        sheet.merge_range("A2:A4", "東京")
        sheet.write_formula("B4", "=SUM(B2:B3)", None, 3)

    with pytest.raises(ValidationError, match="line 4 looks like a total"):
        values(orders, workbook(edit, A=[["Title", "Total"], ["", 1], ["", 2]]))


def test_an_item_with_two_fields_in_one_column_is_not_read_as_two_items(orders):
    rows = [["", "Title"], ["", "Note"], ["", "茶"], ["", "至急"]]
    with pytest.raises(ValidationError, match="line 2: the header has 'Note' under 'Title'"):
        values(orders, merged(rows, A1_A2="Code", A3_A4="a"))
