"""Dashboard charts."""

from __future__ import annotations

from functools import partial

from ...core.operation import Operation
from ...errors import ValidationError
from ...filters import Filter
from ...filters.conditions import Condition, ConditionGroup, Leaf, resolve, to_wire
from ...models.reports import ChartData, ReportColumn
from .view import View, column_leaf

_CHART = "/api/v0/applications/{app_id}/charts/{chart_id}"
GET_CHART = Operation("GetChartData", "GET", _CHART, "read", exact=True)
FILTER_CHART = Operation("GetChartDataByConditions", "POST", _CHART + "/filter", "read", exact=True)
GET_CHART_CONDITIONS = Operation("GetChartSearchConditions", "GET", _CHART + "/conditions", "read")


class AsyncChart(View):
    """One dashboard chart. A handle does no I/O: get it from `hx.chart(app, id)`."""

    __slots__ = ()

    def __repr__(self) -> str:
        return f"<chart {self._app}/{self._id}>"

    async def search_columns(self) -> list[ReportColumn]:
        """The columns that a filter may name, by `name` or by `id`."""
        return await self._search_columns(GET_CHART_CONDITIONS)

    async def data(self, where: Filter | None = None) -> ChartData:
        """The chart's labels and series.

        Args:
            where: Conditions on `search_columns()`, joined by `&`.

        Raises:
            ValidationError: The filter needs an OR or a negation, which this route lacks.
        """
        condition: Condition = True
        if where is not None:
            condition = await self._with_columns(self.search_columns, partial(resolve, where))
        if condition is True:
            return (await self._send(GET_CHART)).load(ChartData)
        if condition is False:
            raise ValidationError("the filter can match nothing, which a chart cannot be asked for")
        body = to_wire(condition, column_leaf)
        if isinstance(condition, ConditionGroup) and (
            condition.any_of or not all(isinstance(part, Leaf) for part in condition.parts)
        ):
            raise ValidationError(
                "a chart takes only conditions joined by &: no |, and in_() only with plain text",
                operation=FILTER_CHART.name,
            )
        return (await self._send(FILTER_CHART, json=body)).load(ChartData)
