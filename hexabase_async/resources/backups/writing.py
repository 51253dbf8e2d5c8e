"""The writes of a restore, in an order that lets each item have its lookups from the start."""

from __future__ import annotations

import pickle
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby, islice
from typing import IO, NamedTuple, TypeVar

from ..._messages import message_of
from ...core.tasks import map_concurrently
from ...errors import BulkError, NotFoundError, Problem
from ...formats.table.refusals import MOST_PROBLEMS
from ...models.bulk import BulkResult
from ...transfers.streaming import OnProgress
from ..datastore.importing.restorer import LineWork
from ..items.bulk_run import BulkOptions, BulkRun, Job
from ..items.create import reserve_id
from ..items.query import find_by_id
from .destination import Destination
from .journal import Journal

T = TypeVar("T")

_BATCH = 200  # lines whose ids are reserved and noted together
_NO_TARGET = "the item that {!r} points to was not restored"


class _Refusal(NamedTuple):
    """Why a line was refused, and how many of its lookups it was sent without."""

    reason: str
    lacking: int


class ApplicationWriter:
    """Creates each item once the items that it points to exist.

    Until then its line is parked in a temporary file. Lines that are still parked in the end form
    cycles. Then one lookup after another is deferred: items are created without it, and get it
    later. A line that is refused without its lookups is sent again when it has one more of them.

    Attributes:
        created: How many items, by datastore.
        failures: How many lines were not wholly restored. `problems` has the first of them.
    """

    def __init__(
        self,
        journal: Journal,
        new_ids: dict[str, str | None],
        parking: IO[bytes],
        on_progress: OnProgress | None,
    ) -> None:
        self._journal, self._new_ids, self._parking = journal, new_ids, parking
        self._on_progress, self._done = on_progress, sum(map(bool, new_ids.values()))
        self._parked: dict[int, Destination] = {}  # by place in `parking`
        self._waiting_for: defaultdict[str, list[int]] = defaultdict(list)
        self._ready: defaultdict[Destination, list[int]] = defaultdict(list)
        self._deferred: set[tuple[Destination, str]] = set()
        self._refusals: dict[str | None, _Refusal] = {}
        self._failed: set[str | None] = set()
        self.created = Counter[str]()
        self.problems: list[Problem] = []

    @property
    def failures(self) -> int:
        return len(self._failed)

    async def write(self, targets: Sequence[Destination]) -> None:
        """Restore all that can be.

        Raises:
            BulkError: Something has stopped the run.
        """
        for group in _groups(targets):
            for target in group:
                for batch in target.lines():
                    await self._offer(target, [w for w in batch if not self._item_of(w)])
                    await self._offer_ready()
            await self._break_cycles(group)
            for target in group:
                await self._finish_all(target)

    async def _offer(self, target: Destination, lines: Iterable[LineWork]) -> None:
        """Create the items that can be created now, and park the other lines."""
        due = []
        for work in lines:
            awaited = target.restorer.awaited(work.changes)
            if lost := [name for name in awaited if work.changes[name] in self._failed]:
                self._fail(target, work, _NO_TARGET.format(lost[0]))
            elif self._can_go_without(target, work, awaited):
                due.append(work)
            else:
                self._parked[place := self._park(work)] = target
                for name in awaited:
                    self._waiting_for[work.changes[name]].append(place)
        for batch in _batched(due):
            await self._create(target, batch)

    def _can_go_without(self, target: Destination, work: LineWork, awaited: list[str]) -> bool:
        if (refusal := self._refusals.get(work.old_id)) and refusal.lacking == len(awaited):
            return False
        return all((target, name) in self._deferred for name in awaited)

    async def _offer_ready(self) -> None:
        while self._ready:
            target, places = self._ready.popitem()
            for batch in _batched(places):
                await self._offer(target, map(self._unpark, batch))

    async def _break_cycles(self, group: Sequence[Destination]) -> None:
        for target in group:
            for name in target.lookups:
                self._deferred.add((target, name))
                for old_id in list(self._waiting_for):
                    self._release(old_id)
                await self._offer_ready()
        for place, target in list(self._parked.items()):  # each was refused without its lookups
            work = self._unpark(place)
            self._fail(target, work, self._refusals[work.old_id].reason)
        self._ready.clear()

    async def _create(self, target: Destination, lines: Sequence[LineWork]) -> None:
        """Reserve ids, note them, create the items, and note what became of each."""
        restorer, status = target.restorer, _status_of(target)
        ids = await self._reserved(target, lines)
        incomplete = {w.old_id: len(names) for w in lines if (names := restorer.awaited(w.changes))}
        jobs = []
        for work in lines:
            values = restorer.differences(work.changes, None)
            first = work._replace(changes={n: v for n, v in values.items() if n not in status})
            jobs.append(Job("create", ids[str(work.old_id)], partial(restorer.write, first)))
        result = BulkResult()
        try:
            await self._send(target, jobs, result, counts=True)
        finally:
            await self._note_creates(target, lines, result, incomplete)
        for entry in result.unknown + result.partial:
            self._fail(target, lines[entry.index], _reason(entry.error))
        for entry in result.failed:
            if (work := lines[entry.index]).old_id in incomplete:
                self._refusals[work.old_id] = _Refusal(
                    _reason(entry.error), incomplete[work.old_id]
                )
                self._ready[target].append(self._park(work))
            else:
                self._fail(target, work, _reason(entry.error))
        made = [lines[entry.index] for entry in result.succeeded]
        for work in made:
            self._refusals.pop(work.old_id, None)
            self._release(str(work.old_id))
        moving = [
            w for w in made if w.old_id in self._journal.states and w.old_id not in incomplete
        ]
        await self._finish(target, moving, status)

    async def _reserved(self, target: Destination, lines: Sequence[LineWork]) -> dict[str, str]:
        """An id for each line: a fresh one only if the last is known to have come to nothing."""
        journal = self._journal

        async def id_for(work: LineWork) -> tuple[str, str]:
            old_id = str(work.old_id)
            if journal.states.get(old_id) == "reserved" or old_id in self._refusals:
                return old_id, journal.ids[target.name][old_id]
            return old_id, await reserve_id(target.scope)

        limit = target.scope.session.settings.max_concurrency
        ids = dict(await map_concurrently(id_for, lines, limit))
        await journal.note("reserved", target.name, ids)
        return ids

    async def _note_creates(
        self,
        target: Destination,
        lines: Sequence[LineWork],
        result: BulkResult,
        incomplete: Collection[str | None],
    ) -> None:
        noted, status = self._journal.ids[target.name], _status_of(target)
        outcomes: dict[str, dict[str, str]] = {"absent": {}, "begun": {}, "whole": {}}
        for entry in result.failed + result.unsent:
            old_id = str(lines[entry.index].old_id)
            outcomes["absent"][old_id] = noted[old_id]
        for entry in result.succeeded:
            work = lines[entry.index]
            lacks = work.old_id in incomplete or not work.changes.keys().isdisjoint(status)
            outcomes["begun" if lacks else "whole"][str(work.old_id)] = noted[str(work.old_id)]
        self.created[target.name] += len(result.succeeded)
        self._done += len(result.succeeded)
        for state in ("absent", "begun", "whole"):
            await self._journal.note(state, target.name, outcomes[state])

    async def _finish_all(self, target: Destination) -> None:
        """Give items what they lack, and point them anew to datastores that were emptied."""
        states, outdated = self._journal.states, self._journal.outdated[target.name]
        stale = [name for name, others in target.lookups.items() if others & outdated]
        for batch in target.lines() if states or stale else ():
            lines = [work for work in batch if work.old_id not in self._failed]
            begun = [work for work in lines if states.get(str(work.old_id)) == "begun"]
            whole = [w for w in lines if w.old_id not in states and any(map(w.changes.get, stale))]
            await self._finish(target, begun, [*target.lookups, *_status_of(target)])
            await self._finish(target, whole, stale)

    async def _finish(
        self, target: Destination, lines: Sequence[LineWork], names: list[str]
    ) -> None:
        """Write these fields wherever the items differ from their lines."""
        if not lines:
            return
        restorer, ids = target.restorer, [str(self._item_of(work)) for work in lines]
        has_lookups = not target.lookups.keys().isdisjoint(names)
        found = await find_by_id(target.scope, ids, include_lookups=has_lookups or None)
        items = await restorer.exact(list(found.values()), names)
        jobs = []
        for work, item_id in zip(lines, ids, strict=True):
            if item := items.get(item_id):
                values = {name: work.changes[name] for name in names if work.changes.get(name)}
                changes = restorer.differences(values, item)
                rest = LineWork(
                    work.line, None, changes, item_id, item.rev_no, restorer.routes.of(item)
                )
                jobs.append(Job("update", item_id, partial(restorer.write_rest, rest)))
            else:
                gone = NotFoundError(f"item {item_id} has been deleted, or this user cannot see it")
                is_due = work.old_id in self._journal.states
                jobs.append(Job("update", item_id, error=gone if is_due else None))
        result = BulkResult()
        await self._send(target, jobs, result, counts=False)
        whole = {str(lines[entry.index].old_id): ids[entry.index] for entry in result.succeeded}
        await self._journal.note("whole", target.name, whole)
        for entry in result.unknown + result.partial + result.failed:
            self._fail(target, lines[entry.index], _reason(entry.error))

    async def _send(
        self, target: Destination, jobs: list[Job], into: BulkResult, *, counts: bool
    ) -> None:
        def report(result: BulkResult) -> object:
            done = self._done + counts * len(result.succeeded)
            return self._on_progress and self._on_progress(done, len(self._new_ids))

        options = BulkOptions(into=into, on_progress=report if self._on_progress else None)
        try:
            await BulkRun(target.scope.session, "restore", options).send(jobs)
        except BulkError as error:
            if error.stopped_because:
                raise
        finally:
            target.restorer.begun.clear()

    def _fail(self, target: Destination, work: LineWork, reason: str) -> None:
        self._refusals.pop(work.old_id, None)
        self._failed.add(work.old_id)
        self._release(str(work.old_id))
        if len(self.problems) < MOST_PROBLEMS:
            self.problems.append(Problem(message=f"{target.name}, line {work.line}: " + reason))

    def _item_of(self, work: LineWork) -> str | None:
        return self._new_ids[str(work.old_id)]

    def _release(self, old_id: str) -> None:
        """Have the lines that wait for this item looked at again."""
        for place in self._waiting_for.pop(old_id, ()):
            if target := self._parked.pop(place, None):
                self._ready[target].append(place)

    def _park(self, work: LineWork) -> int:
        place = self._parking.seek(0, 2)
        pickle.dump(work, self._parking)
        return place

    def _unpark(self, place: int) -> LineWork:
        self._parking.seek(place)
        work: LineWork = pickle.load(self._parking)
        return work


def _groups(targets: Sequence[Destination]) -> Iterator[list[Destination]]:
    """The datastores, each after those that it points to. A cycle of them makes one group."""
    by_name = {target.name: target for target in targets}

    def reach(target: Destination) -> tuple[int, list[str]]:
        names = [target.name]
        for name in names:  # which grows
            names += set[str]().union(*by_name[name].lookups.values()).difference(names)
        return len(names), sorted(names)

    return (list(group) for _, group in groupby(sorted(targets, key=reach), reach))


def _status_of(target: Destination) -> list[str]:
    """The display id of the status field, if there is one."""
    field = target.restorer.routes.field
    return [field.display_id] if field else []


def _batched(values: Iterable[T]) -> Iterator[list[T]]:
    rest = iter(values)
    return iter(lambda: list(islice(rest, _BATCH)), [])


def _reason(error: Exception | None) -> str:
    return message_of(error) if error else ""
