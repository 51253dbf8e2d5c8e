import pickle
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest

from hexabase_async import (
    DecodeError,
    F,
    SearchTimeoutError,
    ServerError,
    ValidationError,
)
from hexabase_async.testing import Fault


@pytest.fixture
def report(sb, hx, table):
    sb.add_report("Shop", "All", table)
    return hx.report("Shop", "All")


@pytest.fixture
def chart(sb, hx, table):
    sb.add_chart("Shop", "ByTitle", table, label="Title", value="Total")
    return hx.chart("Shop", "ByTitle")


def totals(pager):
    return [row["Total"] for row in pager]


def test_rows_are_typed_and_pickle(report, table, customers):
    (customer,) = customers.seed([{"Name": "商店"}])
    values = {
        "Title": "注文",
        "Total": Decimal("12345678901234567890.123456789"),
        "Due": date(2026, 1, 1),
        "At": datetime(2026, 1, 1, 3, tzinfo=UTC),
        "Kind": "至急",
        "Tags": ["A,B", "冷蔵"],
    }
    ids = table.seed([{**values, "Customer": customer}, {}])
    row, empty = report.rows(include_times=True, include_lookups=True)
    assert {name: row[name] for name in values} == values
    assert (row["Customer"].id, row.item_ids) == (customer, ids[:1])
    assert abs(row.created_at - datetime.now(UTC)) < timedelta(hours=1)
    assert (empty["Total"], empty["Tags"], empty["Status"]) == (None, [], "受付")
    assert pickle.loads(pickle.dumps(row)) == row != empty
    assert list(row) == [column.display_id for column in report.columns()]
    with pytest.raises(KeyError, match="Did you mean 'Total'"):
        row["Totl"]


def test_dates_are_in_the_clients_time_zone(connect, report, table):
    table.seed([{"Due": date(2026, 1, 1)}])
    row = connect(timezone=UTC).report("Shop", "All").rows().first()
    assert row["Due"] == date(2025, 12, 31)


def test_equal_rows_are_all_kept_through_caps_and_time_outs(sb, report, table):
    table.seed({"Total": n // 20} for n in range(95))
    expected = [n // 20 for n in range(95)]
    sb.max_page_size = 7
    assert totals(report.rows(page_size=10)) == expected
    sb.max_page_size = None
    sb.inject(Fault.search_timeout(), "GetReportData", after=3, times=2)
    assert totals(report.rows(page_size=10)) == expected
    sb.inject(Fault.count_timeout(), "GetReportData", times=None)
    assert totals(report.rows(page_size=10)) == expected
    with pytest.raises(SearchTimeoutError):
        report.count()


def test_a_time_out_never_passes_for_an_empty_report(sb, report, table):
    assert (report.rows().all(), report.count()) == ([], 0)
    table.seed([{}])
    sb.inject(Fault.search_timeout(), "GetReportData", times=None)
    for call in (report.rows().all, report.columns):
        with pytest.raises(SearchTimeoutError):
            call()


def test_a_loop_may_change_the_report_that_it_reads(report, table):
    table.seed({"Total": n} for n in range(10))
    for row in report.rows(page_size=2):
        table.delete(row.item_ids[0])
    assert not table.rows()


def test_filters_are_exact_and_literal(sb, report, table):
    codes = ["A|B", "A", "B", "AB", "a.c", "abc", None]
    table.seed(
        {"Code": c, "Total": n, "Kind": "Rush" if n < 2 else None} for n, c in enumerate(codes)
    )
    for where, expected in [
        (F("Code") == "A|B", [0]),
        (F("Code").in_(["A", "a.c"]), [1, 4]),
        (F("Code").contains("."), [4]),
        ((F("Kind") == "至急") & ((F("Total") >= 1) | (F("Code") == "B")), [1]),
        (F("Code").in_([]), []),
    ]:
        assert totals(report.rows(where)) == expected
        assert report.count(where) == len(expected)
    assert totals(report.rows(F("Status") == "受付", order_by="-Total", limit=2)) == [6, 5]
    assert f"/applications/{table.app_id}/" in sb.requests[-1].path


def test_what_a_report_cannot_express_is_refused(sb, report):
    for options, message in [
        ({"where": F("Total") != 1}, "cannot negate"),
        ({"where": F("i_id") == "1"}, "own columns"),
        ({"where": F("Totl") == 1}, "Did you mean 'Total'"),
        ({"where": F("Code").in_(map(str, range(9999)))}, "give fewer"),
        ({"order_by": "Totl"}, "Did you mean 'Total'"),
    ]:
        with pytest.raises(ValidationError, match=message):
            report.rows(**options).all()
    assert sb.count("GetReportDataByConditions") == 0


def test_sorting_by_a_column_that_cannot_be_searched(sb, report, table):
    table.seed({"Total": n} for n in range(3))
    sb.inject(Fault.status(200, []), "GetReportSearchConditions", times=None)
    assert totals(report.rows(order_by="-Total")) == [2, 1, 0]


def test_csv_is_the_servers_and_never_an_error_page(sb, report, table):
    table.seed([{"Title": "甲", "Total": 1}, {"Title": "乙", "Total": 2}])
    sb.inject(Fault.status(200, {"report_results": None, "totalItems": 2}), "GetReportData")
    assert len(report.csv().splitlines()) == 3
    assert report.csv(F("Total") == 2).decode().splitlines()[1].startswith("乙,")
    with pytest.raises(ValidationError, match="nothing"):
        report.csv(F("Total").in_([]))


@pytest.mark.parametrize(
    ("body", "error"),
    [
        ({"error": "broken join", "report_results": None, "totalItems": 0}, ServerError),
        ({"error": "broken join"}, ServerError),
        ({"report_results": [1], "totalItems": 1}, DecodeError),
        ({"report_results": [], "totalItems": "0"}, DecodeError),
        (b"<html>", DecodeError),
        (b"", DecodeError),
    ],
)
def test_a_bad_reply_is_not_an_empty_report(replay, make_client, body, error):
    replay.on("/reports/All", body)
    report = make_client(replay.url, token="token").report("Shop", "All")
    for call in (report.rows().all, report.count, report.csv):
        with pytest.raises(error, match="GetReportData"):
            call()


def test_a_chart_is_filtered_by_captions(sb, chart, table):
    table.seed({"Title": t, "Total": n} for t, n in [("A|B", Decimal("0.1")), ("A", 2), ("A", 3)])
    data = chart.data()
    assert (data.labels, data.series[0].values) == (("A|B", "A"), (Decimal("0.1"), 5))
    assert pickle.loads(pickle.dumps(data)) == data
    title, total = chart.search_columns()
    assert chart.data(F(title.id) == "A|B").labels == ("A|B",)
    assert chart.data((F("件名") == "A") & (F(total.name) >= 3)).series[0].values == (3,)
    either = (F("件名") == "A") | (F("金額") == 1)
    for where in (either, either & (F("金額") >= 0), F("件名") != "A", F("件名").in_([])):
        with pytest.raises(ValidationError):
            chart.data(where)
    assert sb.count("GetChartDataByConditions") == 2
