import io
import json
import re
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from hexabase_async import BulkError, ConflictError, F, ValidationError
from hexabase_async.formats.jsonl.reader import BackupReader
from hexabase_async.models import fields as models
from hexabase_async.models._codecs import JAPAN
from hexabase_async.models._schema import Schema
from hexabase_async.testing import Fault, Field
from tests.support import ROOT

STATUSES = {"Open": "受付", "Sent": "出荷", "Done": "完了"}
KINDS = {"x": "y", "y": "z", "a": "同", "b": "同"}  # a label that is also an id, and a shared one


@pytest.fixture
def make(sb, hx, customers):
    """Makes datastores of one shape, and gives the sandbox's side and the client's."""

    def make(name):
        fields = {
            "Code": "text",
            "Total": "number",
            "No": "autonum",
            "Due": "date",
            "At": "datetime",
            "Kind": Field("select", options=KINDS),
            "Tags": Field("checkbox", options={"p": "A", "q": "B", "r": "A,B", "s": "B"}),
            "Owner": "users",
            "Customer": Field("dslookup", lookup=customers),
            "Files": "file",
            "Status": Field("status", options=STATUSES),
        }
        table = sb.add_datastore("Shop", name, fields)
        table.add_field("Parent", Field("dslookup", lookup=table))
        return table, hx.datastore("Shop", name)

    return make


def jsonl(*rows):
    return "".join(json.dumps(row) + "\n" for row in rows).encode()


def contents(table, store):
    """Every value by code, with nothing that a restore cannot keep."""
    rows = {row.pop("i_id"): row for row in table.rows()}
    codes = {item_id: row["Code"] for item_id, row in rows.items()}
    for item_id, row in rows.items():
        del row["rev_no"], row["No"]
        row["Parent"] = row["Parent"] and codes[row["Parent"]]
        cells = store.details(item_id).raw["field_values"]
        row |= {name: cells[name]["value"] for name in ("Kind", "Tags")}
        row["Files"] = [
            (file.name, file.content_type, store.attachments.read(item_id, "Files", file=file))
            for file in store.attachments.list(item_id, "Files")
        ]
    return {row["Code"]: row for row in rows.values()}


def test_a_backup_brings_everything_back(sb, make, customers, tmp_path):
    (old, source), (new, target) = make("Old"), make("New")
    twins = [sb.add_user(f"{n}@example.com", name="佐藤") for n in "ab"]
    shops = customers.seed([{"Name": "商店"}, {"Name": "商店"}])
    first = {
        "Code": "=007 \r\n\u2028",
        "Total": Decimal("12345678901234567890.123"),
        "Due": date(2026, 4, 1),
        "At": datetime(2026, 4, 1, 0, 0, 0, 123_000, UTC),
        "Kind": "x",
        "Tags": ["A,B"],
        "Owner": twins[::-1],
        "Customer": shops[1],
        "Status": "完了",
    }
    others = [{"Code": "b", "Kind": "b", "Tags": ["p", "s"], "Status": "出荷"}, {"Code": "c"}]
    a, b, c = old.seed([first, *others])
    for item_id, parent in ((a, b), (b, a), (c, c)):
        old.update(item_id, {"Parent": parent})
    for name, data in (("見積.pdf", b"one"), ("見積.pdf", b"two!"), ("../x", b"")):
        source.attach(a, "Files", data, filename=name)
    path, folder = tmp_path / "b.jsonl", tmp_path / "files"
    exported = source.export(path, attachments=folder)
    assert len([found for found in folder.rglob("*") if found.is_file()]) == 3

    assert {row.action for row in target.preview_import(path, attachments=folder).rows} == {
        "create"
    }
    result = target.import_file(path, attachments=folder)
    assert [entry.line for entry in result.succeeded] == [1, 2, 3]
    assert list(result.left_alone) == list(exported.left_alone) == ["No"]
    assert contents(new, target) == contents(old, source)
    assert not set(new.rows()[0]["Files"] or ()) & set(old.rows()[0]["Files"])

    with pytest.raises(ValidationError, match=r"already has items.*key="):
        target.import_file(path, attachments=folder)
    for store, key in ((target, "Code"), (source, "i_id"), (source, "No")):
        again = store.import_file(path, key=key, attachments=folder)
        assert [entry.action for entry in again.succeeded] == ["skip"] * 3


