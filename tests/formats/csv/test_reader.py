import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hexabase_async import ValidationError
from hexabase_async.formats.csv.reader import open_csv, read_table
from hexabase_async.formats.csv.records import split_records
from hexabase_async.formats.csv.writer import plain_csv

KNOWN = ["Name", "Total", "Note", "氏名"]
CLEAN = "Name,Total\n髙﨑さん①,1\n山田,2\n"
ROWS = [("髙﨑さん①", "1"), ("山田", "2")]


def cells(data, **options):
    return [r.cells for r in read_table(data, known_headers=KNOWN, **options).records]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp932", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_every_encoding_delimiter_and_line_end_gives_the_same(encoding):
    for delimiter in ",\t;|":
        for end in ("\n", "\r\n", "\r"):
            assert cells(CLEAN.replace(",", delimiter).replace("\n", end).encode(encoding)) == ROWS


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("顧客一覧\n\n" + CLEAN, [4, 5]),
        ("Name,\n" + CLEAN, [3, 4]),
        (CLEAN.replace(",", ", "), [2, 3]),
        ("sep=;\n" + CLEAN.replace(",", ";"), [3, 4]),
        ('Name,Total\n\n髙﨑さん①,1\n,\n"",""\n \n山田,2', [3, 7]),
        (CLEAN.replace("\n", ",,\n"), [2, 3]),
        (",Name,Total\n,髙﨑さん①,1\n,山田,2\n\x1a", [2, 3]),
        ("Name,Total\n髙﨑さん①,1,\n山田,2,\n", [2, 3]),
        ('" ＮＡＭＥ ", "total"\n"髙﨑さん①", "1"\n山田,2\n', [2, 3]),
    ],
)
def test_layouts_keep_their_lines(text, lines):
    records = read_table(text.encode(), known_headers=KNOWN).records
    assert [(r.line, r.cells) for r in records] == list(zip(lines, ROWS, strict=True))


def test_line_breaks_in_cells_are_kept_and_counted():
    table = read_table(b'Name,Note\n"a\r\nb\rc",5" disk\nd,"""e"""\n', known_headers=KNOWN)
    assert [(r.line, r.cells) for r in table.records] == [
        (2, ("a\r\nb\rc", '5" disk')),
        (5, ("d", '"e"')),
    ]


def test_spaces_are_text_unless_every_delimiter_has_one():
    assert cells(b"Name,Note\na, b\n") == [("a", " b")]
    assert cells(b"Name, Note\na, b\nc,d\n") == [("a", " b"), ("c", "d")]


def test_a_very_long_cell_leaves_the_csv_module_alone():
    limit = csv.field_size_limit()
    assert cells(b'Name\n"' + b"x" * 2_000_000 + b'"') == [("x" * 2_000_000,)]
    assert csv.field_size_limit() == limit


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("Name\nやまだ\n", "euc_jp"), ("氏名\n山田\n", "euc_jp"), ("Name\n山田\n", "iso2022_jp"),
     ("Name\nA商事\n", "cp932"), ("Name\nﾔﾏﾀﾞ ﾀﾛｳ\n", "cp932"), ("Name\ncafé\n", "utf-8"),
     ("Name\n¥800 10°\n", "utf-8")],
)  # fmt: skip
def test_short_files_are_detected(text, encoding):
    assert cells(text.encode(encoding)) == [(text.split("\n")[1],)]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("山田", "euc_jp"), ("ﾃｽ", "cp932"), ("10ﾊｺ", "cp932"),
     ("ﾔﾏﾀﾞ", "cp932"), ("Renée", "cp1252"),
     ("It’s", "cp1252"), ("ﾔﾏﾀﾞ･ﾀﾛｳ", "cp932"), ("£5", "cp1252"), ("한국", "euc_kr")],
)  # fmt: skip
def test_a_doubtful_encoding_is_refused_until_it_is_given(name, encoding):
    data = f"Name\n{name}\n".encode(encoding)
    with pytest.raises(ValidationError, match=r"line 2 .*encoding="):
        cells(data)
    assert cells(data, encoding=encoding) == [(name,)]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"PK\x03\x04abc", "Excel workbook"),
        (b"\x89PNG\0\0\0\0\1", "NUL bytes"),
        ("Name\n東京\n".encode() + "山田\n".encode("cp932"), "line 3 is not valid utf-8"),
        (b"a,b\n1,2\n", "no header"),
        (b"x,1\nName,Total\ny,2\n", "line 1 is as wide as the header"),
        (b'Name,Total\na,1\nb,"2\nc,3\n', "line 3, column 2: the cell opens a quote"),
        (b'Name,Total\n"a"b,1\n', "line 2, column 1"),
        (b"Name,Total\na\n", "line 2 has 1 cells"),
        (b"Name,Total,Note\na,1,234,\nb,1,\n", "line 2 has 4 cells"),
        (b"Name,,Total\na,x,1\n", "line 2, column 2: 'x' is under no header"),
    ],
)
def test_refusals_name_the_cause(data, message):
    with pytest.raises(ValidationError, match=message):
        cells(data)


@given(st.lists(st.tuples(*[st.text(' ,;"\r\n\ta=髙')] * 2).filter(lambda r: "a" in r[0])))
def test_what_is_written_is_read_back_here_and_by_the_csv_module(rows):
    data = plain_csv(["Name", "Note"], rows)
    assert cells(data) == rows
    theirs = csv.reader(data.decode().splitlines(keepends=True))
    assert [tuple(row) for row in theirs][1:] == rows


@pytest.mark.parametrize("sign", ["½", "1 ½", "°", "é"])
def test_a_lone_sign_in_utf8_is_read(sign):
    assert cells(f"Name\n{sign}\n".encode()) == [(sign,)]


def records(data, size, **options):
    def chunks():
        return (data[start : start + size] for start in range(0, len(data), size))

    grid = open_csv(chunks, options.get("encoding"), KNOWN)
    return [record for record in grid.records() if record.line > 1], grid.encoding()


@pytest.mark.parametrize("encoding", ["utf-8", "cp932", "utf-16", "euc_jp", "iso2022_jp_ext"])
def test_a_large_file_is_the_same_however_it_is_cut(encoding):
    filler = "x" * 999 + ",1\r\n"
    data = ("Name,Note\r\n" + filler * 300 + '"やま\r\nだ""",東京\r\n' * 12_000).encode(encoding)
    found, used = records(data, 1001)
    assert (used, len(found), found[-1].line) == (encoding, 12_300, 24_300)
    assert {record.cells for record in found[300:]} == {('やま\r\nだ"', "東京")}


def test_mixed_encodings_are_refused_far_down_a_file():
    for first, later in (("utf-8", "cp932"), ("cp932", "utf-8")):
        data = ("Name\n" + ("やまだ" * 100 + "\n") * 1000).encode(first) + "東京都港区\n".encode(
            later
        )
        with pytest.raises(ValidationError, match=f"line 1002 is not valid {first}"):
            records(data, 65_536)


@given(st.text(' ,"\r\n髙', max_size=40), st.integers(1, 5))
def test_records_do_not_depend_on_where_the_text_is_cut(text, step):
    def outcome(pieces):
        try:
            return list(split_records(pieces, ","))
        except ValidationError as error:
            return str(error)

    lines = text.splitlines(keepends=True)
    pieces = ["".join(lines[start : start + step]) for start in range(0, len(lines), step)]
    assert outcome(pieces) == outcome([text])
