import re
from datetime import datetime, timedelta

import pytest

from hexabase_async.doctor.examine import names
from hexabase_async.testing import Fault

READS = re.compile(r"Login|ItemList|Get\w+")
ORDERS = ("Shop", "Orders")


def outcomes(run):
    found = re.findall(r"^(passed|FAILED|not testable) +([\w-]+):", run.out.decode(), re.MULTILINE)
    return {name: outcome for outcome, name in found}


def test_a_sound_tenant_passes_every_check_and_keeps_its_data(sb, cli, tenant):
    tenant.seed({} for _ in range(500))
    before = tenant.rows()
    run = cli("doctor", *ORDERS, "--write")
    assert outcomes(run) == dict.fromkeys(names(), "passed"), run.out.decode()
    assert (run.status, tenant.rows()) == (0, before)
    assert run.out.decode().endswith(f"{len(names())} passed, 0 failed, 0 not testable\n")


@pytest.mark.parametrize(("order", "cut"), [("oldest", False), ("newest", True)])
def test_without_arguments_it_picks_a_datastore_and_only_reads(
    sb, cli, tenant, monkeypatch, order, cut
):
    sb.default_order, sb.cut_stamps = order, cut
    monkeypatch.setenv("HEXABASE_WORKSPACE", "Sales")
    run = cli("doctor")
    assert {n: o for n, o in outcomes(run).items() if o != "passed"} == {"page-cap": "not testable"}
    assert f"({order} first)" in run.out.decode()
    assert (run.status, [r for r in sb.requests if not READS.fullmatch(r.operation)]) == (0, [])


def test_the_name_of_a_check_that_is_gone_is_still_accepted(cli, tenant):
    assert cli("doctor", *ORDERS, "--only", "id-exclusion").status == 0


def test_an_empty_datastore_is_not_testable_and_no_failure(cli, table):
    run = cli("doctor", *ORDERS)
    assert (run.status, outcomes(run)["decoding"]) == (0, "not testable")


def test_the_report_can_be_published_whatever_the_server_says(sb, cli, tenant):
    secrets = [sb.email, sb.password, sb.url, "Secret order", "秘密商店", "987000", "sandbox-"]
    echo = Fault.status(400, {"error": " ".join(secrets), "error_code": sb.email})
    sb.inject(echo, "ItemList", times=None, after=2, rate=0.3)
    sb.ignored_keys = {"not_match", "exact_match"}
    run = cli("doctor", *ORDERS, "--write")
    report = run.out.decode() + "".join(run.err)
    assert run.status == 1
    assert not [secret for secret in [*secrets, "127.0.0.1"] if secret in report]
    assert report.count("FAILED") == report.count("Affects: ") == report.count("What to do: ") > 3
    assert len(tenant.rows()) == 24


def test_after_a_rejected_login_the_rest_is_not_testable(sb, cli, monkeypatch):
    monkeypatch.setenv("HEXABASE_PASSWORD", "wrong")
    found = outcomes(cli("doctor"))
    assert (found.pop("connection"), found.pop("login")) == ("passed", "FAILED")
    assert (set(found.values()), sb.count("Login")) == ({"not testable"}, 1)


def test_a_refused_test_item_is_not_testable(cli, tenant):
    tenant.pre_script = lambda values: "no"
    run = cli("doctor", *ORDERS, "--write", "--only", "conflicts")
    assert (run.status, outcomes(run)["conflicts"]) == (0, "not testable")


@pytest.mark.parametrize("arguments", [["--write"], ["Shop"], ["--only", "nothing"]])
def test_wrong_arguments_send_nothing(sb, cli, arguments):
    assert cli("doctor", *arguments).status
    assert not sb.requests


# Each of these makes the server break one assumption.


def refusing(operation, status=403, **when):
    return lambda sb, *_: sb.inject(Fault.status(status), operation, times=None, **when)


def ignoring(key):
    return lambda sb, *_: sb.ignored_keys.add(key)


def leaves(node):
    for part in node.get("conditions", ()):
        yield from leaves(part) if "conditions" in part else [part]


def conditions(field, change):
    def tamper(body):
        for leaf in leaves(body):
            if leaf["id"] == field:
                leaf.update(change(leaf["search_value"]))

    return requests(tamper)


def requests(tamper):
    return lambda sb, front, _: setattr(front, "request", tamper)


def replies(tamper):
    return lambda sb, front, _: setattr(front, "reply", tamper)


def rows(**values):
    return replies(lambda body: [row.update(values) for row in body.get("items") or ()])


def written(change):
    return requests(lambda body: "rev_no" in body and body.update(item=change(body["item"])))


def inverted(_):
    return {"not_match": True}


