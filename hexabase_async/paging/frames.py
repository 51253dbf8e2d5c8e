"""A whole result as one Arrow table, or as a pandas or polars frame."""

from __future__ import annotations

from collections.abc import AsyncIterable
from typing import Any, Literal

from ..core.callbacks import require_callback, run_callback
from ..core.tasks import in_thread
from ..formats.frames import arrow
from ..formats.table.column_names import Headers, require_headers
from ..models._data import Numbers, require_numbers
from ..models._extras import require
from ..models.items import Item, RowMapping
from ..transfers.streaming import OnProgress
from .sources import RawPage


async def to_frame(
    pages: AsyncIterable[RawPage],
    kind: Literal["arrow", "pandas", "polars"],
    *,
    view: type[RowMapping] = Item,
    steady: bool = False,
    numbers: Numbers = "auto",
    headers: Headers = "ids",
    dates: arrow.Dates = "date",
    on_progress: OnProgress | None = None,
) -> Any:
    """Read every page. A wrong argument or a missing library is refused before the first."""
    require_numbers(numbers)
    require_headers(headers)
    arrow.require_dates(dates)
    require_callback(on_progress, "on_progress")
    for module in {"pyarrow", "pyarrow" if kind == "arrow" else kind}:
        await in_thread(require, module, kind)  # the first import would stall the loop
    builder = None
    async for page in pages:
        builder = builder or arrow.TableBuilder(
            page.schema,
            ids=view is Item,
            numbers=numbers,
            headers=headers,
            view=view,
            steady=steady,
        )
        builder.add(page.rows, page.schema)
        if on_progress and page.rows:
            await run_callback(on_progress, builder.size, page.total)
    assert builder is not None  # an empty result has one page too
    table = await in_thread(builder.table)
    if kind == "pandas":
        return await in_thread(arrow.to_pandas, table, dates)
    return table if kind == "arrow" else await in_thread(arrow.to_polars, table)
