import asyncio
import json
import random
import re
from functools import partial
from itertools import pairwise, product

import pytest

from hexabase_async import AsyncHexabase, ConflictError, PartialFailureError, ValidationError
from hexabase_async.testing import Fault, Field
from tests.resources.backups.test_saving import tree

CREATE = "CreateItemWithItemID"
WRITES = (CREATE, "UpdateItem", "ExecuteAction", "UploadItemFile")
once = pytest.mark.parametrize("make_client", ["async"], indirect=True)


def contents(app):
    """Every value that a restore keeps, with codes for ids. A doubled item shows."""
    rows = app.orders.rows() + app.customers.rows()
    codes = {row.pop("i_id"): row["Code"] for row in rows}
    for row in rows:
        row |= {name: codes.get(row.get(name)) for name in ("Customer", "Parent", "Last")}
        row |= {"rev_no": None, "No": None, "Files": len(row.get("Files") or ())}
    return sorted(rows, key=lambda row: row["Code"])


def writes(sb):
    return sum(map(sb.count, WRITES))


def empty(*tables):
    for table in tables:
        for row in table.rows():
            table.delete(row["i_id"])


def edit(folder, pattern, change):
    [path] = folder.rglob(pattern)
    path.write_text(change(path.read_text("utf-8")), "utf-8")


def test_an_application_is_copied_to_another_workspace(sb, old, folder, new):
    seen = []
    result = new.hx.restore(folder, "Shop", on_progress=lambda *both: seen.append(both))
    assert contents(new) == contents(old)
    assert result.created == result.items == {"Orders": 3, "Customers": 3, "Empty": 0}
    assert (seen[-1], seen) == ((6, 6), sorted(seen))
    rows = {row["Code"]: row for row in new.orders.rows()}
    assert [(each.item_id, each.old, each.new) for each in result.autonums()] == [
        (rows[code]["i_id"], number, rows[code]["No"]) for code, number in ("a7", "b8", "c9")
    ]
    orders, item = new.hx.datastore("Shop", "Orders"), rows["a"]["i_id"]
    assert orders.attachments.read(item, "Files") == b"pdf"
    assert orders.details(item).raw["field_values"]["Tags"]["value"] == ["r", "s"]


def test_a_dry_run_writes_nothing_and_says_what_is_lost(sb, folder, new):
    before = tree(folder), writes(sb)
    result = new.hx.restore(folder, "Shop", dry_run=True)
    assert (tree(folder), writes(sb)) == before
    assert result.created == {"Orders": 3, "Customers": 3, "Empty": 0}
    for word in ("Links", "histories", "access keys", "scripts", "notifications", "Orders.No"):
        assert word in " ".join(result.notes)


@once
@pytest.mark.parametrize("required", ["Customer", "Last", "Parent"])
def test_a_required_lookup_is_set_at_creation_in_a_cycle_too(old, folder, new, required):
    def script(values):
        is_due = values["Code"] in ("abc" if required == "Customer" else "子")
        return "required" if is_due and required not in values else None

    new.orders.pre_script = new.customers.pre_script = script
    new.hx.restore(folder, "Shop")
    assert contents(new) == contents(old)


