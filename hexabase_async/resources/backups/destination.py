"""One datastore of a backup with the datastore that it goes to, and the checks of the pair."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import IO

from attrs import define, field

from ..._messages import Message, for_programs, option
from ...errors import NotFoundError, PermissionDeniedError, ValidationError
from ...formats.cells.special import ITEM_ID, REVISION
from ...models._codecs import CODECS, Codec, is_internal_id
from ...models._schema import Schema
from ...models.fields import Field, ItemRef
from ...transfers.disk import on_disk
from ..base import Scope
from ..datastore.actions import offered
from ..datastore.importing.restorer import DanglingLookup, LineWork, Restorer
from ..datastore.status_routes import StatusRoutes
from ..items.create import Creator, creator, new_actions
from ..items.plan import KeptBatches
from .manifest import SavedDatastore
from .matching import OR_CLEAR, Allowances, MatchingReader, pair_up


@define(eq=False)
class Destination:
    """A saved datastore and its target. The methods are in the order in which they are called.

    Attributes:
        fields: The target's field for each saved one that has any, by id.
        lookups: For each lookup into the backup, the name of the datastore that it points to.
            It has all of their names if the server did not say which.
        cleared: How many values were left out, by field.
    """

    saved: SavedDatastore
    scope: Scope
    schema: Schema
    fields: dict[str, Field] = field(init=False)
    lookups: dict[str, set[str]] = field(factory=dict)
    cleared: Counter[str] = field(factory=Counter)
    restorer: Restorer = field(init=False)
    _create_action: str | None = None
    _lines: KeptBatches[LineWork] = field(init=False)
    _reader: MatchingReader = field(init=False)
    _dangling: set[tuple[str, str]] = field(factory=set)

    @property
    def name(self) -> str:
        """The datastore's display id in the backup."""
        return self.saved.display_id

    def match_fields(self, others: Mapping[str, Destination]) -> Iterator[str]:
        """Pair the fields up, and give what is wrong. `others` are by their ids in the backup."""
        self.fields = pair_up(self.saved.fields, self.schema.fields.values(), "id", "display_id")
        for saved in self.saved.fields:
            found, codec = self.fields.get(saved.id), CODECS.get(saved.type, Codec)
            if found is None or found.type != saved.type:
                self.fields.pop(saved.id, None)
                if codec.is_status or not codec.read_only:
                    yield f"the target has no {saved.type} field {saved.display_id!r}"
            elif codec.refers_to is ItemRef and not saved.lookup_datastore_id:
                self.lookups[found.display_id] = {other.name for other in others.values()}
            elif other := others.get(saved.lookup_datastore_id or ""):
                self.lookups[found.display_id] = {other.name}
                if found.lookup_datastore_id not in (None, other.scope.datastore):
                    yield f"the target's lookup {found.display_id!r} must point to {other.name!r}"

    async def prepare(
        self,
        new_ids: dict[str, str | None],
        create_action: str | None,
        status_actions: Collection[str],
        confirm_within: float,
    ) -> None:
        """Choose the actions. An empty datastore needs none."""
        sender = Creator(self.scope, {})
        if self.saved.items:
            self._create_action = await self._chosen(create_action)
            sender = await creator(
                self.scope,
                {},
                action=self._create_action,
                reserving=True,
                confirm_within=confirm_within,
            )
        routes = StatusRoutes(self.scope, self.schema, status_actions, self._status_option)
        self.restorer = Restorer(sender, self.schema, routes, self.lookups, new_ids)

    async def read(self, path: Path, allowances: Allowances, waiting: IO[bytes]) -> None:
        """Check the lines of the datastore's file, and keep them in `waiting`."""
        files, reading = path.parent / "files", f"read {str(path)!r}"
        self._reader = MatchingReader(self.saved, self.fields, self.schema, allowances, files)
        self._lines, self.cleared = KeptBatches(waiting), self._reader.cleared
        with await on_disk(reading, lambda: path.open("rb")) as file:
            unread = self._reader.rows(file)
            while batch := await on_disk(reading, next, unread, None):
                self._lines.add([self._noted(line, dict(values)) for line, values in batch])
        if (count := len(self._reader.lines)) != self.saved.items:
            raise ValidationError(
                f"{str(path)!r} has {count:,} items, and the manifest says {self.saved.items:,}. "
                "The backup is damaged"
            )
        self._reader.lines.clear()

    async def check(self, clears: bool, deleted: Collection[str], begun: Collection[str]) -> None:
        """Refuse what the target cannot take. Every datastore must have been read.

        Args:
            deleted: The lines, by `i_id`, whose items were restored and then deleted.
            begun: Those whose items may still lack lookups.
        """
        refuse = self._reader.refuse_field
        await self.restorer.check_moves(refuse, self._create_action)
        for line, name, target, reason in chain(
            await self.restorer.dangling(), self._pointing_to(deleted, begun)
        ):
            self._dangling.add((name, target))
            if not clears:
                refuse(line, name, Message(reason, advice=OR_CLEAR))
        self._reader.problems.check()
        for batch in self._lines if self._dangling else ():
            self.cleared.update(name for work in batch for name in self._dangling_in(work))

    def lines(self) -> Iterator[list[LineWork]]:
        """The lines in batches. Their `changes` are all of their values, autonums included."""
        for batch in self._lines:
            yield [
                work._replace(changes={**work.changes, **dict.fromkeys(self._dangling_in(work))})
                for work in batch
            ]

    def _status_option(self, actions: list[str]) -> str:
        flags = option("status_actions", [f"{self.name}={action}" for action in actions])
        return for_programs(f"status_actions={{{self.name!r}: {actions}}}", flags)

    def _pointing_to(
        self, deleted: Collection[str], begun: Collection[str]
    ) -> Iterator[DanglingLookup]:
        """The lookups that are still to be written, and that point to a deleted item."""
        for work in chain.from_iterable(self._lines) if deleted else ():
            if work.old_id in begun or not self.restorer.new_ids[str(work.old_id)]:
                for name in self.lookups:
                    if (target := work.changes.get(name, "")) in deleted:
                        reason = f"item {target} was restored, and has been deleted since"
                        yield DanglingLookup(work.line, name, target, reason)

    def _dangling_in(self, work: LineWork) -> list[str]:
        lookups = self.restorer.targets
        return [name for name in lookups if (name, work.changes.get(name)) in self._dangling]

    def _noted(self, line: int, values: dict[str, object]) -> LineWork:
        del values[REVISION]
        if not isinstance(old_id := values.pop(ITEM_ID), str):
            raise ValidationError(f"line {line} has no i_id")
        work = LineWork(line, old_id, values)
        self.restorer.new_ids[old_id] = None
        self.restorer.note_targets(line, values)
        self.restorer.note_move(work)
        return work

    async def _chosen(self, named: str | None) -> str:
        """The create action: the one that is named, or else the only one."""
        actions = await new_actions(self.scope)
        if named or len(actions) > 1:
            with suppress(NotFoundError, PermissionDeniedError):  # only this list has display ids
                fuller = {action.id: action for action in await offered(self.scope, None)}
                actions = [fuller.get(action.id, action) for action in actions]
        found = [action for action in actions if named in (None, action.id, action.display_id)]
        if len(found) == 1:
            return found[0].id
        if named and not (is_internal_id(named) or all(action.display_id for action in actions)):
            return named  # the list has no display ids to check it against
        listed = ", ".join(f"{a.display_id or a.id} ({a.name})" for a in actions) or "none"
        cause = f"it has no create action {named!r}" if named else "it has no single create action"
        raise ValidationError(
            Message(
                f"{cause}: there are {listed}", advice="Name one with " + option("create_actions")
            )
        )
