"""Data reports."""

from collections.abc import Callable
from typing import Any

from .._query import SORT_KEYS, SearchScope, page_of, search
from .._records import CHOICE_TYPES, StoredItem, find
from .._routing import APP, Call, Routes
from .._rows import RowStyle, cell_writer, lookup_items
from .._wire import JST, Json, csv_reply, flags, integers, not_found
from .._world import StoredDatastore, StoredField, StoredReport
from .search import total

routes = Routes()

_REPORT = APP + "/reports/{report_id}"
_OPTIONS = {
    "format": str,
    **integers("page per_page total_count_timeout_sec data_result_timeout_sec"),
    **flags("include_date_at include_lookups include_item_ref return_id_value_results"),
    **flags("return_number_value return_utc_datetime"),
    **flags("return_count_only omit_total_items omit_fields_data"),
}


@routes.add("GetReportData", f"GET {_REPORT}", query=_OPTIONS)
@routes.add(
    "GetReportDataByConditions",
    f"POST {_REPORT}/filter",
    body={"conditions": list, "use_or_condition": bool, **SORT_KEYS, **_OPTIONS},
)
def get_report_data(call: Call) -> object:
    report, options = view(call.app().reports, call.path["report_id"]), call.query | call.body
    matches = search(scope_of(report), options)
    start, page = page_of(matches, options, call.world.max_page_size)
    rows = list(map(_row_writer(report, options), page))
    if call.wants_csv(options):
        return csv_reply([column.display_id for column in report.columns.values()], rows)
    reply: Json = {
        "error": "",
        "report_title": report.display_id,
        "totalItems": total(call, options, len(matches)),
        "report_results": None,
    }
    if reply["totalItems"] == -1:
        reply["error"] = "counting the rows timed out"
    if options.get("return_count_only"):
        return reply
    if "search_timeout" in call.faults:
        return reply | {"error": "fetching the rows timed out"}
    if not options.get("omit_fields_data"):
        reply["report_fields"] = [_field(report, ref, c) for ref, c in report.columns.items()]
    indexes = {"item_index_from": start, "item_index_to": start + len(rows) - 1}
    return reply | indexes | {"report_results": rows}


@routes.add("GetReportSearchConditions", f"GET {_REPORT}/conditions")
def get_search_conditions(call: Call) -> list[Json]:
    report = view(call.app().reports, call.path["report_id"])
    return [
        entry | {"display_id": column.display_id, "f_id": column.id} | _choices(column)
        for entry, column in zip(search_columns(report), report.columns.values(), strict=True)
    ]


def view(views: list[StoredReport], ref: str) -> StoredReport:
    if found := find(views, ref):
        return found
    raise not_found(f"{ref} is not found in this application")


def scope_of(report: StoredReport) -> SearchScope:
    return SearchScope(
        report.store, {c.display_id: c for c in report.columns.values()}, report.columns
    )


def search_columns(report: StoredReport) -> list[Json]:
    return [
        {"rpf_id": ref, "name": column.name, "dataType": column.type, "order": order}
        for order, (ref, column) in enumerate(report.columns.items())
    ]


def _choices(column: StoredField) -> Json:
    options = column.options.values()
    if column.type == "status":
        return {"statuses": [{"s_id": s.id, "name": s.label, "color": ""} for s in options]}
    if column.type not in CHOICE_TYPES:
        return {}
    return {
        "options": [
            {
                "o_id": o.id,
                "value": o.label,
                "color": "",
                "enabled": o.enabled,
                "sort_id": o.sort_id,
            }
            for o in options
        ]
    }


def _row_writer(report: StoredReport, options: Json) -> Callable[[StoredItem], Json]:
    store, columns = report.store, list(report.columns.values())
    cells = [(column, _cell_writer(store, column, options)) for column in columns]
    style = RowStyle.of(options | {"use_display_id": True})

    def write(item: StoredItem) -> Json:
        row = {
            column.display_id: show(value)
            for column, show in cells
            if (value := item.values.get(column.id)) is not None
        }
        row["i_id"] = item.id
        if options.get("include_item_ref"):
            row |= {"d_id": store.id, "rev_no": item.rev_no}
        if options.get("include_date_at"):
            for key, at in (("created_at", item.created_at), ("updated_at", item.updated_at)):
                row[key] = f"{(at or item.created_at).astimezone(JST):%Y/%m/%d %H:%M:%S}"
        if options.get("include_lookups"):
            row["lookup_items"] = lookup_items(columns, item, style)
        if options.get("return_id_value_results"):
            row["id_value_results"] = {
                column.display_id: pairs
                for column in columns
                if (pairs := _ids_and_values(store, column, item.values.get(column.id)))
            }
        return row

    return write


def _cell_writer(
    store: StoredDatastore, column: StoredField, options: Json
) -> Callable[[Any], Any]:
    if column.type in ("number", "calc"):
        return lambda number: number
    if column.type == "date" and not options.get("return_utc_datetime"):
        return lambda instant: f"{instant.astimezone(JST):%Y/%m/%d}"
    if column.type == "users":
        users = store.world.users
        return lambda refs: ", ".join(users[ref].name for ref in refs if ref in users)
    return cell_writer(store, column)


def _ids_and_values(
    store: StoredDatastore, column: StoredField, value: Any
) -> Json | list[Json] | None:
    def pair(ref: str) -> Json:
        return {"id": column.options[ref].display_id, "value": column.options[ref].label}

    users = store.world.users
    if value is None:
        return None
    if column.type == "users":
        return [{"id": ref, "value": users[ref].name} for ref in value if ref in users]
    if column.type == "checkbox":
        return [pair(ref) for ref in value]
    return pair(value) if column.options else None


def _field(report: StoredReport, rpf_id: str, column: StoredField) -> Json:
    return {
        "title": column.name,
        "rpf_id": rpf_id,
        "display_id": column.display_id,
        "data_type": column.type,
        "display_type": "",
        "align": "",
        "width": 100,
        "negative_sign_type": "triangle",
        "num_format": "comma-separeted",  # the vendor's spelling
        "num_info": {"prefix": "", "suffix": "", "no_comma": False},
        "conditions": [],
        "f_id": column.id,
        "d_id": report.store.id,
        "merge_cells": False,
        "hide": False,
        "disable_search": False,
        "use_integrated_report": False,
        "is_cross_key": False,
    }
