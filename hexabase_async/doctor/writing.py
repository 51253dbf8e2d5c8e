"""Checks that write. They touch only items that they have created, and delete those afterwards."""

from __future__ import annotations

import asyncio
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any

from ..errors import (
    ConflictError,
    HexabaseError,
    NotFoundError,
    OutcomeUnknownError,
    PermissionDeniedError,
    ScriptRejectedError,
    ValidationError,
    WorkspaceError,
)
from ..filters import F
from ..models._codecs import codec_of
from ..models.fields import Field
from ..models.items import Item
from .check import REPORT_IT, Checks, Failed, NotTestable, describe, expect
from .sample import Sample

MARK = "hexabase-async doctor"

_REFUSALS = (PermissionDeniedError, ScriptRejectedError, ValidationError)
_VALUES: dict[str, Any] = {
    "text": MARK,
    "textarea": MARK,
    "number": 1,
    "date": date(2001, 2, 3),
    "datetime": datetime(2001, 2, 3, 4, 5, 6, tzinfo=UTC),
}


class Scratch:
    """The items and files of the checks, recorded so that all of them can be deleted."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.store = sample, sample.store
        self.ids: list[str] = []
        self.unnamed = 0  # creates that may have happened, and have no known id
        self.files: list[tuple[str, str, str]] = []  # item, field and file

    async def values(self) -> dict[str, Any]:
        """A value for each field that can take one without naming another item, user or file."""
        found = {field.display_id: self._value(field) for field in await self.store.fields()}
        return {name: value for name, value in found.items() if value is not None}

    async def create(self, item_id: str | None = None) -> Item:
        """A new item, under a reserved id if one is given."""
        values = await self.values()
        self.ids += [item_id] if item_id else []
        try:
            item = await self.store.create(values, item_id=item_id)
        except _REFUSALS as error:
            if item_id:
                raise
            raise NotTestable(f"a test item was refused: {describe(error)}") from None
        except (HexabaseError, asyncio.CancelledError) as error:
            if known := getattr(error, "item_id", None):
                self.ids.append(known)
            elif not item_id and isinstance(error, OutcomeUnknownError | asyncio.CancelledError):
                self.unnamed += 1
            raise
        self.ids.append(item.id)
        return item

    async def field(self, kind: str) -> str:
        """The display id of a field of this type."""
        for field in await self.store.fields():
            if field.type == kind:
                return field.display_id
        raise NotTestable(f"the datastore has no {kind} field")

    async def change(self) -> dict[str, Any]:
        """An update that changes a value of a new item."""
        for name, value in (await self.values()).items():
            if isinstance(value, str) and value.startswith(MARK):
                return {name: f"{value} changed"}
        return {await self.field("number"): 2}

    def _value(self, field: Field) -> Any:
        codec = codec_of(field)
        if codec.has_options and not codec.read_only:
            ids = [option.id for option in field.options if option.enabled][:1]
            return (ids if codec.is_list else ids[0]) if ids else None
        if field.unique and codec.is_text and not codec.read_only:
            return f"{MARK} {len(self.ids)}"
        return None if field.unique else _VALUES.get(field.type)


WRITING: Checks[Scratch] = Checks()
CLEANUP: Checks[Scratch] = Checks()


@WRITING.add(
    "written-item",
    "A write returns the item as a search shows it",
    affects="The item that create() and update() return.",
    advice=f"Read the item again with get(). {REPORT_IT}",
)
async def _written_item(scratch: Scratch) -> None:
    created = await scratch.create()
    stored = await scratch.store.get(created)
    differing = [name for name in await scratch.values() if created[name] != stored[name]]
    expect(not differing, f"it differs in {', '.join(map(repr, differing))}")


@WRITING.add(
    "clearing",
    "null clears a field",
    affects="Writing None, and empty cells in imports: the old value stays.",
    advice=f"Check the item that the write returns. {REPORT_IT}",
)
async def _clearing(scratch: Scratch) -> None:
    names = await scratch.values()
    if not names:
        raise NotTestable("the datastore has no field of a plain type")
    item = await scratch.store.update(await scratch.create(), dict.fromkeys(names))
    item = await scratch.store.get(item)
    kept = [name for name in names if item[name] not in (None, [])]
    expect(not kept, f"the value stayed in {', '.join(map(repr, kept))}")


@WRITING.add(
    "digits",
    "A number is stored with all its digits",
    affects="Numbers with more digits than that are rounded when written.",
    advice="Keep such numbers in a text field.",
)
async def _digits(scratch: Scratch) -> None:
    name, item = await scratch.field("number"), await scratch.create()
    for text in ("1.25", "1.23456789012345", "1.2345678901234567891"):
        item = await scratch.store.update(item, {name: Decimal(text)})
        stored = (await scratch.store.get(item))[name]
        expect(stored == Decimal(text), f"a number of {len(text) - 1} digits was changed")


@WRITING.add(
    "conflicts",
    "An update with an old rev_no is refused",
    affects="update(), modify(), upserts and imports can overwrite a colleague's change.",
    advice=f"Write when nobody else does. {REPORT_IT}",
)
async def _conflicts(scratch: Scratch) -> None:
    item, change = await scratch.create(), await scratch.change()
    await scratch.store.update(item, change)
    try:
        await scratch.store.update(item, change)
    except ConflictError as error:
        if isinstance(error, WorkspaceError):
            raise
    else:
        raise Failed("it was accepted")


@WRITING.add(
    "update-stamps",
    "An update raises rev_no, sets updated_at, and leaves created_at as it was",
    affects="changes(), and scans of a datastore that others are writing.",
    advice=f"Read the whole datastore, when nobody is writing. {REPORT_IT}",
)
async def _update_stamps(scratch: Scratch) -> None:
    store = scratch.store
    before = await store.get(await scratch.create())
    after = await store.get(await store.update(before, await scratch.change()))
    expect(before.created_at == after.created_at, "created_at changed")
    expect((after.rev_no or 0) > (before.rev_no or 0), "rev_no did not rise")
    expect(
        after.updated_at and after.created_at and after.updated_at >= after.created_at, "not set"
    )


@WRITING.add(
    "stamp-clock",
    "A new item's created_at is not behind the Date header",
    affects="Nothing, if it is always behind by the same time. Else changes() can miss an item.",
    advice=f"Give changes() a larger overlap. {REPORT_IT}",
)
async def _stamp_clock(scratch: Scratch) -> None:
    before = await scratch.sample.server_time()
    created = (await scratch.store.get(await scratch.create())).created_at
    behind = (before - (created or before)).total_seconds()
    expect(behind < 2, f"it is {behind:.0f} s behind")


@WRITING.add(
    "search-cache",
    "A search with no_cache sees a write at once",
    affects="Upserts can create an item twice, and missing() can name a new item.",
    advice=f"Make key fields unique, and wait between runs. {REPORT_IT}",
)
async def _search_cache(scratch: Scratch) -> None:
    item = await scratch.create()
    before, _ = await scratch.sample.search(F("i_id") == item)
    expect(before, "a new item was not found")
    await scratch.store.update(before[0], await scratch.change())
    after, _ = await scratch.sample.search(F("i_id") == item)
    expect(after and after[0].rev_no != before[0].rev_no, "an update was not seen")


@WRITING.add(
    "reserved-ids",
    "An item can be created under a reserved id, and is then found by it",
    affects="idempotent=True, item_id= and files= in creates.",
    advice="Create without them, and attach files afterwards.",
)
async def _reserved_ids(scratch: Scratch) -> None:
    await scratch.create()  # shows that a refusal is about the route, and not the values
    item_id = await scratch.store.reserve_id()
    expect(await scratch.store.missing([item_id]), "reserving the id created an item")
    await scratch.create(item_id)


@WRITING.add(
    "attachments",
    "Files keep their Japanese names and their bytes, and a field lists all of them",
    affects="attach(), downloads and backups.",
    advice=REPORT_IT,
)
async def _attachments(scratch: Scratch) -> None:
    store, name, item = scratch.store, await scratch.field("file"), await scratch.create()
    sent = {"点検 1.txt": b"one", "点検 2.txt": b"\xff\x00two"}
    for filename, content in sent.items():
        item = await store.attach(item, name, content, filename=filename)
        scratch.files += [(item.id, name, file.id) for file in item[name]]
    files = await store.attachments.list(item, name)
    expect({file.name for file in files} == {*sent}, "the list or the names differ")
    for file in files:
        expect(await scratch.sample.hx.files.read(file) == sent[str(file.name)], "the bytes differ")


@CLEANUP.add(
    "cleanup",
    "The test items can be deleted",
    affects="Test items stay in the datastore.",
    advice=f"Delete them by hand. Their text fields begin with '{MARK}', or are empty.",
)
async def _cleanup(scratch: Scratch) -> str:
    ids = [*dict.fromkeys(scratch.ids)]
    if not ids and not scratch.unnamed:
        raise NotTestable("no item was created")
    for item_id, name, file_id in dict.fromkeys(scratch.files):
        with suppress(HexabaseError):  # it goes out of reach with its item
            await scratch.store.attachments.remove(item_id, name, file_id)
    left = []
    for item_id in ids:
        try:
            with suppress(OutcomeUnknownError):
                await scratch.store.delete(item_id)
            await scratch.store.details(item_id)
        except NotFoundError:
            continue
        except HexabaseError:
            pass
        left.append(item_id)
    expect(not left, f"these may remain: {', '.join(left)}")
    expect(not scratch.unnamed, f"{scratch.unnamed} may remain, whose ids are not known")
    return f"{len(ids)} deleted"
