"""What an import refuses because it would damage data, and the option that overrides each."""

import io
import os
import pickle
import re
import tempfile
from datetime import UTC, date, datetime

import pytest
import pytz

from hexabase_async import BulkError, ConflictError, NotFoundError, ValidationError

GOODS = "Title,Code,Total\n緑茶,a,100\n抹茶,b,250.5\n"


def problems(read, text, **options):
    with pytest.raises(ValidationError) as caught:
        read(text.encode(), **options)
    return [problem.message for problem in caught.value.problems] or [str(caught.value)]


def column(contents, name):
    return [row.values[name] for row in contents.rows]


def test_a_total_is_known_by_its_label_and_its_sum(orders):
    for label in (
        "小計", "1月合計", "合計(税込)", "合計（税込）", "2026年度計", "【総 計】",
        "合計金額", "月計",
        "東京 集計", "Subtotal", "Grand Total:", "Total Jan 2026", "Q1 total", "Total (incl. tax)",
    ):  # fmt: skip
        [problem] = problems(orders.read_csv, f"{GOODS}{label},-,350.50\n玉露,c,5\n")
        assert problem.startswith("line 4 looks like a total"), label
    for row in ("温度計,c,350.5", "Total Gym,c,350.5", "時計,,350.5", "1月合計,c,350", "合計,c,7"):
        assert len(orders.read_csv(f"{GOODS}{row}\n玉露,d,5\n".encode()).rows) == 4


@pytest.mark.parametrize(
    "text",
    [
        GOODS + "Care Total,c,350.5",
        GOODS + "合計表示つき電卓,,350.5",
        "Title,Total\n週次集計,1\n月次集計,1\n年次集計,1",
        "Title,Total\na,5\nb,1\nc,2\n在庫集計,3",
        "Title,Note,Total\na,x,500\nb,送料込みの合計,500",
        "Title,Note,Total\na,x,5\nb,x,1\nc,x,2\nd,集計,3",
        GOODS + "Acme Trading Co.,,",
        GOODS + "にじます,,",
        GOODS + "*特価品,,\n# 5 bolt,,\n玉露,c,5",
        "Title,Note\na,b\n,電池を交換します。",
        "Title\n~~~\n```",
        "Code,Title\na,6.02e+23",
    ],
)
@pytest.mark.parametrize("make_client", ["blocking"], indirect=True)
def test_data_that_only_resembles_a_total_or_a_note_is_read(orders, text):
    assert len(orders.read_csv(text.encode()).rows) == text.count("\n")


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("Title,Total\n東京,5\n東京 集計,5\n大阪,1\n大阪,2\n大阪 集計,3\nx,1", [3, 6]),
        ("Title,Code,Total\nx,a,5\nA社合計,,5\ny,b,1\nB社合計,-,1\nz,c,1", [3, 5]),
        ("Title,Total\nx,5\nA社合計,5\ny,1\nz,2\n営業部計,3\nx,1", [6]),
        ("Title,Total\nx,5\ny,1\nz,2\n小計 2件,3\nx,1", [5]),
        (GOODS + "合計,,385\n税込価格,,", [4, 5]),
    ],
)
@pytest.mark.parametrize("make_client", ["blocking"], indirect=True)
def test_the_total_of_a_group_is_found(orders, text, lines):
    assert [int(found.split()[1]) for found in problems(orders.read_csv, text)] == lines


@pytest.mark.parametrize("key", [None, "Code"])
def test_every_total_and_footnote_is_named_and_can_be_skipped(orders, table, key):
    text = f"{GOODS}小計,,350.5\n玉露,c,5\n小計,,5\n合計,,355.5\n価格は税込,,\n※ 1月末現在\n"
    found = problems(orders.import_csv, text, key=key)
    assert [re.match(r"line (\d) looks like a (\w+)", each).groups() for each in found] == [
        ("4", "total"), ("6", "total"), ("7", "total"), ("8", "footnote"), ("9", "footnote"),
    ]  # fmt: skip
    assert table.rows() == []
    result = orders.import_csv(text.encode(), key=key, skip_lines=[4, 6, 7, 8, 9])
    assert [entry.line for entry in result.succeeded] == [2, 3, 5]


