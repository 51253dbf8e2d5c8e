"""A whole result as one Arrow table, or as a pandas or polars frame."""

from __future__ import annotations

from collections.abc import AsyncIterable
from typing import Any, Literal, TypeAlias

from ..core.callbacks import require_callback, run_callback
from ..core.tasks import in_thread
from ..formats.frames import arrow
from ..formats.table.column_names import Headers, require_headers
from ..models._data import Numbers, require_numbers
from ..models._extras import require
from ..models.items import Item, RowMapping
from ..transfers.streaming import OnProgress
from .sources import RawPage

FrameLibrary: TypeAlias = Literal["arrow", "pandas", "polars"]


class FrameMethods:
    """The methods of a result that has columns."""

    async def to_arrow(
        self,
        *,
        numbers: Numbers = "auto",
        headers: Headers = "ids",
        on_progress: OnProgress | None = None,
    ) -> Any:
        """Every result as a `pyarrow.Table`. Needs the `arrow` extra.

        For items, the columns `i_id` and `rev_no` come first.

        Args:
            numbers: `"auto"` gives 64-bit integers if all of a column's numbers are whole, floats
                if a float holds each one, and else decimals. For `changes()` it never gives
                integers. `"float"` fixes the type. So does `"decimal"`, as decimal(18,6), which
                only a number that does not fit widens, with a logged warning.
            headers: `"captions"` names the columns as the screen does.
            on_progress: Called after each page with the rows read and the total, if known.
        """
        return await self._frame("arrow", numbers=numbers, headers=headers, on_progress=on_progress)

    async def to_pandas(
        self,
        *,
        numbers: Numbers = "auto",
        headers: Headers = "ids",
        dates: arrow.Dates = "date",
        on_progress: OnProgress | None = None,
    ) -> Any:
        """`to_arrow`, as a `pandas.DataFrame`. Needs the `pandas` extra.

        Args:
            dates: `"datetime"` gives date fields as `datetime64` at midnight, with no zone.
        """
        return await self._frame(
            "pandas", numbers=numbers, headers=headers, dates=dates, on_progress=on_progress
        )

    async def to_polars(
        self,
        *,
        numbers: Numbers = "auto",
        headers: Headers = "ids",
        on_progress: OnProgress | None = None,
    ) -> Any:
        """`to_arrow`, as a `polars.DataFrame`. Needs the `polars` extra."""
        return await self._frame(
            "polars", numbers=numbers, headers=headers, on_progress=on_progress
        )

    async def _frame(self, kind: FrameLibrary, **options: Any) -> Any:
        """`to_frame` of this result's pages."""
        raise NotImplementedError


async def to_frame(
    pages: AsyncIterable[RawPage],
    kind: FrameLibrary,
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
