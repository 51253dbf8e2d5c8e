"""A whole result as one Arrow table, or as a pandas or polars frame."""

from __future__ import annotations

from collections.abc import AsyncIterable
from typing import Any, Literal

from ..core.tasks import in_thread
from ..formats.frames import arrow
from ..formats.table.column_names import Headers, require_headers
from ..models._data import require_numbers
from ..models._extras import require
from ..models.items import Item, RowMapping
from .raw import RawPage


async def to_frame(
    pages: AsyncIterable[RawPage],
    kind: Literal["arrow", "pandas", "polars"],
    *,
    view: type[RowMapping] = Item,
    ids: bool = True,
    numbers: arrow.Numbers = "auto",
    headers: Headers = "ids",
) -> Any:
    """Read every page. A wrong argument or a missing library is refused before the first."""
    require_numbers(numbers)
    require_headers(headers)
    for module in {"pyarrow", "pyarrow" if kind == "arrow" else kind}:
        await in_thread(require, module, kind)  # the first import would stall the loop
    columns = None
    async for page in pages:
        columns = columns or arrow.TableBuilder(
            page.schema, ids=ids and view is Item, numbers=numbers, headers=headers, view=view
        )
        columns.add(page.rows, page.schema)
    assert columns is not None  # an empty result has one page too
    table = await in_thread(columns.table)
    if kind == "arrow":
        return table
    return await in_thread(arrow.to_pandas if kind == "pandas" else arrow.to_polars, table)