@pytest.mark.parametrize(
    ("foot", "message", "option"),
    [
        ("合　計,,1\n", "line 4 looks like a total", "allow_totals"),
        ("※税込,,\n", "line 4 looks like a footnote", "allow_footnotes"),
        ("Source: sales,,\n", "line 4 looks like a footnote", "allow_footnotes"),
        ("Prices exclude tax,,\n", "line 4 looks like a footnote", "allow_footnotes"),
        ("\nSales report,,\n", "line 5 looks like a footnote", "allow_footnotes"),
        ("玉露,1.23456789012346E+019,5\n", "line 4, column 'Code'.*lost digits", "allow_damaged"),
    ],
)
def test_the_advised_option_lets_a_row_through(orders, foot, message, option):
    [problem] = problems(orders.read_csv, GOODS + foot)
    assert re.match(f"{message}.*{option}=True", problem)
    rows = orders.read_csv((GOODS + foot).encode(), **{option: True}).rows
    assert rows[2].values["Title"] == foot.strip().split(",")[0]


def test_a_total_far_down_a_file_is_found(orders):
    text = "Title,Total\n" + "設計,3\n" * 2500 + '4月計,"7,500"\n設計,3\n'
    assert problems(orders.read_csv, text)[0].startswith("line 2502 looks like a total")


def test_rows_that_look_wrong_pass_if_they_are_stored_already(orders, table):
    text = "Code,Title,Total\na,x,1\nb,合計,1\nc,1E+10,\n※d,,\n"
    assert len(problems(orders.import_csv, text, key="Code")) == 3
    allowed = {"allow_totals": True, "allow_damaged": True, "allow_footnotes": True}
    orders.import_csv(text.encode(), **allowed)
    result = orders.import_csv(text.encode(), key="Code")
    assert [entry.action for entry in result.succeeded] == ["skip"] * 4


@pytest.mark.parametrize(
    ("name", "stored", "cell"),
    [
        ("Title", "0312345678", "312345678"),
        ("Title", "+81312345678", "81312345678"),
        ("Title", "0312345678", "312345678.0"),
        ("Title", "12345678901234567890", "1.2345678901234567e+19"),
        ("Title", "1.50", "1.5"),
        ("Title", "12345678901234567890", "1.23456789012346E+019"),
        ("Title", "12345678901234567890", "12345678901234500000"),
        ("Title", "1-2", "1月2日"),
        ("Total", 12345678901234567, "12345678901234600"),
        ("At", datetime(2026, 1, 5, 0, 30, 45, tzinfo=UTC), "2026/1/5 9:30"),
    ],
)
def test_damage_to_a_stored_value_is_refused(orders, table, name, stored, cell):
    table.seed([{"Code": "a", name: stored}])
    text = f"Code,{name}\nnew,\na,{cell}\n"
    for write in [orders.import_csv] + [orders.imports.upsert] * (name != "At"):
        [problem] = problems(write, text, key="Code")
        assert re.match(f"line 3, column '{name}'.*allow_damaged=True", problem)
    assert len(table.rows()) == 1
    result = orders.import_csv(text.encode(), key="Code", allow_damaged=True)
    assert [entry.action for entry in result.succeeded] == ["create", "update"]


def test_line_breaks_that_a_spreadsheet_changed_are_no_edit(orders, table):
    table.seed([{"Code": "a", "Note": "1\r\n2"}])
    data = b'Code,Note\na,"1\n2"\n'
    assert orders.import_csv(data, key="Code").succeeded[0].action == "skip"
    assert orders.import_csv(data, key="Code", allow_damaged=True).succeeded[0].action == "update"


