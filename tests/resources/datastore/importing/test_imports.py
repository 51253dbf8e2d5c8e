import pickle
from datetime import UTC, date, datetime

import pytest

from hexabase_async import OutcomeUnknownError, PartialFailureError, ValidationError
from hexabase_async.resources.datastore.importing import jobs as imports
from hexabase_async.testing import Fault
from tests.support import APP_ID, DATASTORE_ID


def codes(table):
    return [row["Code"] for row in table.rows()]


def test_append_sends_a_messy_file_clean(orders, table):
    text = "注文\n件名\t金額\tDue\tAt\tTags\tStatus\tOwner\n"
    text += "=髙\t１，２００\t令和8年1月5日\t2026/1/5 9:30\tGift\tdone\t営業担当\n"
    job = orders.imports.append(text.encode("cp932"))
    assert (job.state, job.lines, list(job.left_alone)) == ("done", (3,), ["Owner"])
    item = orders.search().first()
    assert [item[name] for name in ("Title", "Total", "Due", "At", "Tags", "Status")] == [
        "=髙", 1200, date(2026, 1, 5), datetime(2026, 1, 5, 0, 30, tzinfo=UTC), ["ギフト"], "完了",
    ]  # fmt: skip


def test_the_content_type_can_be_given(replay, make_client):
    replay.on("/import", {"stream_id": "s"})
    imports = make_client(replay.url, token="t").datastore(APP_ID, DATASTORE_ID).imports
    imports.append(b"Code", as_is=True, wait=False, content_type="text/csv; charset=cp932")
    assert b"Content-Type: text/csv; charset=cp932\r\n\r\nCode" in replay.requests[-1].content


def test_upsert_deletes_and_maps_row_errors_to_the_users_lines(orders, table):
    table.seed([{"Code": "gone"}, {"Code": "twice"}, {"Code": "twice"}])
    data = b'title\nCode,Note,_delete_\ngone,,TRUE\nnew,"a\nb",\n\ntwice,x,0\n'
    with pytest.raises(PartialFailureError, match="line 7") as caught:
        orders.imports.upsert(data, key="Code")
    job = pickle.loads(pickle.dumps(caught.value)).result
    assert (job.state, job.ok, [error.line for error in job.errors]) == ("partial", False, [7])
    assert codes(table) == ["twice", "twice", "new"]


@pytest.mark.parametrize("as_is", [False, True])
def test_replace_refuses_anything_doubtful(sb, orders, table, as_is):
    table.seed([{"Code": "old"}])
    for text in (
        "", "Code\n", "Code,Title\n,\n", 'Code\n""\n', "Code,Totl\na,1", "Code,Due\na,1/2/2026",
        'Code\n"a', "Code,Total\na,1\n合計,1", "Code,Owner\na,営業担当", "Code,_delete_\na,1",
    ):  # fmt: skip
        if not (as_is and "Owner" in text):
            with pytest.raises(ValidationError):
                orders.imports.replace(text.encode(), as_is=as_is)
    assert sb.count("ImportItems") == 0
    assert orders.imports.replace(b"Code\nnew\n", as_is=as_is).ok
    assert codes(table) == ["new"]


@pytest.mark.parametrize("text", ["一覧\nCode\na", "Code;Title\na;b", "件名\na"])
def test_replace_as_is_refuses_what_only_we_could_read(orders, text):
    with pytest.raises(ValidationError, match="as_is"):
        orders.imports.replace(text.encode(), as_is=True)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Code\na\na", {}, "line 3: its key is also that of line 2"),
        ("Code,Title\n,a", {}, "line 2: its key is empty"),
        ("Code,Tags\na,AB", {}, "line 2, column 'Tags'.*comma"),
        ("Code\n\n〜あ", {"send_encoding": "cp932"}, "line 3, column 'Code'"),
        ("Code\na", {"as_is": True, "send_encoding": "cp932"}, "cannot go with"),
        ("Code\na", {"timeout": 0}, "timeout"),
        ("Code\na", {"validate": "false"}, "True or False"),
    ],
)
def test_upsert_refusals(sb, orders, text, options, message):
    with pytest.raises(ValidationError, match=message):
        orders.imports.upsert(text.encode(), key="Code", **options)
    assert sb.count("ImportItems") == 0


def test_a_deadline_says_unknown_and_the_job_can_be_awaited(sb, hx, orders, table):
    sb.import_delay = 0.4
    with pytest.raises(OutcomeUnknownError, match="Do not send") as caught:
        orders.imports.upsert(b"Code\na", key="Code", timeout=0.02)
    assert caught.value.result.state == "unknown"
    assert orders.imports.wait(caught.value.result).ok
    assert hx.tasks.list() == []
    [task] = hx.tasks.list(include_ended=True)
    assert (task.state, task.datastore_id, codes(table)) == ("done", table.id, ["a"])


def test_no_sign_of_the_end_is_never_success(sb, orders, monkeypatch):
    monkeypatch.setattr(imports, "_UNLISTED_SECONDS", 0.05)
    for fault in (Fault.status(200, {}), Fault.status(403), Fault.drop_request()):
        sb.inject(fault, "GetQueueList", times=100)
        with pytest.raises(OutcomeUnknownError):
            orders.imports.upsert(b"Code\na", key="Code")
        sb.clear_faults()
    sb.inject(Fault.status(200, {"error": "SYSTEM_ERROR"}), "GetImportResults")
    assert orders.imports.upsert(b"Code\na", key="Code", raise_on_error=False).state == "unknown"
    assert orders.imports.append(b"Code\na", wait=False).state == "unknown"


def test_a_failed_job_raises(orders):
    with pytest.raises(PartialFailureError, match="the job failed") as caught:
        orders.imports.append(b"Total\nabc", as_is=True)
    assert caught.value.result.state == "failed"


def test_a_lost_reply_is_not_sent_again(sb, orders, table):
    sb.inject(Fault.drop_reply(), "ImportItems")
    with pytest.raises(OutcomeUnknownError):
        orders.imports.append(b"Code\na")
    assert codes(table) == ["a"]


def test_replace_refuses_to_renumber_autonums_unasked(sb, orders, table, caplog):
    table.seed([{"Code": "old"}])
    for as_is in (False, True):
        with pytest.raises(ValidationError, match=r"line 1, column 'No'.*new autonum"):
            orders.imports.replace(b"Code,No\nold,No-1\n", as_is=as_is)
    assert sb.count("ImportItems") == 0
    assert orders.imports.replace(b"Code,No\nnew,No-1\n", columns={"No": None}).ok
    assert "every item a new 'No'" in caplog.text
    assert orders.imports.replace(b"Code,No\nnewer,No-1\n", restart_autonumbers=True).ok
    assert codes(table) == ["newer"]


def test_a_job_cannot_go_by_ids(orders):
    for key in ("i_id", "Code"):
        with pytest.raises(ValidationError, match="import_file"):
            orders.imports.upsert(b"i_id,Code\n,a\n", key=key)
