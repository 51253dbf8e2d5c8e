from datetime import UTC, date, datetime
from decimal import Decimal

import pytest


def leaf(field, *values, **more):
    return {"id": field, "search_value": list(values), **more}


def test_rows_hold_strings_labels_names_and_titles(sb, api, orders, customers):
    [customer] = customers.seed([{"Name": "商店"}])
    values = {
        "Title": "注文",
        "Total": Decimal("12345678901234567890.000000001"),
        "Due": date(2016, 1, 1),
        "At": datetime(2020, 12, 23, 1, 41, 14, 290000, UTC),
        "Owner": [sb.user_id],
        "Kind": "至急",
        "Tags": ["A,B", "ギフト"],
        "Customer": customer,
    }
    orders.seed([values])
    assert orders.rows()[0].items() >= values.items()
    assert (
        api.search()["items"][0].items()
        >= {
            "Total": "12345678901234567890.000000001",
            "Due": "2015-12-31T15:00:00Z",
            "At": "2020-12-23T01:41:14.29Z",
            "Owner": "管理者",
            "Kind": "至急",
            "Tags": "A,B,ギフト",
            "Customer": "商店",
            "Status": "受付",
            "No": "No-1",
            "rev_no": "1",
        }.items()
    )


def test_flags_change_keys_and_numbers(api, orders):
    orders.seed([{"Total": 5}])
    [row] = api.search(use_display_id=False, return_number_value=True)["items"]
    assert (row[api.field("Double")["field_id"]], row["rev_no"]) == (10, 1)
    assert "Total" not in row


def test_a_repeated_search_shows_every_change(sb, api, orders, customers):
    [customer] = customers.seed([{"Name": "旧"}])
    [order] = orders.seed([{"Title": "a", "Customer": customer, "Owner": sb.user_id}])
    assert api.search()["items"][0]["Customer"] == "旧"
    customers.update(customer, {"Name": "新"})
    assert api.search()["items"][0]["Customer"] == "新"
    api("PUT /userinfo", {"user_id": sb.user_id, "username": "営業担当"})
    assert api.search()["items"][0]["Owner"] == "営業担当"
    orders.update(order, {"Title": "b"})
    assert api.titles() == ["b"]
    orders.delete(order)
    assert api.titles() == []


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        (leaf("Title", "A|B", exact_match=True), ["A", "B"]),
        (leaf("Title", "A", "B", exact_match=True), ["A", "B"]),
        (leaf("Title", r"\AA\|B\z"), ["A|B"]),
        (leaf("Title", r"\A\QA|B\E\z"), ["A|B"]),
        (leaf("Title", "B", "A"), ["B", "A|B"]),
        (leaf("Title", r"\AA\z"), ["A"]),
        (leaf("Title", r"^A$"), ["A", "A\n"]),
        (leaf("Title", r"\x00"), ["\0"]),
        (leaf("Title", r"\\z"), ["\\z"]),
        (leaf("Title", "A|B", not_match=True, include_null=False), ["\0", "\\z"]),
        (leaf("Title", "A|B", not_match=True, include_null=True), ["\0", "\\z", ""]),
        (leaf("Total", "2", "10"), ["B", "A|B"]),
        (leaf("Total", None, "1.5"), ["A"]),
        (leaf("Due", "2025-12-31T15:00:00.000Z", "2025-12-31T15:00:00Z"), ["A"]),
        (leaf("Status", "Done"), ["B"]),
        (leaf("No", "No-2", exact_match=True), ["B"]),
        (leaf("updated_at", "TODAY", None), []),
    ],
)
def test_conditions(api, orders, condition, expected):
    orders.seed(
        [
            {"Title": "A", "Total": 1.5, "Due": date(2026, 1, 1)},
            {"Title": "B", "Total": 2, "Status": "完了"},
            {"Title": "A|B", "Total": 10},
            *({"Title": title} for title in ("A\n", "\0", "\\z", None)),
        ]
    )
    assert api.titles(condition) == expected


def test_conditions_by_id_and_in_groups(api, orders):
    a, b, c = orders.seed([{"Title": "a", "Tags": ["Gift"]}, {"Title": "b"}, {"Title": "c"}])
    gift = leaf("Tags", api.option("Tags", "ギフト"))
    assert api.titles(leaf("i_id", c, a, c, "0" * 24)) == ["a", "c"]
    assert api.titles(leaf("i_id", a, not_match=True)) == ["b", "c"]
    assert api.titles(leaf("i_id", a, b), gift) == ["a"]
    assert api.titles(leaf("i_id", b), gift, use_or_condition=True) == ["a", "b"]
    either = {"conditions": [leaf("i_id", b), leaf("i_id", c)], "use_or_condition": True}
    assert api.titles(either, leaf("Title", "a|c")) == ["c"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"conditions": [leaf("Kind", "至急")]}, "is a label"),
        ({"conditions": [leaf("Status", "Done")]}, "is a display id"),
        ({"conditions": [leaf("Tags", "a", "b")]}, "several values"),
        ({"conditions": [leaf("Owner", "管理者")]}, "not by name"),
        ({"conditions": [leaf("Files", "x")]}, "cannot be searched"),
        ({"conditions": [leaf("Total", "5")]}, "[from, to]"),
        ({"conditions": [leaf("Total", 5, 5)]}, "as a string"),
        ({"conditions": [leaf("Due", "2026-01-01", None)]}, "UTC"),
        ({"conditions": [leaf("Title", "(")]}, "not a pattern"),
        ({"conditions": [leaf("Title")]}, "at least one"),
        ({"conditions": [leaf("Nope", "x")]}, "unknown field 'Nope'"),
        ({"conditions": [{"conditions": []}]}, "cannot be empty"),
        ({"sort_fields": [{"id": "Total", "order": "ask"}]}, "'asc' or 'desc'"),
        ({"page": 0}, "starts at 1"),
        ({"page": "1"}, "of type int"),
        ({"limit": 1}, "undocumented key 'limit'"),
    ],
)
def test_what_is_not_documented_is_refused(api, orders, body, cause):
    assert cause in api("POST items/search", body, status=400)["error"]