@pytest.mark.parametrize(
    ("stored", "cell", "other"),
    [
        ("031", "31", "032"),
        ("1.50", "1.5", "2.10"),
        ("312", "312.0", "400"),
        ("1-2", "1月2日", "3-4"),
    ],
)
def test_it_is_an_edit_if_like_cells_are_intact(orders, table, stored, cell, other):
    for write in (orders.import_csv, orders.imports.upsert):
        for row in table.rows():
            table.delete(row["i_id"])
        table.seed([{"Code": code, "Title": stored} for code in "ac"] + [{"Code": "b"}])
        text = f"Code,Title\na,{cell}\nb,{other}\n"
        assert len(problems(write, f"{text}c,{cell}\n", key="Code")) == 2  # one repair is no proof
        write(text.encode(), key="Code")
        assert [row["Title"] for row in table.rows()] == [cell, stored, other]


def test_a_key_is_new_if_other_keys_keep_their_zeros(orders, table):
    table.seed([{"Code": "007"}, {"Code": "008"}])
    result = orders.import_csv(b"Code\n7\n008\n", key="Code")
    assert [entry.action for entry in result.succeeded] == ["create", "skip"]


def test_seconds_are_edited_if_other_times_keep_theirs(orders, table):
    table.seed([{"Code": c, "At": datetime(2026, 1, 5, 0, 30, 45, tzinfo=UTC)} for c in "ab"])
    orders.import_csv(b"Code,At\na,2026/1/5 9:30\nb,2026/1/5 9:30:45\n", key="Code")
    assert [row["At"].second for row in table.rows()] == [0, 45]


def test_an_edit_or_a_repair_is_not_damage(orders, table):
    table.seed([{"Code": "a", "Title": "0312"}, {"Code": "b", "Title": "312"}])
    assert orders.import_csv(b"Code,Title\na,313\nb,0312\n", key="Code").ok
    assert [row["Title"] for row in table.rows()] == ["313", "0312"]


@pytest.mark.parametrize(
    ("stored", "cell"),
    [
        ("007", "7"),
        ("007", "7.0"),
        ("2.10", "2.1"),
        ("1234567890123456", "1234567890123450"),
        ("3-04", "4-Mar"),
    ],
)
def test_a_damaged_key_does_not_make_a_second_item(orders, table, stored, cell):
    table.seed([{"Code": stored}])
    for write in (orders.import_csv, orders.imports.upsert):
        [problem] = problems(write, f"Code,Total\n8,1\n{cell},2\n", key="Code")
        assert re.match(f"line 3, column 'Code'.*'{stored}'.*allow_damaged=True", problem)
    result = orders.import_csv(f'Code\n{cell}\n="{stored}"\n'.encode(), key="Code")
    assert [entry.action for entry in result.succeeded] == ["create", "skip"]


def test_a_damaged_part_of_a_compound_key(orders, table):
    table.seed([{"Code": "007", "Title": "a"}])
    assert "'007'" in problems(orders.read_csv, "Code,Title\n7,a\n", key=["Code", "Title"])[0]
    assert orders.import_csv(b"Code,Title\n7,b\n", key=["Code", "Title"]).ok


@pytest.mark.parametrize("key", ["i_id", "Code"])
def test_a_colleagues_change_is_a_conflict_and_the_rest_is_written(orders, table, key):
    first, second, third = table.seed([{"Code": code, "Total": 1} for code in "abc"])
    text = f"i_id,rev_no,Code,Total\n{first},1,a,1\n{second},1,b,2\n{third},1,c,1\n,,d,4\n"
    orders.update(first, {"Total": 9}, force=True)
    preview = pickle.loads(pickle.dumps(orders.read_csv(text.encode(), key=key)))
    assert [(row.action, row.id, row.changes) for row in preview.rows] == [
        ("conflict", first, ("Total",)), ("update", second, ("Total",)), ("skip", third, ()),
        ("create", None, ()),
    ]  # fmt: skip
    assert preview.rows[3].values == {"Code": "d", "Total": 4}
    with pytest.raises(BulkError, match="line 2") as caught:
        orders.import_csv(text.encode(), key=key)
    [failed] = caught.value.result.failed
    assert isinstance(failed.error, ConflictError)
    assert [row["Total"] for row in table.rows()] == [9, 2, 1, 4]


