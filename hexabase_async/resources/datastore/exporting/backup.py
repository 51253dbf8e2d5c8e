"""Adding to search rows what a backup needs and they lack: ids, exact options and files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from attrs import frozen

from ....core.tasks import map_concurrently
from ....errors import HexabaseError, NotFoundError, PermissionDeniedError, ValidationError
from ....formats.jsonl.writer import OPTIONS, PATH
from ....models._base import load
from ....models._schema import Row, Schema
from ....models._text import show
from ....models.details import DetailsReply, ItemDetails
from ....models.fields import Field, FileRef
from ....models.items import Item
from ....paging.raw import RawPage
from ....transfers.disk import on_disk, path_of
from ....transfers.targets import safe_name
from ...base import Scope
from ...files import GET_FILE, save
from ...items.query import find_by_id
from ...items.reads import details
from ..attachments import GET_RESTRICTED_FILE

_ATTEMPTS = 3


def optional_path(given: object, name: str) -> Path | None:
    """The path that the argument `name` holds, if it is given."""
    if given is None:
        return None
    if not (path := path_of(given)):
        raise ValidationError(f"{name}= must be a path, not {show(given)}")
    return Path(path)


@frozen
class Completer:
    """Reads the details of the items whose rows are not enough, at one request for each.

    Attributes:
        folder: Where to save their files.
    """

    scope: Scope
    folder: Path | None

    async def complete(self, page: RawPage, fields: Sequence[Field]) -> Sequence[Row]:
        """The page's rows, but for those of items that have just been deleted."""
        tests = [(field, test) for field in fields if (test := self._test(field, page.schema))]
        if not tests:
            return page.rows

        def lacking(row: Row) -> list[Field]:
            return [
                field
                for field, test in tests
                if (raw := row.get(field.id) or row.get(field.display_id)) and test(raw, row)
            ]

        short = [row for row in page.rows if lacking(row)]
        whole = await map_concurrently(
            partial(self._whole, page.schema, lacking),
            short,
            self.scope.session.settings.max_concurrency,
        )
        better = {row["i_id"]: found for row, found in zip(short, whole, strict=True)}
        return [found for row in page.rows if (found := better.get(row["i_id"], row))]

    def _test(self, field: Field, schema: Schema) -> Callable[[Any, Row], bool] | None:
        """Tells from a field's raw value and its row whether the details are needed."""
        if field.type == "users" or (field.type == "file" and self.folder):
            return lambda raw, row: True
        if field.type == "dslookup":
            return lambda raw, row: not getattr(Item(row, schema)[field.display_id], "id", None)
        if shared := shared_labels(field):
            return lambda raw, row: type(raw) is not str or any(label in raw for label in shared)
        return None

    async def _whole(
        self, schema: Schema, lacking: Callable[[Row], list[Field]], row: Row
    ) -> Row | None:
        """The row, with values from the details of the same revision. None if the item is gone."""
        item_id = row["i_id"]
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                found = await details(self.scope, item_id)
            except NotFoundError:
                if not await find_by_id(self.scope, [item_id]):
                    return None
                raise
            if found.rev_no in (None, Item(row, schema).rev_no) or not attempts_left:
                break
            if not (now := await find_by_id(self.scope, [item_id], include_lookups=True)):
                return None
            row = now[item_id].raw
        cells, whole = exact_cells(found), dict(row)
        for field in lacking(row):
            name = field.display_id
            if name not in found:
                continue
            key = field.id if name in schema.shadowed else name
            whole[key] = exact = cells.get(name, cells.get(field.id))
            if field.type == "file":
                kept = [file for file in found[name] if not file.raw.get("deleted")]
                whole[key] = [await self._save(item_id, field, file) for file in kept]
            elif shared_labels(field):
                whole[OPTIONS] = {**whole.get(OPTIONS, {}), name: exact}
                whole[key] = exact if field.type == "checkbox" else found[name]
        return whole

    async def _save(self, item_id: str, field: Field, file: FileRef) -> Row:
        """Download a file, and give its raw form with the place of the copy."""
        assert self.folder is not None
        scope, place = self.scope, f"{safe_name(file.id)}/{safe_name(file.name or '')}"
        path = self.folder / place
        await make_folder(path.parent)
        try:
            with suppress(PermissionDeniedError, NotFoundError):  # it may be a restricted file
                await save(
                    lambda s: scope.session.send(GET_FILE, file.id, sink=s), file, path, None
                )
                return {"file_id": file.id, **file.raw, PATH: place}
            ids = item_id, field.id, file.id
            await save(lambda s: scope.send(GET_RESTRICTED_FILE, *ids, sink=s), file, path, None)
        except HexabaseError as error:
            error.args = (f"file {show(file.name or file.id)} of item {item_id}: {error.args[0]}",)
            raise
        return {"file_id": file.id, **file.raw, PATH: place}


async def make_folder(path: Path) -> None:
    """Make a folder and those above it, unless they exist."""
    await on_disk(
        f"make the folder {str(path)!r}", partial(path.mkdir, parents=True, exist_ok=True)
    )


def exact_cells(item: ItemDetails) -> dict[str, Any]:
    """An item's values as its details hold them: options are ids there."""
    return {cell.field_id: cell.value for cell in load(DetailsReply, item.raw).cells}


def shared_labels(field: Field) -> set[str]:
    """The labels that several of a field's options have."""
    uses = Counter(option.label for option in field.options)
    return {label for label, count in uses.items() if count > 1}
