"""Columns that name no field."""

import pytest

from hexabase_async import ValidationError

WIDE = ",Code,担当,Total,担当\n0,a,山田,1,田中\n".encode()


def test_unknown_columns_are_left_alone_and_listed_on_request(orders, table):
    with pytest.raises(ValidationError, match=r"'担当'.*unknown_columns='ignore'"):
        orders.import_file(WIDE)
    for run in (orders.import_file, orders.preview_import, orders.imports.append):
        assert set(run(WIDE, unknown_columns="ignore").left_alone) == {"#1", "担当", "#5"}
    assert [(row["Code"], row["Total"]) for row in table.rows()] == [("a", 1)] * 2


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Code,Total,金額\na,1,2", {}, "is 'Total' too"),
        ("Code,x\na,1", {"columns": {"x": "Totl"}}, "Did you mean 'Total'"),
        ("Code,x\na,1\n,2", {}, r"line 3 has values only in.*skip_lines=\[3\]"),
        ("Cod,Total\na,1", {"key": "Code"}, "no column for the key"),
        ("Code,x\na,1", {"unknown_columns": "skip"}, "must be 'raise' or 'ignore'"),
    ],
)
def test_ignoring_unknown_columns_hides_no_other_mistake(orders, text, options, message):
    with pytest.raises(ValidationError, match=message):
        orders.import_file(text.encode(), **{"unknown_columns": "ignore", **options})