def test_ids_without_a_key_are_ignored_unless_they_would_double_items(orders, table):
    [here], gone = table.seed([{"Code": "a"}]), "f" * 24
    text = f"i_id,rev_no,Code\n{gone},1,b\n"
    assert orders.read_csv(text.encode(), key="i_id").rows[0].action == "missing"
    [failed] = orders.import_csv(text.encode(), key="i_id", raise_on_error=False).failed
    assert isinstance(failed.error, NotFoundError)
    assert list(orders.import_csv(text.encode()).left_alone) == ["i_id", "rev_no"]
    text += f"{here},1,a\n"
    assert re.match("line 3.*key='i_id'", problems(orders.import_csv, text)[0])
    assert orders.import_csv(text.encode(), columns={"i_id": None}).ok
    assert sorted(row["Code"] for row in table.rows()) == ["a", "a", "b", "b"]


@pytest.mark.parametrize(
    ("text", "key", "message"),
    [
        ("Code\na", "i_id", "no column for the key 'i_id'"),
        ("i_id,Code\n1.1E+23,a", "i_id", "line 2, column 'i_id'.*item's id"),
        (f"i_id,rev_no,Code\n{'f' * 24},,a", "i_id", "line 2, column 'rev_no': it is empty"),
        (
            f"i_id,Code\n{'f' * 24},a\n{'f' * 24},b",
            "i_id",
            "line 3: its key is also that of line 2",
        ),
        ("rev_no,Code\n1,a", "Code", "without the column i_id"),
    ],
)
def test_ids_and_revisions_that_cannot_be_used(orders, text, key, message):
    assert re.search(message, problems(orders.import_csv, text, key=key)[0])


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        ("Code,Total\na,-\nb,5\n", r"line 2.*empty=\['-'\]", {"empty": ["-"]}),
        (
            ",Code,Total\n0,a,\n1,b,5\n",
            "line 2, column 1.*columns={'#1': None}",
            {"columns": {"#1": None}},
        ),
        (",Code,Total\n0,a,\n1,b,5\n", "under no header", {"columns": {"": None}}),
        (
            "Code,Total,Total\na,,1\nb,5,1\n",
            "twice.*columns={'#3': None}",
            {"columns": {"#3": None}},
        ),
        ("Code,備考,Total,備考\na,x,,y\nb,,5,\n", "no such field", {"columns": {"備考": None}}),
        (
            "```csv\nCode,Total\na,\nb,5\n```\n",
            r"Markdown.*skip_lines=\[1, 5\]",
            {"skip_lines": [1, 5]},
        ),
        ("Code,Total\na,\nb,5\n\0\0\0\0", r"line 4 is padded with NUL.*\[4\]", {"skip_lines": [4]}),
        ("\ufeffCode,Total\na,\nb,5\n\0\0\0", "line 4 is padded with NUL", {"skip_lines": [4]}),
        (
            "Code,Total\na,\nb,5\n税込\n",
            r"line 4 .*footnote.*skip_lines=\[4\]",
            {"skip_lines": [4]},
        ),
        ("Code,Total\na,\ncode,total\nb,5\n", "line 3 repeats the header", {"skip_lines": [3]}),
    ],
)
def test_an_ordinary_file_is_read_with_the_advised_option(orders, text, message, options):
    assert re.search(message, problems(orders.read_csv, text)[0])
    contents = orders.read_csv(text.encode(), **options)
    assert (column(contents, "Code"), column(contents, "Total")) == (["a", "b"], [None, 5])


