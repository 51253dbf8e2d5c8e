"""The blocking face of `resources.reports`."""

from __future__ import annotations

from ..resources.reports import AsyncReport
from ._facade import Facade, blocking, paged


class Report(Facade[AsyncReport]):
    """The blocking form of `AsyncReport`."""

    columns = blocking(AsyncReport.columns)
    search_columns = blocking(AsyncReport.search_columns)
    rows = paged(AsyncReport.rows)
    count = blocking(AsyncReport.count)
    csv = blocking(AsyncReport.csv)
