"""Dashboard charts."""

from decimal import Decimal

from .._query import search
from .._routing import APP, Call, Routes
from .._rows import cell_writer
from .._wire import Json, invalid
from .reports import scope_of, search_columns, view

routes = Routes()

_CHART = APP + "/charts/{chart_id}"


@routes.add("GetChartData", f"GET {_CHART}")
@routes.add(
    "GetChartDataByConditions",
    f"POST {_CHART}/filter",
    body={"conditions": list},
    required="conditions",
)
def get_chart_data(call: Call) -> Json:
    chart = view(call.app().charts, call.path["chart_id"])
    items = search(scope_of(chart), call.body)
    if any("conditions" in condition for condition in call.body.get("conditions", ())):
        raise invalid("groups of conditions are not documented for charts")
    label, value = chart.columns.values()
    show = cell_writer(chart.store, label)
    sums: dict[str, int | Decimal] = {}
    for item in items:
        key = "" if item.values.get(label.id) is None else show(item.values[label.id]) or ""
        sums[key] = sums.get(key, 0) + (item.values.get(value.id) or 0)
    return {
        "chart": {"type": "barStacked"},
        "color": "DEFAULT",
        "datasets": [{"data": list(sums.values()), "label": value.name}],
        "labels": list(sums),
        "title": {"text": chart.display_id},
        "zero": True,
    }


@routes.add("GetChartSearchConditions", f"GET {_CHART}/conditions")
def get_search_conditions(call: Call) -> list[Json]:
    return search_columns(view(call.app().charts, call.path["chart_id"]))
