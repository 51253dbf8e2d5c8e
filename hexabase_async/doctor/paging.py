"""Checks of what a whole scan rests on: pages, totals, ids and time stamps."""

from __future__ import annotations

from datetime import datetime, timedelta

from ..filters import F, Filter
from ..models.items import Item
from ..paging.pager import PAGE_SIZE
from ..paging.stamps import EPOCH, MILLISECOND
from .check import REPORT_IT, Checks, Failed, NotTestable, expect
from .sample import SIZE, Sample

PAGING: Checks[Sample] = Checks()

_SECOND = timedelta(seconds=1)
_SCANS = "Scans and exports of more than one page, and partitions()."
_WHEN_QUIET = f"Read when nobody is writing. {REPORT_IT}"


@PAGING.add(
    "totals",
    "A search's total is the number of its matches",
    affects="count(), and the end of every scan.",
    advice=REPORT_IT,
)
async def _totals(sample: Sample) -> None:
    some = (await sample.items())[:5]
    items, total = await sample.search(F("i_id").in_(some), per_page=1)
    expect((len(items), total) == (1, len(some)), f"{len(some)} items were counted as {total}")


@PAGING.add(
    "page-cap",
    f"A page of {PAGE_SIZE} items is served whole",
    affects="Scans and ordered reads need more requests, and can raise while others write.",
    advice=f"Give the cap as page_size. {REPORT_IT}",
)
async def _page_cap(sample: Sample) -> None:
    items, total = await sample.search(per_page=PAGE_SIZE)
    expect(len(items) >= min(total, PAGE_SIZE), f"pages are capped at {len(items)} items")
    if total < PAGE_SIZE:
        raise NotTestable(f"the datastore has fewer than {PAGE_SIZE} items")


@PAGING.add(
    "default-order",
    "An unsorted search keeps its order between pages",
    affects="page(n) without order_by, and a limit= of more items than one reply holds.",
    advice="Give order_by with limit=.",
)
async def _default_order(sample: Sample) -> str:
    whole = (await sample.search(per_page=30))[0]
    if len(whole) < 3:
        raise NotTestable("the datastore has fewer than 3 items")
    size = len(whole) // 3
    pages = [(await sample.search(page=number, per_page=size))[0] for number in (1, 2, 3)]
    paged = [item.id for page in pages for item in page]
    expect(
        paged == [item.id for item in whole[: 3 * size]], "three pages differ from one large one"
    )
    stamps = [_created(item) for item in await sample.items()]
    if len(set(stamps)) == 1:
        return "the sample was created at one instant"
    if stamps in (oldest := sorted(stamps), oldest[::-1]):
        return "oldest first" if stamps == oldest else "newest first"
    return "not by creation"


@PAGING.add(
    "id-search",
    f"One condition takes {SIZE} item ids, and finds just those",
    affects="get(), get_many() and missing().",
    advice=f"Use details(). {REPORT_IT}",
)
async def _id_search(sample: Sample) -> None:
    ids = [item.id for item in await sample.items()][::2]
    absent = [f"{number:024x}" for number in range(SIZE - len(ids))]
    items, total = await sample.search(F("i_id").in_([*absent, *ids]))
    expect(total == len(ids) and {item.id for item in items} <= {*ids}, "other items were found")


@PAGING.add(
    "stamp-precision",
    "Every item has created_at, shown exactly or cut to the second, and not rounded",
    affects=_SCANS,
    advice=_WHEN_QUIET,
)
async def _stamp_precision(sample: Sample) -> str:
    items = await sample.items()
    undated = ~F("created_at").between(EPOCH.replace(year=1900), EPOCH.replace(year=9999))
    expect(not (await sample.search(undated, per_page=1))[0], "an item has no created_at")
    cut = not any(_created(item).microsecond for item in items)
    for item in items[:: -(-len(items) // 12)]:  # half of all rounded stamps are rounded up
        low = _created(item)
        within = F("created_at").between(low, low + _SECOND - MILLISECOND if cut else low)
        found, _ = await sample.search((F("i_id") == item) & within)
        expect(found, "an item is not found by the stamp that it shows")
    return "shown to the second" if cut else "shown to the millisecond"


@PAGING.add(
    "created-ranges",
    "created_at takes ranges, and several can be joined by OR",
    affects=f"{_SCANS} Also changes().",
    advice=_WHEN_QUIET,
)
async def _created_ranges(sample: Sample) -> None:
    await _ranges(sample, "created_at")


@PAGING.add(
    "uncounted-pages",
    "A page that is asked for without a count has the same rows",
    affects="Scans need more requests, or raise.",
    advice=REPORT_IT,
)
async def _uncounted_pages(sample: Sample) -> None:
    some = (await sample.items())[:5]
    items, _ = await sample.search(F("i_id").in_(some), omit_total_items=True)
    expect({item.id for item in items} == {item.id for item in some}, "other items were found")


@PAGING.add(
    "updated-ranges",
    "updated_at takes ranges",
    affects="changes() may miss updates.",
    advice=f"Read the whole datastore instead. {REPORT_IT}",
)
async def _updated_ranges(sample: Sample) -> None:
    await _ranges(sample, "updated_at")


@PAGING.add(
    "server-clock",
    "Replies have a Date header that is not behind the stamps of items",
    affects="changes() repeats items.",
    advice="Check the clock of any proxy between you and Hexabase.",
)
async def _server_clock(sample: Sample) -> None:
    latest = max(item.updated_at or _created(item) for item in await sample.items())
    behind = latest - await sample.server_time()
    expect(behind < 2 * _SECOND, f"it is {behind.total_seconds():.0f} s behind an item's stamp")


@PAGING.add(
    "stamp-sort",
    "A search can be sorted by created_at",
    affects="Scans take two to three times the requests, one at a time. A loop over more than "
    "10,000 items in order of a stamp raises.",
    advice=f"Use all(), which sorts by itself. {REPORT_IT}",
)
async def _stamp_sort(sample: Sample) -> None:
    seen = set()
    for order in ("asc", "desc"):
        items, _ = await sample.search(
            sort_field_id="created_at", sort_order=order, omit_total_items=True
        )
        stamps = [_created(item) for item in items]
        expect(stamps == sorted(stamps, reverse=order == "desc"), "the sort was ignored")
        seen.update(stamps)
    if len(seen) < 2:
        raise NotTestable("the items were created at one instant")


async def _ranges(sample: Sample, key: str) -> None:
    """The bounds are whole seconds, so that a stamp that is shown cut falls on the same side."""
    if key in (await sample.scope.schema()).shadowed:
        raise NotTestable(f"a field has the display id {key}")

    def second(item: Item) -> datetime | None:
        stamp: datetime | None = getattr(item, key)
        return stamp and stamp.replace(microsecond=0)

    seconds = sorted({stamp for item in await sample.items() if (stamp := second(item))})
    if not seconds:
        raise NotTestable(f"no item in the sample has {key}")
    middle, ends = seconds[len(seconds) // 2], {seconds[0] - _SECOND, seconds[-1]}
    windows = Filter.any(*(F(key).between(end, end + _SECOND - MILLISECOND) for end in ends))
    await sample.agree(F(key) >= middle, lambda i: (s := second(i)) and s >= middle, "from a time")
    await sample.agree(F(key) < middle, lambda i: (s := second(i)) and s < middle, "up to a time")
    await sample.agree(windows, lambda item: second(item) in ends, "two ranges")


def _created(item: Item) -> datetime:
    if item.created_at is None:
        raise Failed("a row has no created_at")
    return item.created_at
