"""Formulas, formats, totals and stray cells, which only a sheet's XML tells of."""

import io
import zipfile
from datetime import date

import pytest

from hexabase_async import ValidationError
from tests.workbooks import values, workbook

pytestmark = pytest.mark.parametrize("make_client", ["blocking"], indirect=True)

GOODS = [["Code", "Title", "Total"], ["A1", "緑茶", 1], ["A2", "抹茶", 2]]


def formula(cell, text, result):
    return lambda sheet: sheet.write_formula(cell, text, None, result)


def saved_by_a_spreadsheet(data):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b' fullCalcOnLoad="1"', b""))
    return file.getvalue()


@pytest.mark.parametrize(
    ("edit", "lines"),
    [
        (formula("C2", "=2*3", 0), [2]),
        (formula("B3", '="a"&"b"', 0), [3]),
        (lambda sheet: sheet.write_array_formula("C2:C3", "{=LEN(B2:B3)}"), [2, 3]),
        (formula("C4", "=2*3", ""), [4]),
    ],
)
def test_a_formula_that_was_never_calculated_is_refused(orders, edit, lines):
    with pytest.raises(ValidationError, match="open it in a spreadsheet and save it") as caught:
        values(orders, workbook(edit, A=GOODS))
    assert [int(problem.message[5]) for problem in caught.value.problems] == lines


def test_a_result_that_was_supplied_or_calculated_is_read(orders):
    assert values(orders, workbook(formula("C2", "=2*3", 6), A=GOODS))[0]["Total"] == 6
    assert values(orders, workbook(formula("B2", "=A2", "A1"), A=GOODS))[0]["Title"] == "A1"
    data = workbook(formula("C2", "=1-1", 0), A=[*GOODS, ["A3", "水", 0]])
    assert [row["Total"] for row in values(orders, saved_by_a_spreadsheet(data))] == [0, 2, 0]
    assert len(values(orders, data, columns={"Total": None})) == 3


def test_a_number_in_a_text_column_is_stored_as_it_is_shown(orders):
    forms = ['"A-"0000', "#,##0", "0#-####-####", "General", 4]
    rows = [[(312345678 if "#-" in str(f) else 1200, {"num_format": f})] * 2 for f in forms]
    found = values(orders, workbook(A=[["Code", "Total"], *rows]))
    assert [tuple(row.values()) for row in found] == [
        ("A-1200", 1200), ("1200", 1200), ("03-1234-5678", 312345678), ("1200", 1200),
        ("1,200.00", 1200),
    ]  # fmt: skip
    day = (20260105, {"num_format": "#,##0.0"})
    assert values(orders, workbook(A=[["Due"], [day]])) == [{"Due": date(2026, 1, 5)}]


@pytest.mark.parametrize("form", ["0%", 9, "0.0"])
def test_a_format_that_cannot_be_followed_is_refused(orders, form):
    data = workbook(A=[["Code"], [(0.25, {"num_format": form})]])
    with pytest.raises(ValidationError, match=r"line 2, column 'Code'.*allow_damaged=True"):
        values(orders, data)
    assert values(orders, data, allow_damaged=True) == [{"Code": "0.25"}]


def table_of_goods(total_row):
    columns = [
        {"header": "Code", "total_string": "Z9"},
        {"header": "Title", "total_string": "平均"},
        {"header": "Total", "total_function": "max", "total_value": 2},
    ]
    area = "A1:C4" if total_row else "A1:C3"
    return lambda sheet: sheet.add_table(area, {"total_row": total_row, "columns": columns})


@pytest.mark.parametrize(
    ("last", "edit"),
    [
        ([], table_of_goods(total_row=True)),
        ([], formula("C4", "=SUM(C2:C3)", 3)),
        ([], formula("C4", "=ROUND(SUBTOTAL(9,$C$2:$C$3),0)", 3)),
        ([], formula("C4", "=C2 + C3", 3)),
        ([], formula("C4", "=SUM(C3)", 2)),
        ([], formula("C4", "=SUM(C2:OFFSET(C4,-1,0))", 3)),
        ([], formula("C4", "=SUM(C2:INDEX(C:C,ROW()-1))", 3)),
        ([], formula("C4", '=SUMIF(A2:A3,"A*",C2:C3)', 3)),
        ([], formula("C4", "=SUM(C2:C3)*'税 率'!B4", 3)),
        ([], formula("C4", "=SUM(Table1[Total])", 3)),
        ([2], formula("C4", "=SUM(C2:C3)", 3)),
        (["", "締め"], formula("C4", "=SUM(C2:C3)", 3)),
    ],
)
def test_a_total_that_the_workbook_shows_is_refused(orders, last, edit):
    data = workbook(edit, A=[*GOODS, last])
    with pytest.raises(ValidationError, match="line 4 looks like a total"):
        values(orders, data)
    assert len(values(orders, data, skip_lines=[4])) == 2
    assert len(values(orders, data, allow_totals=True)) == 3


@pytest.mark.parametrize(
    ("last", "edit"),
    [
        (["A3"], table_of_goods(total_row=False)),
        (["S1", "詰め合わせ"], formula("C4", "=SUM(C2:C3)", 3)),
        ([5999, "経費合計"], formula("C4", "=SUM(C2:C3)", 3)),
        (["S1"], formula("C4", "=SUM(C2:C3)", 3)),
        ([3], formula("C4", "=SUM(C3,A4)", 5)),
        ([3], formula("C4", "=SUM(A$2:A4)", 3)),
        ([3], formula("C4", "=SUM(B!C2:C3)", 3)),
        ([3], formula("C4", "=C3+1", 3)),
        ([3], formula("C4", "=SUM(C3+1)", 3)),
        ([3], formula("C4", "=SUMIF(A2:A3,A4,C2:C3)", 3)),
    ],
)
def test_other_formulas_and_tables_are_data(orders, last, edit):
    assert len(values(orders, workbook(edit, A=[*GOODS, last]))) == 3


def test_a_sum_of_the_rows_below_is_a_total(orders):
    data = workbook(formula("C2", "=SUM(C3:C4)", 3), A=[GOODS[0], [], *GOODS[1:]])
    with pytest.raises(ValidationError, match="line 2 looks like a total"):
        values(orders, data)


@pytest.mark.parametrize("cell", ["AC1000000", "C1000000", "XFD300", "XFD1048576"])
def test_a_stray_cell_far_off_is_named(orders, cell):
    with pytest.raises(ValidationError, match=f"the cell {cell},"):
        values(orders, workbook(lambda sheet: sheet.write(cell, "x"), A=GOODS))


def test_a_table_that_is_far_off_or_mostly_empty_is_read(orders, monkeypatch):
    monkeypatch.setattr("hexabase_async.formats.xlsx.markup._SMALL_AREA", 0)
    assert len(values(orders, workbook(at=(500, 50), A=GOODS))) == 2
    sparse = workbook(A=[["Code", *"abcdefghijklmnop"], *[["a"]] * 50])
    assert len(values(orders, sparse, unknown_columns="ignore")) == 50
