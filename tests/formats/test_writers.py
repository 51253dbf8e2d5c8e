"""The writers work a column at a time. Here they are held against one value at a time."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hexabase_async import DecodeError, Item
from hexabase_async.formats.cells.formatters import formatter
from hexabase_async.formats.cells.formulas import protect
from hexabase_async.formats.csv.writer import CsvWriter, TableWriter, TsvWriter
from hexabase_async.formats.jsonl.writer import JsonLinesWriter, json_lines
from hexabase_async.formats.table.writers import ExportLayout
from hexabase_async.models._codecs import JAPAN
from hexabase_async.models._schema import Schema
from hexabase_async.models.fields import Field, Option

OPTIONS = tuple(Option(id=f"o{n}", label=label) for n, label in enumerate(["甲", "=乙", "合計"]))
PIECES = [
    *"=+-@＝'\" \t\r\n,;|\0\u3000\ufeff\x85\u2028a茶1※。",
    "ID",
    "Sep=",
    "小計",
    "ＴＯＴＡＬ",
    "text",
]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=3).map("".join)
ODD_NUMBERS = ["-0", "1.0", "1.50", "007", "1e3", "1_0", " 1", "1,2", "１", "-0.5", "1.", 5, 2.5, 0]
RAW = {
    "text": TEXTS | st.sampled_from([0, 7]),
    "textarea": TEXTS,
    "number": st.integers().map(str) | st.sampled_from(ODD_NUMBERS),
    "date": st.sampled_from(["2026-03-31T15:00:00Z", "2026-04-01T14:59:59Z"]),
    "datetime": st.sampled_from(["2026-03-31T15:00:00Z", "2026-04-01T00:00:00.120Z"]),
    "select": st.sampled_from(["甲", "=乙", "合計", "o1"]),
    "checkbox": st.sampled_from(["甲", "=乙,甲", ["o0", "o2"]]),
    "users": st.sampled_from(["a, b", "-"]),
    "dslookup": TEXTS,
    "novel": st.sampled_from(["1", 1, True, 1.0, {"a": 1}]),
}


@st.composite
def pages(draw):
    kinds = draw(st.lists(st.sampled_from(list(RAW)), min_size=1, max_size=3, unique=True))
    fields = [Field(id=f"id-{kind}", display_id=kind, type=kind, options=OPTIONS) for kind in kinds]
    prefix = draw(st.sampled_from(["", "", "id-"]))
    cells = {prefix + kind: st.one_of(RAW[kind], RAW[kind], st.none()) for kind in kinds}
    row = st.fixed_dictionaries({"i_id": st.just("i"), "rev_no": st.just("1")}, optional=cells)
    return Schema(fields, JAPAN), draw(st.lists(st.lists(row, max_size=3), min_size=1, max_size=3))


def both(kind, schema, batches, plainly):
    writer = kind(ExportLayout(list(schema.fields.values()), list(schema.fields), False, "utf-8"))
    try:
        expected = plainly([Item(row, schema) for rows in batches for row in rows])
    except DecodeError:
        with pytest.raises(DecodeError, match="item i, field 'number'"):
            [writer.page(rows, schema) for rows in batches]
    else:
        assert b"".join(writer.page(rows, schema) for rows in batches) == expected


@pytest.mark.parametrize("kind", [CsvWriter, TsvWriter])
@settings(max_examples=200)
@given(pages())
def test_csv_is_the_same_either_way(kind, drawn):
    schema, batches = drawn

    def cell(field, value):
        text = formatter(field, schema)(value)
        return text if field.type == "number" else protect(text)

    def plainly(items):
        table = TableWriter(list(schema.fields), "utf-8", delimiter=kind.delimiter)
        rows = [[cell(f, item[name]) for name, f in schema.fields.items()] for item in items]
        data = table.start() + b"".join(table.row(cells, "") for cells in rows)
        read = csv.reader(io.StringIO(data.decode(), newline=""), delimiter=kind.delimiter)
        assert list(read)[1:] == rows
        return data

    both(kind, schema, batches, plainly)


@given(pages())
def test_json_lines_are_the_same_either_way(drawn):
    def plainly(items):
        return json_lines([{"i_id": "i", "rev_no": 1, **item} for item in items], JAPAN)

    both(JsonLinesWriter, *drawn, plainly)
