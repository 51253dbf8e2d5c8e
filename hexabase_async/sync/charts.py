"""The blocking face of `resources.charts`."""

from __future__ import annotations

from ..resources.charts import AsyncChart
from ._facade import Facade, blocking


class Chart(Facade[AsyncChart]):
    """The blocking form of `AsyncChart`."""

    search_columns = blocking(AsyncChart.search_columns)
    data = blocking(AsyncChart.data)