def test_the_released_versions_export_imports(orders, table):
    path = ROOT / "tests/stored/format1/orders.jsonl"
    with pytest.raises(ValidationError, match=r"line 1, key 'Owner': .*no id.*'Owner': None"):
        orders.import_file(path)
    with pytest.raises(ValidationError, match=r"line 1, key 'Customer': .*neither in the backup"):
        orders.import_file(path, columns={"Owner": None})
    assert table.rows() == []
    result = orders.import_file(path, columns={"Owner": None, "Customer": None})
    assert "attachments=" in result.left_alone["Files"]
    rows = {row["Code"]: row for row in table.rows()}
    assert rows["+81-3-1234-5678"]["Title"] == "=SUM(A1)"
    names = ("Total", "Due", "At", "Tags", "Files")
    assert [rows["0012"][name] for name in names] == [
        Decimal("1234.56"),
        date(2026, 4, 1),
        datetime(2026, 4, 1, 0, 30, tzinfo=UTC),
        ["ギフト", "冷蔵"],
        None,
    ]


def test_a_later_change_is_a_conflict_unless_revisions_are_skipped(make, tmp_path):
    table, store = make("T")
    changed, _ = table.seed([{"Code": "a", "Total": 1}, {"Code": "b"}])
    store.export(path := tmp_path / "b.jsonl")
    table.update(changed, {"Total": 2, "Status": "完了"})
    result = store.import_file(path, key="i_id", raise_on_error=False)
    assert [(entry.line, type(entry.error)) for entry in result.failed] == [(1, ConflictError)]
    assert table.rows()[0]["Total"] == 2
    store.import_file(path, key="i_id", columns={"rev_no": None})
    assert [(row["Total"], row["Status"]) for row in table.rows()] == [(1, "受付"), (None, "受付")]


def test_a_rollback_notices_another_file_of_the_same_name_and_size(make, tmp_path):
    table, store = make("T")
    [item] = table.seed([{"Code": "a"}])
    store.attach(item, "Files", b"old", filename="a.txt")
    store.export(path := tmp_path / "b.jsonl", attachments=tmp_path)
    for content, action in ((b"new", "update"), (b"old", "skip")):
        other = store.attachments.upload(item, "Files", content, filename="a.txt")
        table.update(item, {"Files": [other.id]})
        result = store.import_file(path, key="i_id", attachments=tmp_path, columns={"rev_no": None})
        assert (result.succeeded[0].action, store.attachments.read(item, "Files")) == (
            action,
            b"old",
        )


def test_the_backup_of_an_empty_datastore_restores_as_nothing(orders, tmp_path):
    orders.export(path := tmp_path / "b.jsonl")
    for key in (None, "i_id", "Code"):
        assert orders.import_file(path, key=key).total == 0


def test_unknown_keys_are_ignored_on_request(orders):
    contents = orders.preview_import(jsonl({"Code": "a", "Gone": 1}), unknown_columns="ignore")
    assert (contents.rows[0].values, list(contents.left_alone)) == ({"Code": "a"}, ["Gone"])
    with pytest.raises(ValidationError, match="give unknown_columns='ignore'"):
        orders.preview_import(jsonl({"Code": "a", "Gone": 1}))
    for line in {"Gone": 0}, {"Gone": None}, {"Code": None, "Gone": "x"}:
        with pytest.raises(ValidationError, match=r"line 2: .* name no field.*skip_lines=\[2\]"):
            orders.import_file(jsonl({"Code": "a"}, line), unknown_columns="ignore")
    assert orders.count() == 0
    empty = jsonl({"Code": None, "Gone": None}, {"Total": 0, "Gone": 1})
    assert len(orders.import_file(empty, unknown_columns="ignore").succeeded) == 2


def test_a_line_that_is_half_restored_is_partial_and_a_key_finishes_it(sb, make):
    table, store = make("T")
    ids = [digit * 24 for digit in "123"]
    data = jsonl(
        {"i_id": ids[0], "Code": "child", "Parent": {"id": ids[1]}, "Status": "出荷"},
        {"i_id": ids[1], "Code": "parent"},
        {"i_id": ids[2], "Code": "done", "Status": "完了"},
    )
    table.pre_script = lambda v: "no" if v["Code"] == "parent" or v["Status"] == "完了" else None
    with pytest.raises(BulkError, match="2 partial, 1 failed") as raised:
        store.import_file(data)
    result = raised.value.result
    assert [entry.line for entry in result.partial] == [1, 3]
    assert {entry.id for entry in result.partial} == {row["i_id"] for row in table.rows()}
    assert "was not restored" in str(result.partial[0].error)
    table.pre_script = None
    store.import_file(data, key="Code")
    found = {code: (row["Parent"], row["Status"]) for code, row in contents(table, store).items()}
    assert found == {"child": ("parent", "出荷"), "parent": (None, "受付"), "done": (None, "完了")}