def shifted(values):
    later = (v and datetime.fromisoformat(v) + timedelta(hours=9) for v in values)
    return {"search_value": [v and f"{v:%Y-%m-%dT%H:%M:%S}.000Z" for v in later]}


def second_login(sb, *_):
    sb.inject(Fault.expire_tokens(), "Login", times=None)


def selection_ignored(sb, front, monkeypatch):
    sb.add_workspace("Staging")
    monkeypatch.setenv("HEXABASE_WORKSPACE", "Staging")
    sb.inject(Fault.status(200), "SelectWorkspace", times=None)


def reshuffled(sb, *_):
    def flip(request):
        sb.default_order = "newest" if request.json["page"] == 2 else "oldest"

    sb.inject(Fault.delay(0), "ItemList", times=None, when=flip)


def cached(sb, *_):
    sb.search_cache, sb.ignored_keys = True, {"no_cache"}


def any_token(sb, *_):
    profile = {"u_id": "u", "username": "u", "email": "u@example.com"}
    sb.inject(Fault.status(200, profile), when=lambda r: r.token == "not-a-token")


BREAKS = {
    "connection": lambda sb, *_: sb.inject(Fault.status(200, "<html>"), times=None),
    "login": refusing("Login", 401),
    "workspace": selection_ignored,
    "expired-token": any_token,
    "second-login": second_login,
    "datastore": refusing("ItemList"),
    "user-search": refusing("GetUsersInGroup"),
    **{name: refusing(name) for name in names() if name.startswith("Get")},
    "GetDatastores": refusing("GetDatastores", after=1),
    "totals": replies(lambda body: "items" in body and body.update(totalItems=len(body["items"]))),
    "page-cap": lambda sb, *_: setattr(sb, "max_page_size", 10),
    "default-order": reshuffled,
    "id-search": conditions("i_id", lambda ids: {"search_value": ids[:100]}),
    "uncounted-pages": requests(lambda body: "omit_total_items" in body and body.update(page=2)),
    "stamp-precision": rows(created_at="2026-01-01T00:00:01Z"),
    "created-ranges": ignoring("use_or_condition"),
    "updated-ranges": conditions("updated_at", shifted),
    "server-clock": lambda sb, front, _: front.headers.update(Date="Mon, 01 Jan 2001 00:00:00 GMT"),
    "stamp-sort": ignoring("sort_field_id"),
    "decoding": rows(Due="soon"),
    "details": rows(Status="Open?"),
    "select-fields": ignoring("select_fields"),
    "patterns": conditions("Title", lambda v: {"search_value": [v[0].removeprefix(r"\A")]}),
    "negation": ignoring("not_match"),
    "empty-values": ignoring("include_null"),
    "bounds": conditions("Total", lambda v: {"search_value": [v[0] and f"{v[0]}.1", v[1]]}),
    "sorting": ignoring("sort_fields"),
    "lookup-rows": ignoring("include_lookups"),
    "search-text": conditions("Title", inverted),
    "search-autonum": conditions("No", inverted),
    "search-number": conditions("Total", inverted),
    "search-calc": conditions("Double", inverted),
    "search-date": conditions("Due", shifted),
    "search-select": conditions("Kind", inverted),
    "search-radio": conditions("Size", inverted),
    "search-checkbox": conditions("Tags", inverted),
    "search-status": conditions("Status", inverted),
    "search-users": conditions("Owner", inverted),
    "search-dslookup": conditions("Customer", inverted),
    "written-item": replies(lambda body: body.get("item", {}).update(Title="other")),
    "clearing": written(lambda item: {k: v for k, v in item.items() if v is not None}),
    "digits": requests(lambda body: None),  # the proxy reads numbers as floats
    "conflicts": requests(lambda body: "rev_no" in body and body.update(is_force_update=True)),
    "update-stamps": rows(updated_at=None),
    "stamp-clock": lambda sb, front, _: front.headers.update(Date="Fri, 01 Jan 2100 00:00:00 GMT"),
    "search-cache": cached,
    "reserved-ids": refusing("CreateItemWithItemID", 400),
    "attachments": lambda sb, *_: sb.inject(Fault.status(200, b"bytes"), "GetFile", times=None),
    "cleanup": refusing("DeleteItem"),
}


@pytest.mark.parametrize("name", names())
def test_a_check_fails_where_its_assumption_is_broken(sb, cli, tenant, front, monkeypatch, name):
    BREAKS[name](sb, front, monkeypatch)
    run = cli("doctor", *ORDERS, "--write", "--only", "conflicts" if name == "cleanup" else name)
    assert (run.status, outcomes(run)[name]) == (1, "FAILED"), run.out.decode()
    assert "unexpected" not in run.out.decode()
    assert len(tenant.rows()) == 24 + (name == "cleanup")