@once
@pytest.mark.parametrize("seed", range(4))
def test_any_cycles_are_restored_at_once_if_the_required_lookups_allow_it(sb, hx, tmp_path, seed):
    dice, apps = random.Random(seed), {}
    for name in ("Old", "New"):
        tables = apps[name] = [sb.add_datastore(name, each, {"Code": "text"}) for each in "ABC"]
        for table, (field, other) in product(tables, zip("abc", tables, strict=True)):
            table.add_field(field, Field("dslookup", lookup=other))
    made, required = [], {}
    for code in map(str, range(12)):
        at = dice.randrange(3)
        needs = {"abc"[there]: item for there, item in dice.sample(made, min(2, len(made)))}
        made.append((at, *apps["Old"][at].seed([{"Code": code, **needs}])))
        required[code] = needs
    for (at, item), needs in zip(made, required.values(), strict=True):
        others = {"abc"[there]: other for there, other in dice.sample(made, 4)}
        apps["Old"][at].update(item, others | needs)

    def script(values):
        return None if all(map(values.get, required[values["Code"]])) else "required"

    def graph(name):
        rows = [row for table in apps[name] for row in table.rows()]
        codes = {row["i_id"]: row["Code"] for row in rows}
        return sorted((row["Code"], *(codes.get(row[field]) for field in "abc")) for row in rows)

    for table in apps["New"]:
        table.pre_script = script
    hx.backup("Old", tmp_path)
    hx.restore(tmp_path, "New")
    assert graph("New") == graph("Old")


@once
def test_an_item_in_a_cycle_fails_with_the_servers_reason(folder, new):
    new.customers.pre_script = lambda row: "親が必要" if row["Code"] == "自" else None
    with pytest.raises(PartialFailureError, match=r"2 of its items.*Customers, line 3.*親が必要"):
        new.hx.restore(folder, "Shop")


@once
def test_lookups_follow_where_the_server_did_not_say_what_they_point_to(old, folder, new):
    unsaid = partial(re.sub, r'(?<="lookup_datastore_id": )"\w+"', "null")
    edit(folder, "manifest.json", unsaid)
    new.hx.restore(folder, "Shop")
    assert contents(new) == contents(old)


@once
def test_without_a_cycle_each_item_takes_one_write(sb, hx, tmp_path):
    apps = {}
    for name in ("Old", "New"):
        lines, heads = (sb.add_datastore(name, each, {"Code": "text"}) for each in "LH")
        lines.add_field("Head", Field("dslookup", lookup=heads))
        heads.add_field("Next", Field("dslookup", lookup=heads))
        apps[name] = lines, heads
    lines, heads = apps["Old"]
    ids = heads.seed([{"Code": str(n)} for n in range(5)])
    for item, following in pairwise(ids):
        heads.update(item, {"Next": following})
    lines.seed([{"Head": ids[0]}] * 210)
    hx.backup("Old", tmp_path)
    hx.restore(tmp_path, "New")
    lines, heads = (table.rows() for table in apps["New"])
    assert [row["Code"] for row in heads] == list("43210")
    assert [row["Next"] for row in heads] == [None] + [row["i_id"] for row in heads[:-1]]
    assert ({row["Head"] for row in lines}, writes(sb)) == ({heads[-1]["i_id"]}, 215)


@once
@pytest.mark.parametrize("operation", [*WRITES, "CreateNewItemID"])
@pytest.mark.parametrize("fault", [Fault.drop_reply(), Fault.drop_request(), Fault.status(400)])
def test_running_it_again_finishes_and_doubles_nothing(sb, old, folder, new, operation, fault):
    sb.inject(fault, operation, times=None)
    if operation == CREATE:  # or else a lost reply is settled at once
        sb.inject(Fault.status(403), "ItemList", when=lambda _: sb.count(CREATE), times=None)
    with pytest.raises(PartialFailureError, match=r"not finished.*Run it again"):
        new.hx.restore(folder, "Shop", confirm_within=0)
    sb.clear_faults()
    new.hx.restore(folder, "Shop", confirm_within=0)
    assert contents(new) == contents(old)


@pytest.mark.parametrize("stop_at", [1, 4, 6])
def test_a_stopped_run_is_finished_without_a_wait(old, folder, new, stop_at):
    def stop(done, total):
        if done >= stop_at:
            raise RuntimeError

    with pytest.raises(PartialFailureError) as caught:
        new.hx.restore(folder, "Shop", on_progress=stop)
    assert isinstance(caught.value.__cause__, RuntimeError)
    created = sum(caught.value.result.created.values())
    assert sum(new.hx.restore(folder, "Shop", dry_run=True).created.values()) == 6 - created
    new.hx.restore(folder, "Shop", confirm_within=600)
    assert contents(new) == contents(old)