def test_a_stopped_restore_does_not_call_a_waiting_line_done(make):
    _, store = make("T")

    def stop(result):
        raise RuntimeError

    with pytest.raises(BulkError, match="0 succeeded, 1 partial"):
        store.import_file(jsonl({"i_id": "1" * 24, "Parent": "1" * 24}), on_progress=stop)


def test_a_status_is_reached_by_way_of_others_or_refused(sb, make):
    table, store = make("T")
    opened, sent, done = (status.id for status in store.fields()[-2].options)
    actions = {status: store.actions.list(status=status) for status in (opened, sent)}

    def offer(start, end):
        moves = [action.raw for action in actions[start] if action.next_status_id == end]
        sb.inject(
            Fault.status(200, moves), "GetActions", when=lambda r: r.query["status_id"] == start
        )

    offer(opened, "nowhere")
    with pytest.raises(ValidationError, match=r"line 1, key 'Status': no actions .*'完了'"):
        store.import_file(jsonl({"Status": "完了"}))
    offer(opened, sent)
    offer(sent, done)
    store.import_file(jsonl({"Status": "完了"}))
    assert ([row["Status"] for row in table.rows()], sb.count("ExecuteAction")) == (["完了"], 2)


def test_routes_that_are_equally_short_are_refused_until_one_is_named(sb, make):
    table, store = make("T")
    opened, sent, done = (status.id for status in store.fields()[-2].options)
    [ship] = (a for a in store.actions.list(status=opened) if a.next_status_id == sent)
    [close] = (a for a in store.actions.list(status=sent) if a.next_status_id == done)
    rush = {"action_id": "r" * 24, "display_id": "Rush", "operation": "update", "set_status": sent}
    for start, moves in ((opened, [rush, ship.raw]), (sent, [close.raw])):
        sb.inject(
            Fault.status(200, moves),
            "GetActions",
            times=None,
            when=lambda request, start=start: request.query["status_id"] == start,
        )
    data = jsonl({"Status": "受付"}, {"Status": "完了"})
    for named in (None, [close.id], ["Rush", ship.id]):
        with pytest.raises(ValidationError, match=r"line 2, .*several.*status_actions=\['Rush', "):
            store.import_file(data, status_actions=named)
    assert table.rows() == []
    store.import_file(data, status_actions=[ship.display_id])
    assert sorted(row["Status"] for row in table.rows()) == ["受付", "完了"]
    with pytest.raises(ValidationError, match="only for a JSON Lines backup"):
        store.import_file(b"Code\na", status_actions=["Rush"])


def test_a_status_returns_for_a_user_who_may_not_list_actions(sb, make):
    table, store = make("T")
    sb.inject(Fault.status(403), "GetActions", times=None)
    store.import_file(jsonl({"Status": "完了"}), idempotent=True)
    assert [row["Status"] for row in table.rows()] == ["完了"]


@pytest.mark.parametrize("race", ["update", "delete"])
def test_an_item_that_changes_during_a_backup_is_saved_at_one_revision(sb, orders, table, race):
    (item_id,) = table.seed([{"Total": 1, "Owner": [sb.user_id]}])
    other, pending = sb.add_user("other@example.com"), [True]

    def change(request):
        if pending and pending.pop():
            table.update(item_id, {"Total": 2, "Owner": [other]})
            if race == "delete":
                table.delete(item_id)

    sb.inject(Fault.delay(0), "GetItemDetails", times=None, when=change)
    orders.export(file := io.BytesIO(), F("Total") > 0, format="jsonl")
    lines = map(json.loads, file.getvalue().splitlines())
    found = [(line["rev_no"], line["Total"], line["Owner"][0]["id"]) for line in lines]
    assert found == ([(2, 2, other)] if race == "update" else [])


