from datetime import UTC, date, datetime

from hexabase_async import DecodeError, F, SearchTimeoutError
from tests.conformance.harness import Case

COLUMNS = [{"rpf_id": "c1", "display_id": "NUM", "name": "数", "dataType": "number"}]
GIVEN = {"GetReportSearchConditions": COLUMNS, "GetChartSearchConditions": COLUMNS}
WHERE = F("NUM") >= 1
SENT = [{"rpf_id": "c1", "search_value": ["1", None], "include_null": False}]
OPTIONS = {
    "include_times": True,
    "include_lookups": True,
    "include_item_refs": True,
    "server_timeout": 3,
}


def report(hx):
    return hx.report("Shop", "Summary")


def typed(row):
    return (row["TITLE"], row["NUM"], row["DUE_DATE"], row["X"], len(row.item_ids)) == (
        "タスクC",
        0,
        date(2016, 1, 1),
        None,
        3,
    )


def first(check):
    return lambda rows: check(rows[0])


def is_csv(content):
    return content.decode().startswith("NOTE,TITLE,")


def equals(expected):
    return lambda found: found == expected


CASES = [
    Case(
        "GetReportData",
        lambda hx: report(hx).rows(limit=3, **OPTIONS).all(),
        [
            first(typed),
            lambda rows: (
                [row["b752bf7f-9f0d-4370-ac34-45b9be01453f"] for row in rows]
                == [date(2016, 1, 1), None]
            ),
            DecodeError,
            SearchTimeoutError,
            SearchTimeoutError,
            SearchTimeoutError,
        ],
        then={"report_results": None, "totalItems": -1},
        path={"report_id": "Summary"},
    ),
    Case(
        "GetReportData",
        lambda hx: report(hx).count(),
        [equals(40932), equals(2), DecodeError, equals(40932), SearchTimeoutError, equals(40932)],
    ),
    Case(
        "GetReportData",
        lambda hx: report(hx).csv(),
        [DecodeError, DecodeError, is_csv, *[SearchTimeoutError] * 3],
        sends=lambda r: r.query == {"format": "csv"},
    ),
    Case(
        "GetReportDataByConditions",
        lambda hx: report(hx).rows(WHERE, order_by="-NUM", limit=1, **OPTIONS).all(),
        [
            first(typed),
            first(lambda row: row.created_at == datetime(2020, 8, 16, 2, 59, 45, tzinfo=UTC)),
            first(lambda row: (row["Title"], row["Number"]) == ("タスクA", 5)),
            DecodeError,
            SearchTimeoutError,
            first(lambda row: row["TITLE"] == "案件（明細あり）"),
            SearchTimeoutError,
        ],
        given=GIVEN,
        sends=lambda r: (
            (r.json["conditions"], r.json["sort_fields"]) == (SENT, [{"id": "c1", "order": "desc"}])
        ),
    ),
    Case(
        "GetReportDataByConditions",
        lambda hx: report(hx).rows(WHERE, limit=3).all(),
        [
            first(typed),
            SearchTimeoutError,
            lambda rows: [row["Number"] for row in rows] == [5, 11, 45],
            DecodeError,
            *[SearchTimeoutError] * 3,
        ],
        given=GIVEN,
        then={"report_results": None, "totalItems": -1},
    ),
    Case(
        "GetReportDataByConditions",
        lambda hx: report(hx).csv(WHERE),
        [*[DecodeError] * 3, is_csv, *[SearchTimeoutError] * 3],
        given=GIVEN,
    ),
    Case(
        "GetReportSearchConditions",
        lambda hx: report(hx).search_columns(),
        [
            lambda found: (
                [c.display_id for c in found[:4]] == ["TITLE", "CATEGORY", "STATUS", "DueDate"]
                and (found[1].options[0].label, found[2].options[0].label) == ("C", "New")
            ),
            lambda found: (
                [(c.name, c.type, c.display_id) for c in found] == [("Title", "text", found[0].id)]
            ),
        ],
    ),
    Case(
        "GetChartData",
        lambda hx: hx.chart("Shop", "Sales").data(),
        [
            lambda data: (
                (data.type, data.title, data.labels) == ("barStacked", "１", ("事業部A", "事業部B"))
                and {s.label: s.values for s in data.series} == {"9月": (80, 30), "8月": (90, 80)}
            )
        ],
        path={"chart_id": "Sales"},
    ),
    Case(
        "GetChartDataByConditions",
        lambda hx: hx.chart("Shop", "Sales").data(WHERE),
        [lambda data: data.series[0].values == (60, 120)],
        given=GIVEN,
        sends=lambda r: r.json == {"conditions": SENT},
    ),
    Case(
        "GetChartSearchConditions",
        lambda hx: hx.chart("Shop", "Sales").search_columns(),
        [lambda found: [(c.name, c.type) for c in found] == [("月", "text"), ("売上", "number")]],
    ),
]