@once
@pytest.mark.anyio
async def test_a_cancelled_run_is_finished_by_the_next(sb, old, folder, new):
    options = {"email": sb.email, "password": sb.password, "workspace": "Copy"}
    async with AsyncHexabase(sb.url, **options) as hx:
        task = asyncio.create_task(hx.restore(folder, "Shop", on_progress=lambda *_: task.cancel()))
        with pytest.raises(asyncio.CancelledError):
            await task
        assert 0 < len(contents(new)) < 6
        await hx.restore(folder, "Shop", confirm_within=0.1)
    assert contents(new) == contents(old)


@once
def test_a_later_run_waits_for_a_create_that_is_still_under_way(sb, old, folder, new):
    sb.inject(Fault.late_commit(0.6), CREATE)
    with pytest.raises(PartialFailureError):
        new.hx.restore(folder, "Shop", confirm_within=0)
    new.hx.restore(folder, "Shop", confirm_within=60)
    assert (contents(new), sb.count(CREATE)) == (contents(old), 6)


@once
def test_each_id_is_in_the_journal_before_its_item_is_created(sb, folder, new, tmp_path):
    journal, noted = tmp_path / "elsewhere" / "j", []

    def look(request):
        noted.append(request.path.split("/")[-3] in journal.read_text("utf-8"))

    sb.inject(Fault.delay(0), CREATE, times=None, when=look)
    before = tree(folder)
    new.hx.restore(folder, "Shop", journal=journal)
    assert (noted, tree(folder)) == ([True] * 6, before)


@once
def test_a_journal_that_a_crash_cut_short_is_taken_up(old, folder, new):
    new.hx.restore(folder, "Shop", journal=folder / "j")

    def cut(text):
        lines = text.splitlines(keepends=True)
        return "".join(line for line in lines if not line.startswith(('["w', '["b'))) + '["who'

    edit(folder, "j", cut)
    for _ in range(2):
        assert sum(new.hx.restore(folder, "Shop", journal=folder / "j").created.values()) == 0
    assert contents(new) == contents(old)


@once
@pytest.mark.parametrize("second", ["j", "another"])
def test_a_target_has_one_run_at_a_time_and_its_own_journal(old, folder, new, build, second):
    def again(done, total):
        other.restore(folder, "Shop", journal=folder / second)

    other = new.connect()
    with pytest.raises(PartialFailureError) as caught:
        new.hx.restore(folder, "Shop", journal=folder / "j", on_progress=again)
    assert isinstance(caught.value.__cause__, ConflictError)
    third = build("Third")
    for name in ("j", "manifest.json"):
        with pytest.raises(ValidationError, match="not the journal of this backup"):
            third.connect().restore(folder, "Shop", journal=folder / name)
    third.connect().restore(folder, "Shop")
    assert contents(third) == contents(old)


def test_a_finished_restore_is_repeated_only_where_the_target_was_emptied(sb, old, folder, new):
    new.hx.restore(folder, "Shop")
    rows = {row["Code"]: row["i_id"] for row in new.orders.rows()}
    new.orders.update(rows["a"], {"Total": 5, "Status": "受付"})
    new.orders.delete(rows["c"])
    edited, before = contents(new), writes(sb)
    assert "stay deleted: 1" in new.hx.restore(folder, "Shop").notes[-1]
    assert writes(sb) == before
    empty(new.customers)
    assert new.hx.restore(folder, "Shop").created == {"Orders": 0, "Customers": 3, "Empty": 0}
    assert contents(new) == edited
    empty(new.orders, new.customers)
    new.hx.restore(folder, "Shop")
    assert contents(new) == contents(old)


