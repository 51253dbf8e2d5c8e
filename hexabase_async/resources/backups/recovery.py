"""Holding the journal against the target, to learn what earlier runs have left to do."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from ...core.polling import Polling
from ...errors import SearchTimeoutError, ValidationError
from ...models.items import Item
from ...paging.pager import AsyncPager
from ..items.query import find_by_id
from ..items.reads import count, search
from .destination import Destination
from .journal import Journal


async def own_items(target: Destination, journal: Journal) -> set[str]:
    """The ids of the target's items. Refuses one that the journal does not have."""
    ours, found = set(journal.ids[target.name].values()), set[str]()
    pager: AsyncPager[Item] = search(target.scope, None)
    async with pager:
        async for item in pager:
            if item.id not in ours:
                raise ValidationError(
                    f"the target has items that are not this restore's own, such as {item.id}. "
                    "Restore into empty datastores"
                )
            found.add(item.id)
    return found


async def count_other_items(target: Destination, journal: Journal) -> int:
    """How many more items the target has than the journal, as far as the server counts them."""
    with suppress(SearchTimeoutError):
        return max(0, await count(target.scope, None) - len(journal.ids[target.name]))
    return 0


async def await_late_items(
    targets: Sequence[Destination], present: set[str], journal: Journal, seconds: float
) -> None:
    """Add to `present` the items whose create was under way, and that appear within the time."""
    sent = [old_id for old_id, state in journal.states.items() if state == "reserved"]
    late = {
        target: set(filter(None, map(journal.ids[target.name].get, sent))) for target in targets
    }
    async for _ in Polling(seconds):
        for target, ids in late.items():
            present.update(await find_by_id(target.scope, list(ids - present)))
        if all(map(present.issuperset, late.values())):
            return


async def take_up(target: Destination, present: set[str], journal: Journal) -> set[str]:
    """Tell the restorer of the items that exist. Gives the lines whose items have been deleted."""
    noted, states = journal.ids[target.name], journal.states
    unsure = {old: new for old, new in noted.items() if states.get(old) in ("reserved", "absent")}
    if len(noted) > len(unsure) and present.isdisjoint(noted.values()):
        await journal.note("emptied", target.name)
        return set()
    await journal.note("begun", target.name, {o: n for o, n in unsure.items() if n in present})
    gone = {old: new for old, new in noted.items() if new not in present and old not in unsure}
    await journal.note("whole", target.name, {o: n for o, n in gone.items() if o in states})
    for old, new in noted.items():
        if new in present or old in gone:
            target.restorer.new_ids[old] = new
    return set(gone)
