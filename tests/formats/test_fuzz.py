"""Whatever a file holds, reading it gives values or our own error."""

import io
import re
import zipfile
from contextlib import suppress
from zoneinfo import ZoneInfo

import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from hexabase_async import ValidationError
from hexabase_async.formats.cells.parsers import parser
from hexabase_async.formats.csv.reader import open_csv
from hexabase_async.formats.table import damage
from hexabase_async.formats.table.headers import header_names
from hexabase_async.formats.table.sheet import Sheet
from hexabase_async.formats.table.stray_rows import looks_stray, may_look_stray
from hexabase_async.formats.xlsx.reader import open_workbook
from hexabase_async.models._schema import Schema
from hexabase_async.models.fields import Field, Option

TYPES = ("text", "number", "date", "datetime", "select", "checkbox")
OPTIONS = tuple(Option(id=f"o{n}", label=label) for n, label in enumerate(["a", "b", "a,b", '"']))
SCHEMA = Schema(
    [Field(id=f"f-{kind}", display_id=kind, type=kind, options=OPTIONS) for kind in TYPES],
    ZoneInfo("America/New_York"),
)
PIECES = [
    *"0129-+/.,:; \t\r\n\"'=TZEe¥円△年月日時()ab※。\0\ufeff²１",
    "2026", "0001-01-01", "9999-12-31", "T23:59:59", "+09:00", "令和", "午後", "24:00", "E+999",
    "9" * 20, "合計", "Total", "Jan", "```", "Note: ", "です",
]  # fmt: skip
cells = st.lists(st.sampled_from(PIECES), max_size=7).map("".join) | st.text(max_size=5)


def read(grid):
    """Read every row. Each has a value for every column that is read."""
    sheet = Sheet(grid, SCHEMA, {})
    rows = [values for batch in sheet.rows() for _, values in batch]
    assert all(len(values) == len(sheet.read) for values in rows)


@settings(max_examples=400)
@given(cells, st.sampled_from([".", ",", ".,"]), st.sampled_from([None, "dmy"]))
def test_cells(cell, marks, order):
    for field in SCHEMA.fields.values():
        try:
            value = parser(field, SCHEMA, marks, order)(cell)
        except (ValueError, OverflowError):
            continue
        SCHEMA.encode_value(field, value)  # what is read can be written
    assert all(damage.is_damaged(copy, cell) or copy == cell for copy in damage.copies(cell))
    assert may_look_stray(f"a\n{cell}\nb") or not looks_stray([cell, ""], ["x", "y"], is_last=True)


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from([*TYPES, "", "i_id"]), min_size=1, max_size=3, unique=True),
    st.lists(st.lists(cells, min_size=1, max_size=3), max_size=5),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "cp932", "utf-16-le", "euc_jp", "iso2022_jp"]),
    st.binary(max_size=3),
)
def test_csv(header, rows, delimiter, encoding, tail):
    text = "\n".join(delimiter.join(row[: len(header)]) for row in [header, *rows])
    for data in (text.encode(encoding, "replace"), text.encode(encoding, "replace") + tail):
        with suppress(ValidationError):
            read(open_csv(lambda data=data: iter([data]), None, header_names(SCHEMA)))


def parts():
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, TYPES[:4])
        sheet.write_row(1, 0, [7, 1.5], book.add_format({"num_format": "000"}))
        sheet.write_row(1, 2, [46027, 46027.5], book.add_format({"num_format": "yyyy/m/d"}))
        sheet.merge_range("A3:B3", "a")
    with zipfile.ZipFile(file) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


PARTS = parts()
SHEET = "xl/worksheets/sheet1.xml"


@settings(max_examples=150)
@given(
    st.sampled_from([*[SHEET] * 3, "xl/workbook.xml", "xl/styles.xml", "xl/sharedStrings.xml"]),
    st.randoms(use_true_random=False),
    st.sampled_from([b"", b"0", b"-9", b"99999", b"1e400", b"NaN", b"ZZ", b"<", b"e", b"b", b"d"]),
)  # fmt: skip
def test_workbooks(name, rng, junk):
    part, file = PARTS[name], io.BytesIO()
    start, end = rng.choice(
        [found.span() for found in re.finditer(rb'(?<=[">])[\w.:]+(?=["<])', part)]
    )
    with zipfile.ZipFile(file, "w") as archive:
        for each, content in (PARTS | {name: part[:start] + junk + part[end:]}).items():
            archive.writestr(each, content)
    with suppress(ValidationError):
        read(open_workbook(file, None, header_names(SCHEMA)))
