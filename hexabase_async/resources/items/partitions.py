"""Cutting a search into filters for several workers, by `created_at`, which never changes."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise

from ...core.operation import require_count
from ...core.tasks import map_concurrently
from ...errors import SearchTimeoutError, ValidationError
from ...filters import F, Filter
from ...models.items import Item
from ...paging.pager import AsyncPager
from ...paging.requester import Requester
from ...paging.sources import WHOLE_QUERY
from ...paging.stamps import EPOCH, moment_of
from ...paging.walk import Walk
from ..base import Scope
from .query import ItemQuery
from .reads import count, search

MAX_PARTITIONS = 1000

_SECOND = timedelta(seconds=1)  # a row may show its stamp cut to the second


async def partitions(scope: Scope, n: int, where: Filter | None) -> list[Filter]:
    """`n` filters that share out `where`. The first and the last are open-ended."""
    if (n := require_count(n, "n")) > MAX_PARTITIONS:
        raise ValidationError(f"n can be {MAX_PARTITIONS} at the most, not {n}")
    await require_stamps(scope, "partitions()", "created_at")
    cuts = None
    with suppress(SearchTimeoutError):  # a scan needs no count
        total = await count(scope, where)
        ranks = [total * part // n for part in range(1, n)]
        slack = total // (10 * n)  # others write meanwhile: a cut may miss by a tenth of a part
        cuts = await _sampled(scope, where, ranks, slack) if total else None
    cuts = sorted(await _scanned(scope, where, n) if cuts is None else cuts)
    return [
        Filter.all(
            where, F("created_at") >= low if low else None, F("created_at") < high if high else None
        )
        for low, high in pairwise([None, *cuts, None])
    ]


async def require_stamps(scope: Scope, feature: str, *stamps: str) -> None:
    """Refuse a datastore in which a condition on one of these stamps would mean a user's field."""
    for stamp in (await scope.schema()).shadowed.intersection(stamps):
        raise ValidationError(
            f"{feature} searches by the system's {stamp}, but {scope.datastore!r} has a field with "
            "that display id, which the server would search instead. Give the field another one"
        )


async def _sampled(
    scope: Scope, where: Filter | None, ranks: Sequence[int], slack: int
) -> list[datetime] | None:
    """The stamps at these ranks, or None if counts show that the server did not sort by them."""
    by_age: ItemQuery[Item] = ItemQuery(scope, where, "created_at")

    async def stamp_at(rank: int) -> datetime | None:
        page, _ = await Walk(Requester(scope.session, by_age, 1), WHOLE_QUERY, rank).next()
        if stamp := page.rows and moment_of(page.rows[0].get("created_at")):
            before = await count(scope, Filter.all(where, F("created_at") < stamp))
            up_to = await count(scope, Filter.all(where, F("created_at") < stamp + _SECOND))
            return stamp if before - slack <= rank <= up_to + slack else None
        return None

    found = await map_concurrently(stamp_at, ranks, scope.session.settings.max_concurrency)
    stamps = [stamp for stamp in found if stamp]
    return stamps if len(stamps) == len(ranks) and stamps == sorted(stamps) else None


async def _scanned(scope: Scope, where: Filter | None, n: int) -> list[datetime]:
    items: AsyncPager[Item] = search(scope, where, fields=())
    stamps = sorted([stamp async for item in items if (stamp := item.created_at)])
    stamps = stamps or [EPOCH]
    return [stamps[len(stamps) * part // n] for part in range(1, n)]
