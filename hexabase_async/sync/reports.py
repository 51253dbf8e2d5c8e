"""The blocking faces of `resources.reports`."""

from __future__ import annotations

from ..resources.reports.chart import AsyncChart
from ..resources.reports.report import AsyncReport
from .facade import Facade, blocking
from .pager import paged


class Report(Facade[AsyncReport]):
    """The blocking form of `AsyncReport`."""

    columns = blocking(AsyncReport.columns)
    search_columns = blocking(AsyncReport.search_columns)
    rows = paged(AsyncReport.rows)
    count = blocking(AsyncReport.count)
    csv = blocking(AsyncReport.csv)


class Chart(Facade[AsyncChart]):
    """The blocking form of `AsyncChart`."""

    search_columns = blocking(AsyncChart.search_columns)
    data = blocking(AsyncChart.data)