def test_sorting(api, orders):
    orders.seed({"Title": t, "Total": n} for t, n in (("a", 10), ("b", 9), ("c", 10), ("d", None)))
    keys = [{"id": "Total"}, {"id": "Title", "order": "desc"}]
    assert api.titles(sort_fields=keys) == list("dbca")
    assert api.titles(sort_field_id="Total", sort_order="desc") == list("acbd")
    assert api.titles(sort_field_id="i_id", sort_order="desc") == list("abcd")


def test_paging(sb, api, orders):
    orders.seed({"Title": title} for title in "abcde")
    assert api.titles(page=2, per_page=3) == ["d", "e"]
    assert api.titles(per_page=0) == list("abcde")
    assert api.search(return_count_only=True) == {"items": [], "totalItems": 5}
    assert api.search(omit_total_items=True)["totalItems"] == 0
    sb.max_page_size = 2
    assert api.titles(page=2, per_page=3) == ["c", "d"]


def test_reports_and_charts(sb, api):
    sb.add_sample_data(items=6)
    opened = {"conditions": [leaf("Status", "Open")]}
    body = opened | {"sort_field_id": "Total", "sort_order": "desc", "page": 1, "per_page": 1}
    reply = api("POST /applications/Shop/reports/Summary/filter", body)
    [row] = reply["report_results"]
    assert (row["Total"], row["Due"], reply["totalItems"]) == (11200, "2026/01/15", 2)
    chart = api("GET /applications/Shop/charts/ByStatus")
    assert chart["labels"] == ["受付", "出荷済み", "完了"]
    assert chart["datasets"][0]["data"] == [11300, 18700, 26100]
    assert api("POST /applications/Shop/charts/ByStatus/filter", opened)["labels"] == ["受付"]
    api("POST /applications/Shop/charts/ByStatus/filter", {"conditions": [opened]}, status=400)


def test_seeding_is_all_or_nothing(orders):
    for row, cause in [
        ({"Nope": 1}, "no field 'Nope'"),
        ({"At": datetime(2026, 1, 1)}, "At: .* time zone"),
        ({"Total": float("nan")}, "Total: NaN"),
        ({"Kind": "特急"}, "Kind: '特急' is not one"),
    ]:
        with pytest.raises(ValueError, match=cause):
            orders.seed([{"Title": "good"}, row])
    assert orders.rows() == []


def test_the_cache_is_off_until_asked_for_and_no_write_clears_it(sb, api, orders):
    assert api.titles() == []
    orders.seed([{"Title": "a"}])
    sb.search_cache = True
    assert api.titles() == ["a"]
    orders.seed([{"Title": "b"}])
    assert (api.titles(), api.titles(no_cache=True)) == (["a"], ["a", "b"])


def test_default_orders_and_sorting_by_stamps(sb, api, orders):
    ids = {
        title: orders.seed([{"Title": title}], created_at=datetime(2026, 1, day, tzinfo=UTC))[0]
        for title, day in [("b", 2), ("a", 1), ("c", 3)]
    }
    orders.update(ids["b"], {"Total": 1})
    for order, expected in {"oldest": "abc", "newest": "cba", "updated": "bca"}.items():
        sb.default_order = order
        assert api.titles() == list(expected)
        assert api.titles(sort_fields=[{"id": "created_at"}]) == list(expected)
        assert api.titles(sort_field_id="created_at", sort_order="desc") == list("cba")
        assert api.titles(sort_field_id="updated_at")[-1] == "b"
    with pytest.raises(ValueError, match="oldest, newest"):
        sb.default_order = "random"


def test_stamps_follow_the_clock_and_can_be_shown_cut(sb, api, orders):
    sb.clock = lambda: datetime(2001, 2, 3, 4, 5, 6, 789000, UTC)
    orders.seed([{"Title": "a"}])
    assert api.search()["items"][0]["created_at"] == "2001-02-03T04:05:06.789Z"
    assert api.replies[-1].headers["Date"] == "Sat, 03 Feb 2001 04:05:06 GMT"
    sb.cut_stamps = True
    assert api.search()["items"][0]["created_at"] == "2001-02-03T04:05:06Z"
    assert api.titles(leaf("created_at", None, "2001-02-03T04:05:06.000Z")) == []


def test_select_fields_and_keys_that_are_ignored(sb, api, orders):
    orders.seed([{"Title": "a", "Total": 1}])
    [row] = api.search(select_fields=["Total"])["items"]
    assert {"Title", "Total", "i_id"} & row.keys() == {"Total", "i_id"}
    sb.ignored_keys = {"select_fields", "not_match"}
    [row] = api.search(leaf("Title", "a", not_match=True), select_fields=["Total"])["items"]
    assert row["Title"] == "a"