def test_problems_come_one_to_a_line(orders):
    with pytest.raises(ValidationError) as caught:
        orders.read_csv(b"Total,Due\n" + b"x,y\n" * 6)
    lines = str(caught.value).splitlines()
    assert [line[:23] for line in lines[:2]] == [
        "line 2, column 'Total':",
        "line 2, column 'Due': c",
    ]
    assert (len(lines), len(caught.value.problems)) == (12, 12)


def test_times_are_right_in_a_pytz_zone(connect, table):
    orders = connect(timezone=pytz.timezone("Asia/Tokyo")).datastore("Shop", "Orders")
    data = b"Code,Due,At\na,2026/4/1,2026/4/1 9:30\n"
    orders.import_csv(data, key="Code")
    orders.imports.append(data)
    assert [(item["Due"], item["At"]) for item in orders.search()] == 2 * [
        (date(2026, 4, 1), datetime(2026, 4, 1, 0, 30, tzinfo=UTC))
    ]


class Endless(io.RawIOBase):
    """A pipe that repeats its body for ever."""

    def __init__(self, head, body):
        self.next, self.body, self.given = head, body, 0

    def read(self, size):
        chunk, self.next = self.next, self.body * (size // len(self.body))
        self.given += len(chunk)
        return chunk


@pytest.mark.parametrize(
    ("head", "body", "message", "most"),
    [
        (b"Code,Totl\n", b"a,1\n", "Did you mean 'Total'", 500_000),
        (b"x,y\n", b"a,1\n", "no header", 500_000),
        (b"Code,Total\n", b"a,x\n", "at least 90 more", 500_000),
        (b"Code\na\n", b"x", "line 3: the row is longer than 5,000,000", 6_000_000),
        (b'Code\na\n"', b"x" * 99 + b"\n", "line 3: the row is longer than", 11_000_000),
        (b"Code\n", b"," * 20_000 + b"\n", "line 2 has more than 16,384 cells", 1_000_000),
    ],
    ids=["header", "no header", "cells", "long cell", "open quote", "wide row"],
)
def test_a_wrong_file_is_refused_without_reading_on(orders, head, body, message, most):
    pipe = Endless(head, body)
    with pytest.raises(ValidationError, match=message):
        orders.import_csv(pipe)
    assert pipe.given < most


def test_a_wrong_header_is_refused_while_the_pipe_is_still_open(orders):
    reading, writing = os.pipe()
    with open(reading, "rb") as source, open(writing, "wb", buffering=0) as sender:
        sender.write(b"Code,Totl\n" + b"a,1\n" * 40)
        with pytest.raises(ValidationError, match="Did you mean 'Total'"):
            orders.import_csv(source)


def test_a_file_past_the_limit_is_refused(orders, tmp_path, monkeypatch):
    with open(path := tmp_path / "big.csv", "wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(ValidationError, match="1 GiB"):
        orders.import_csv(path)
    monkeypatch.setattr("hexabase_async.transfers.spool.MAX_FILE", 300_000)
    with pytest.raises(ValidationError, match="1 GiB"):
        orders.import_csv(Endless(b"Code\n", b"a" * 999 + b"\n"))


def test_a_buffer_that_was_not_rewound_is_refused(orders, table):
    [item] = table.seed([{}])
    with tempfile.TemporaryFile() as real, tempfile.SpooledTemporaryFile() as spooled:
        for file in (io.BytesIO(), real, spooled):
            file.write(b"Code\na\n")
            for send in (
                orders.import_csv,
                lambda file: orders.attachments.upload(item, "Files", file, filename="a"),
            ):
                with pytest.raises(ValidationError, match=r"seek\(0\)"):
                    send(file)
    text = io.StringIO()
    text.write("Code\na\n")
    with pytest.raises(ValidationError, match=r"seek\(0\)"):
        orders.import_csv(text)