@once
def test_a_lookup_to_an_item_that_was_restored_and_deleted_points_to_nothing(folder, new):
    new.hx.restore(folder, "Shop")
    new.customers.delete(next(r["i_id"] for r in new.customers.rows() if r["Code"] == "親"))
    assert new.hx.restore(folder, "Shop").cleared == {}
    empty(new.orders)
    with pytest.raises(ValidationError, match=r"line 2, field 'Customer'.*deleted since"):
        new.hx.restore(folder, "Shop")
    assert new.hx.restore(folder, "Shop", dangling="clear").cleared == {"Orders.Customer": 1}
    assert [row["Customer"] for row in contents(new)[:3]] == ["子", None, "自"]


@once
def test_items_that_others_create_meanwhile_are_reported(folder, new):
    def meddle(done, total):
        if len(new.customers.rows()) == 3:
            new.customers.seed([{"Code": "他"}])

    notes = new.hx.restore(folder, "Shop", on_progress=meddle).notes
    assert "Items of Customers that came from elsewhere during the restore: 1." in notes[-1]


@once
def test_a_half_restored_application_does_not_replace_its_backup(sb, old, folder):
    whole = contents(old)
    empty(old.orders, old.customers)
    sb.inject(Fault.status(400), CREATE, after=2, times=None)
    with pytest.raises(PartialFailureError):
        old.hx.restore(folder, "Shop")
    with pytest.raises(ConflictError, match=r"restore of this folder's backup .* not finished"):
        old.hx.backup("Shop", folder)
    sb.clear_faults()
    old.hx.restore(folder, "Shop")
    assert contents(old) == whole
    assert old.hx.backup("Shop", folder).items["Orders"] == 3


@once
@pytest.mark.parametrize(
    ("was", "now", "message"),
    [('"version":1', '"version":2', "format 2.*Upgrade"), ('"whole"', '"hole"', "is damaged")],
)
def test_a_journal_that_is_not_understood_is_refused(folder, new, tmp_path, was, now, message):
    (journals := tmp_path / "journals").mkdir()
    new.hx.restore(folder, "Shop", journal=journals)
    edit(journals, f"*-{new.orders.app_id}.jsonl", lambda text: text.replace(was, now))
    with pytest.raises(ValidationError, match=message):
        new.hx.restore(folder, "Shop", journal=journals)


def test_a_target_with_other_items_is_refused(sb, old, folder):
    before = writes(sb)
    with pytest.raises(ValidationError, match=r"Orders: .*not this restore's own"):
        old.hx.restore(folder, "Shop")
    assert writes(sb) == before


@once
def test_options_are_matched_by_id_then_display_id_then_label(old, folder, build):
    kinds = {row["Code"]: row["Kind"] for row in old.orders.rows()}
    old.hx.datastore("Shop", "Orders").schema.update_options(
        "Kind", {"Rush": "通常", "Normal": "至急"}
    )
    empty(old.orders, old.customers)
    old.hx.restore(folder, "Shop")
    assert [row["Kind"] for row in contents(old)[:2]] == [kinds["b"], kinds["a"]]
    new = build("Copy", {"Rush": "特急", "Other": "通常"})
    new.connect().restore(folder, "Shop")
    assert [row["Kind"] for row in contents(new)[:2]] == ["特急", "通常"]


@once
def test_a_user_with_another_id_is_matched_by_address(sb, folder, new):
    edit(folder, "1-Orders.jsonl", lambda text: text.replace(sb.user_id, "f" * 24))
    new.hx.restore(folder, "Shop")
    assert contents(new)[0]["Owner"] == [sb.user_id]


