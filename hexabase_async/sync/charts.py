"""The blocking face of `resources.charts`."""

from __future__ import annotations

from ..resources.charts import AsyncChart
from ._facade import Facade


class Chart(Facade[AsyncChart]):
    """Charts."""
