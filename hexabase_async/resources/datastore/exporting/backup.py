"""Adding to search rows what a backup needs and they lack: ids, exact options and files."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from attrs import define

from ....core.tasks import map_concurrently
from ....errors import HexabaseError, NotFoundError, PermissionDeniedError
from ....formats.jsonl.writer import PATH
from ....models._codecs import codec_of
from ....models._schema import Row, Schema
from ....models._text import show
from ....models.fields import DerivedField, Field, FileRef
from ....models.items import Item
from ....paging.sources import RawPage
from ....transfers.disk import on_disk, require_path
from ....transfers.targets import FileTarget, safe_name
from ...base import Scope
from ...files import GET_FILE, save
from ...items.completion import key_in, with_exact_values
from ...items.query import find_by_id
from ..attachments import GET_RESTRICTED_FILE


@define
class BackupCompleter:
    """Completes the pages of a backup.

    Attributes:
        folder: Where to save the items' files.
    """

    scope: Scope
    folder: Path | None

    async def complete(self, page: RawPage, fields: Sequence[Field]) -> Sequence[Row]:
        """The page's rows, but for those of items that have just been deleted."""
        own = [field for field in fields if not isinstance(field, DerivedField)]
        files = [field for field in own if codec_of(field).refers_to is FileRef]
        wanted = [field for field in own if self.folder or field not in files]
        names = None if len(own) == len(fields) else [field.display_id for field in fields]
        find = partial(find_by_id, self.scope, fields=names, include_lookups=True)
        rows = await with_exact_values(self.scope, page.rows, page.schema, wanted, find)
        if not (files and self.folder):
            return rows
        limit = self.scope.session.settings.max_concurrency
        return await map_concurrently(partial(self._with_copies, page.schema, files), rows, limit)

    async def _with_copies(self, schema: Schema, fields: Sequence[Field], row: Row) -> Row:
        item, whole = Item(row, schema), dict(row)
        for field in fields:
            whole[key_in(row, field, schema)] = [
                {"file_id": file.id, **file.raw, **await self._copy(item.id, field, file)}
                for file in item[field.display_id]
                if not file.raw.get("deleted")
            ]
        return whole

    async def _copy(self, item_id: str, field: Field, file: FileRef) -> Row:
        """Download a file, and give the key that says where the copy is."""
        assert self.folder is not None
        place = f"{safe_name(file.id)}/{safe_name(file.name or '')}"
        await make_folder((self.folder / place).parent)
        await download(self.scope, item_id, field, file, self.folder / place)
        return {PATH: place}


async def download(
    scope: Scope, item_id: str, field: Field, file: FileRef, target: FileTarget
) -> None:
    """Save one of an item's files, which may be a restricted one."""
    try:
        with suppress(PermissionDeniedError, NotFoundError):
            await save(lambda s: scope.session.send(GET_FILE, file.id, sink=s), file, target, None)
            return
        ids = item_id, field.id, file.id
        await save(lambda s: scope.send(GET_RESTRICTED_FILE, *ids, sink=s), file, target, None)
    except HexabaseError as error:
        error.args = (f"file {show(file.name or file.id)} of item {item_id}: " + error.args[0],)
        raise


def optional_path(given: object, name: str) -> Path | None:
    """The path that the argument `name` holds, if it is given."""
    return None if given is None else require_path(given, name)


async def make_folder(path: Path) -> None:
    """Make a folder and those above it, unless they exist."""
    await on_disk(
        f"make the folder {str(path)!r}", partial(path.mkdir, parents=True, exist_ok=True)
    )