@pytest.mark.parametrize("place", ["../outside", "..\\outside", "ABSOLUTE", "C:x", "link"])
def test_paths_stay_inside_the_folder(sb, orders, table, tmp_path, place):
    (outside := tmp_path / "outside").write_text("private")
    (folder := tmp_path / "files").mkdir()
    (folder / "link").symlink_to(outside)
    data = jsonl({"Files": [{"path": place.replace("ABSOLUTE", str(outside))}]})
    with pytest.raises(ValidationError, match=r"line 1, key 'Files': .*outside the folder"):
        orders.import_file(data, attachments=folder)
    assert (table.rows(), sb.count("UploadItemFile")) == ([], 0)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (b'{"Code": "b', "cut short"),
        (b"```", "Markdown"),
        (b"\0\0\0", "padded with NUL"),
        (b'{"Total": "1,000"}', "cannot take"),
        (b'["b"]', "expected an object"),
        (b'{"Code": "a", "Code": "b"}', "comes twice"),
        (b'{"i_id": "x"}', "also that of line 1"),
        (b'{"Total": NaN}', "not JSON"),
        (b'{"Total": 1e999}', "out of range"),
        (b'{"Code": 7}', "expected a str"),
        (b'{"Code": "\x8d\xb2"}', "not valid UTF-8"),
        (b'{"Cod": "b"}', "Did you mean 'Code'"),
        (b'{"Kind": "?"}', "has no option"),
        (b'{"At": "2026-04-01T09:00"}', "zone"),
        (b'{"Owner": ["admin"]}', "never matched"),
        (b'{"Files": [{"id": "f"}]}', "no copy"),
        (b'{"Files": [{"path": "gone"}]}', "has no file"),
        (b'{"Files": [{"path": "short", "size": 9}]}', "has 1 bytes"),
        (b'{"$format": 2, "Code": "b"}', "Upgrade"),
    ],
)
@pytest.mark.parametrize("make_client", ["blocking"], indirect=True)
def test_a_wrong_line_is_named_and_nothing_is_written(orders, table, tmp_path, line, words):
    (tmp_path / "short").write_text("x")
    with pytest.raises(ValidationError, match=rf"^line 3\b.*{words}") as raised:
        orders.import_file(b'{"i_id": "x", "Code": "a"}\n\n' + line, attachments=tmp_path)
    assert re.search(r"skip_lines=\[3]|columns={|Save the file", str(raised.value))
    assert table.rows() == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_marks_line_ends_and_later_additions_are_accepted(orders, encoding):
    text = '\r\n{"Code": "佐", "$later": 1, "Total": "0.1", "Due": "2026/04/01"}'
    text += '\r\n\r\n {"Code": "b", "Total": 1.50}'
    rows = orders.preview_import(text.encode(encoding)).rows
    assert [(row.line, row.values) for row in rows] == [
        (2, {"Code": "佐", "Total": Decimal("0.1"), "Due": date(2026, 4, 1)}),
        (4, {"Code": "b", "Total": Decimal("1.5")}),
    ]


def test_a_backup_that_other_programs_saved_again_is_read(orders):
    data = jsonl({"rev_no": 1.0, "Tags": ["\u30ad\u3099フト"]}, {"rev_no": "2", "Tags": []})
    assert [row.values["Tags"] for row in orders.preview_import(data).rows] == [["ギフト"], []]


TYPES = "text number date datetime select checkbox users dslookup file status novel".split()  # noqa: SIM905
WORDS = [*TYPES, "i_id", "rev_no", "$format", "$options", "id", "path", "size", "name", "a", "\0"]
WORDS += ["\ud800", "1" * 24, "0001-01-01", "9999-12-31T23:59:59-12:00", "x" * 300, ""]
ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(WORDS),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(WORDS), inner),
    max_leaves=5,
)


@given(st.lists(st.dictionaries(st.sampled_from(WORDS), ANY_JSON, max_size=6)), st.binary())
@example([], b'{"novel":' + b"[" * 100_000)
@example([], b'{"number":1e' + b"9" * 30 + b"}")
@example([], b'{"number":' + b"9" * 5000 + b"}")
def test_any_file_gives_records_or_our_own_error(tmp_path_factory, rows, tail):
    options = (models.Option(id="o", label="a"),)
    schema = Schema(
        [models.Field(id=t, display_id=t, type=t, options=options) for t in TYPES], JAPAN
    )
    reader = BackupReader(schema, {}, [], tmp_path_factory.getbasetemp())
    try:
        records = [r for batch in reader.rows(io.BytesIO(jsonl(*rows) + tail)) for r in batch]
    except ValidationError as error:
        assert str(error).startswith(("line ", "no key"))
    else:
        assert len(records) >= len(rows)
        writable = set(TYPES) - {"file", "status"}
        for _, values in records:
            given = {name: values[name] for name in writable & values.keys()}
            assert schema.encode(given).keys() == given.keys()