@once
def test_what_points_to_nothing_is_refused_or_cleared(sb, old, folder, build):
    gone = old.customers.rows()[1]["i_id"]
    edit(folder, "1-Orders.jsonl", lambda text: text.replace(gone, "e" * 24))
    with pytest.raises(
        ValidationError, match=r"Orders: line 2, field 'Customer'.*dangling='clear'"
    ):
        build("Whole").connect().restore(folder, "Shop")
    edit(folder, "1-Orders.jsonl", lambda text: text.replace(sb.user_id, "f" * 24))
    edit(folder, "1-Orders.jsonl", lambda text: text.replace(sb.email, "gone@example.com"))
    new = build("Copy", {"Normal": "通常"})
    with pytest.raises(ValidationError, match=r"(?s)no option for '至急'.*no user 'gone@"):
        new.connect().restore(folder, "Shop")
    result = new.connect().restore(folder, "Shop", dangling="clear")
    assert result.cleared == {"Orders.Kind": 1, "Orders.Owner": 1, "Orders.Customer": 1}
    expected = contents(old)
    expected[0] |= {"Kind": None, "Owner": None}
    expected[1]["Customer"] = None
    assert contents(new) == expected


@once
def test_a_lookup_or_a_user_that_was_saved_without_an_id_can_be_cleared(sb, old, folder, new):
    either = f'"({old.customers.rows()[1]["i_id"]}|{sb.user_id})"'
    edit(folder, "1-Orders.jsonl", partial(re.sub, either, "null"))
    with pytest.raises(ValidationError, match=r"no id for '親'.*dangling='clear'"):
        new.hx.restore(folder, "Shop")
    result = new.hx.restore(folder, "Shop", dangling="clear")
    assert result.cleared == {"Orders.Owner": 1, "Orders.Customer": 1}


@once
def test_actions_can_be_named_for_each_datastore(sb, old, folder, new):
    orders = new.hx.datastore("Shop", "Orders")
    [create] = orders.actions.list_create()
    [close] = (action for action in orders.actions.list(status="受付") if action.next_status_id)
    twin = {"action_id": "f" * 24, "display_id": "Twin"}
    for operation, reply in (
        ("GetNewActions", {"actions": [create.raw, {**create.raw, **twin, "a_id": "f" * 24}]}),
        ("GetActions", [{**close.raw, **twin}, close.raw]),
    ):
        sb.inject(
            Fault.status(200, reply), operation, times=None, when=lambda r: new.orders.id in r.path
        )
    options = {}
    for name, value, message in (
        ("create_actions", create.id, "Orders: it has no single create action.*create_actions="),
        ("status_actions", [close.display_id], r"status_actions={'Orders': \['Twin']}"),
    ):
        with pytest.raises(ValidationError, match=message):
            new.hx.restore(folder, "Shop", **options)
        with pytest.raises(ValidationError, match="Did you mean 'Orders'"):
            new.hx.restore(folder, "Shop", **{name: {"Order": value}})
        options[name] = {"Orders": value}
    new.hx.restore(folder, "Shop", **options)
    assert contents(new) == contents(old)


@once
@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("2-Customers.jsonl", lambda text: text.partition("\n")[2], "has 2 items.*says 3"),
        ("2-Customers.jsonl", lambda text: text[:-9], "Customers: line 3: it is not JSON"),
        ("見積.pdf", lambda text: "", "Orders: line 1, field 'Files'.*has 0 bytes"),
        ("manifest.json", lambda text: text[:99], "cannot read .* as a manifest"),
        ("manifest.json", lambda text: text.replace('"version": 1', '"version": 2'), "Upgrade"),
        ("manifest.json", lambda text: text.replace('"fields"', '"x"'), "incomplete"),
        ("manifest.json", lambda text: json.dumps(json.loads(text) | {"id": ".."}), "damaged"),
        ("manifest.json", lambda text: text.replace('"Empty"', '"E"'), "no datastore 'E'"),
        ("manifest.json", lambda text: text.replace('"number"', '"text"'), "no text field 'Total'"),
    ],
)
def test_a_backup_that_is_damaged_or_does_not_fit_is_refused(folder, new, file, change, message):
    edit(folder, file, change)
    with pytest.raises(ValidationError, match=message):
        new.hx.restore(folder, "Shop")
    assert contents(new) == []
