"""The datastore handle: every method in one place. The work is in `items/` and beside this file."""

from __future__ import annotations

import os
from collections.abc import (
    AsyncIterable,
    Awaitable,
    Callable,
    Iterable,
    Iterator,
    Sequence,
)
from typing import Any, Literal, TypeAlias, Unpack, overload

from typing_extensions import TypeVar

from ...binding.instances import ModelInstance
from ...filters import Filter
from ...formats.frames.reader import TableLike
from ...formats.options import CsvOptions, Format
from ...formats.table.column_names import Headers
from ...models._data import Numbers
from ...models.bulk import BulkResult
from ...models.csv import CsvContents, CsvExportResult, CsvImportResult, CsvRow
from ...models.details import ItemDetails
from ...models.fields import Field, Option
from ...models.items import Item
from ...paging.pager import PAGE_SIZE, AsyncPager
from ...transfers.sources import FileSource
from ...transfers.streaming import OnProgress
from ...transfers.text_files import CsvSource, CsvTarget
from ..base import DatastoreResource, ItemOrId, Values, id_of
from ..items import bulk, reads
from ..items.bulk import BulkCreateOptions, BulkUpdateOptions
from ..items.bulk_run import BulkOptions, Many
from ..items.change_feed import OVERLAP_SECONDS, AsyncChanges, missing
from ..items.create import CONFIRM_SECONDS, create, reserve_id
from ..items.delete import delete_by_conditions, delete_options, send_delete
from ..items.options import CreateOptions, UpdateOptions
from ..items.partitions import partitions
from ..items.update import MODIFY_ATTEMPTS, modify, update
from . import statuses, uploads
from .actions import AsyncActions
from .attachments import AsyncAttachments
from .exporting.export import export, export_csv, search_csv
from .histories import AsyncHistories
from .importing.jobs import AsyncImports
from .importing.options import CsvImportOptions
from .importing.pipeline import FileImport
from .links import AsyncLinks
from .schema_editor import AsyncSchemaEditor

T = TypeVar("T", default=Item)
M = TypeVar("M", bound=ModelInstance)
Several: TypeAlias = Filter | list[Any] | tuple[Any, ...] | Iterator[Any] | AsyncIterable[Any]
Change: TypeAlias = (
    tuple[ItemOrId, Values | ModelInstance]
    | tuple[ItemOrId, Values | ModelInstance, int]
    | ModelInstance
)


class AsyncDatastore(DatastoreResource):
    """One datastore. A handle is cheap and does no I/O: get it from `hx.datastore(app, id)`."""

    __slots__ = ()

    def __repr__(self) -> str:
        return f"<datastore {self._scope.app}/{self._scope.datastore}>"

    @property
    def actions(self) -> AsyncActions:
        """Status changes and other actions."""
        return AsyncActions(self._scope)

    @property
    def links(self) -> AsyncLinks:
        """Links between items."""
        return AsyncLinks(self._scope)

    @property
    def histories(self) -> AsyncHistories:
        """Histories and comments."""
        return AsyncHistories(self._scope)

    @property
    def attachments(self) -> AsyncAttachments:
        """The files of items."""
        return AsyncAttachments(self._scope)

    @property
    def imports(self) -> AsyncImports:
        """The server's own CSV import jobs."""
        return AsyncImports(self._scope)

    @property
    def schema(self) -> AsyncSchemaEditor:
        """The settings of fields and their options."""
        return AsyncSchemaEditor(self._scope)

    # Reading

    async def fields(self, *, refresh: bool = False) -> list[Field]:
        """The field definitions, a status field's statuses included.

        They are cached for a short time. `refresh` fetches them now.
        """
        schema = await (self._scope.fresh_schema() if refresh else self._scope.schema())
        return list(schema.fields.values())

    def search(
        self,
        where: Filter | None = None,
        *,
        order_by: str | Sequence[str] = (),
        limit: int | None = None,
        page_size: int = PAGE_SIZE,
        fields: Sequence[str] | None = None,
        model: type[T] | None = None,
        cached: bool = False,
        include_lookups: bool = False,
        include_lookups_limit: int | None = None,
        include_links: bool = False,
        use_default_search: bool = False,
        unread_only: bool = False,
        exclude_action_history: bool = False,
        exclude_comment_history: bool = False,
        server_timeout: int | None = None,
        resume: str | None = None,
    ) -> AsyncPager[T]:
        """The items that match, as a pager. Nothing is sent until you use it.

        Every item that matches from the start of the scan to its end comes exactly once, whatever
        others write meanwhile. With neither `order_by` nor `limit`, the oldest comes first, or the
        newest if that is the server's own order.

        Args:
            where: A filter built with `F`. None matches every item.
            order_by: Field display ids, `created_at` or `updated_at`; a leading `-` sorts
                downwards. With `order_by` or `limit`, a loop over more than 10,000 items raises
                `ConflictError` if the result changes, and `all()` recovers.
            limit: The most items to give.
            page_size: Items per page and per request. Unless you give it, a scan of over 10,000
                items asks for four pages in each request.
            fields: Fetch only these fields. The items have no other keys. It also takes stamps
                such as `"created_at"`, and names behind a lookup such as `"Customer.Code"`.
            model: Your attrs class, dataclass or pydantic model, to get instead of `Item`.
            cached: Let the server answer from its cache of searches, which may be out of date.
            include_lookups: Give each lookup its id, and the item behind it in `ItemRef.item`.
            include_lookups_limit: How many levels of lookups to follow. Implies `include_lookups`.
            include_links: Add the ids of linked items to `item.raw["item_links"]`.
            use_default_search: Also apply the default filter set in the admin panel.
            unread_only: Only items with history that the user has not read.
            exclude_action_history: Do not count actions as unread history.
            exclude_comment_history: Do not count comments as unread history.
            server_timeout: Seconds that the server may spend on a page, and on its count.
            resume: The `checkpoint` of an earlier search with the same filter, to go on from.

        Raises:
            ValidationError: The checkpoint is damaged, belongs to another datastore or filter, or
                is given with `order_by` or `limit`.
        """
        return reads.search(
            self._scope,
            where,
            order_by=order_by,
            limit=limit,
            page_size=page_size,
            fields=fields,
            model=model,
            cached=cached,
            include_lookups_limit=include_lookups_limit,
            server_timeout=server_timeout,
            resume=resume,
            include_lookups=include_lookups,
            include_links=include_links,
            use_default_search=use_default_search,
            unread_only=unread_only,
            exclude_action_history=exclude_action_history,
            exclude_comment_history=exclude_comment_history,
        )

    async def count(self, where: Filter | None = None, *, cached: bool = False) -> int:
        """How many items match. `cached` is as in `search`.

        Raises:
            SearchTimeoutError: The count timed out on every try.
        """
        return await reads.count(self._scope, where, cached=cached)

    async def get(
        self,
        id: ItemOrId,
        *,
        fields: Sequence[str] | None = None,
        model: type[T] | None = None,
        include_lookups: bool = False,
        include_lookups_limit: int | None = None,
    ) -> T:
        """One item, as `search` would give it.

        Raises:
            NotFoundError: There is no such item, or the user may not see it.
        """
        (item,) = await self.get_many(
            [id],
            fields=fields,
            model=model,
            include_lookups=include_lookups,
            include_lookups_limit=include_lookups_limit,
        )
        return item

    async def get_many(
        self,
        ids: Iterable[ItemOrId],
        *,
        missing: Literal["raise", "skip"] = "raise",
        fields: Sequence[str] | None = None,
        model: type[T] | None = None,
        include_lookups: bool = False,
        include_lookups_limit: int | None = None,
    ) -> list[T]:
        """Items in the order asked, fetched 200 to a request and concurrently.

        Raises:
            NotFoundError: An item is absent, and `missing` is not `"skip"`.
            SearchTimeoutError: The server timed out, so an item could not be shown to be absent.
        """
        return await reads.get_many(
            self._scope,
            ids,
            missing=missing,
            fields=fields,
            model=model,
            include_lookups=include_lookups,
            include_lookups_limit=include_lookups_limit,
        )

    async def details(
        self, id: ItemOrId, *, include_lookups: bool = False, include_links: bool = False
    ) -> ItemDetails:
        """One item with the ids of its users, lookups and files, and the actions open to the user.

        Args:
            include_lookups: Add the row behind each dslookup to `ItemRef.raw["lookup_item"]`.
            include_links: Fill `ItemDetails.linked`.

        Raises:
            NotFoundError: There is no such item, or the user may not see it.
        """
        return await reads.details(
            self._scope, id, include_lookups=include_lookups, include_links=include_links
        )

    def changes(
        self,
        since: str | None = None,
        *,
        where: Filter | None = None,
        fields: Sequence[str] | None = None,
        model: type[T] | None = None,
        include_lookups: bool = False,
        overlap: float = OVERLAP_SECONDS,
    ) -> AsyncChanges[T]:
        """The items that were created or updated since an earlier call. Each comes at least once.

        It does not give deleted items (see `missing`), items that have stopped matching `where`,
        or changes that update no item, such as a new title for the target of a lookup.

        Args:
            since: The `cursor` of the earlier call, or its `checkpoint`. None gives every item.
            where: It must be the same filter in every call.
            overlap: How many seconds to look back, for a write that the server saved that long
                after it stamped the item.

        Raises:
            ValidationError: The cursor is damaged, or belongs to another datastore or filter.
        """
        return AsyncChanges(
            self._scope,
            since,
            where,
            fields=fields,
            model=model,
            include_lookups=include_lookups,
            overlap=overlap,
        )

    async def missing(self, ids: Iterable[ItemOrId], *, where: Filter | None = None) -> list[str]:
        """Those of the ids whose items are deleted, or hidden from this user, in the order given.

        Args:
            where: Also give the ids of the items that do not match this filter.

        Raises:
            SearchTimeoutError: The server timed out, so an item could not be shown to be absent.
        """
        return await missing(self._scope, ids, where)

    async def partitions(self, n: int, where: Filter | None = None) -> list[Filter]:
        """`n` filters that share out the matching items, to give to one worker each.

        Every item that matches `where`, now or later, matches exactly one of them. They are ranges
        of `created_at`, so items that were created at the same instant stay together, and a
        filter may match nothing. They can be pickled.
        """
        return await partitions(self._scope, n, where)

    # Writing one item

    @overload
    async def create(self, values: Values, **options: Unpack[CreateOptions]) -> Item: ...
    @overload
    async def create(self, values: M, **options: Unpack[CreateOptions]) -> M: ...
    async def create(self, values: Any, **options: Unpack[CreateOptions]) -> Any:
        """Create an item, and give it back as it was saved.

        Args:
            values: Values by field display id, or an instance of your model.

        Raises:
            ValidationError: A field, option or value is wrong. Nothing was sent.
            OutcomeUnknownError: The reply was lost. The request was not sent again.
            PartialFailureError: The item was saved (see `item_id`), but a related write failed or
                it could not be read back.
        """
        if files := options.pop("files", None):
            return await uploads.create_with_files(self._scope, values, files, options)
        return await create(self._scope, values, options)

    async def reserve_id(self) -> str:
        """An id for an item that does not exist yet. Pass it to `create` as `item_id`."""
        return await reserve_id(self._scope)

    @overload
    async def update(
        self,
        item_or_id: Item | str,
        values: Values,
        *,
        rev_no: int | None = None,
        force: bool = False,
        exclude_unset: bool = False,
        **options: Unpack[UpdateOptions],
    ) -> Item: ...
    @overload
    async def update(
        self,
        item_or_id: Item | str,
        values: M,
        *,
        rev_no: int | None = None,
        force: bool = False,
        exclude_unset: bool = False,
        **options: Unpack[UpdateOptions],
    ) -> M: ...
    @overload
    async def update(
        self,
        item_or_id: M,
        values: M | Values | None = None,
        *,
        rev_no: int | None = None,
        force: bool = False,
        exclude_unset: bool = False,
        **options: Unpack[UpdateOptions],
    ) -> M: ...
    async def update(
        self,
        item_or_id: Any,
        values: Any = None,
        *,
        rev_no: int | None = None,
        force: bool = False,
        exclude_unset: bool = False,
        **options: Unpack[UpdateOptions],
    ) -> Any:
        """Change some of an item's values, and give it back as it was saved. `None` clears.

        With your own model only what changed is sent. `update(old, new)` compares the two;
        `update(order)` reads the item again and compares with that.

        Args:
            item_or_id: The item, which knows its revision, or its id.
            rev_no: The revision that the change is meant for.
            force: Overwrite whatever revision is there.
            exclude_unset: Of a pydantic model, write only the attributes that were set.

        Raises:
            ValidationError: A value is wrong, or there is neither a revision nor `force`.
            ConflictError: Someone else changed the item first. See `modify`.
            OutcomeUnknownError: The reply was lost. The request was not sent again.
            PartialFailureError: The item was saved, but a related write failed or it could not
                be read back.
        """
        return await update(self._scope, item_or_id, values, rev_no, force, options, exclude_unset)

    async def modify(
        self,
        item_or_id: ItemOrId,
        fn: Callable[[Item], Awaitable[Values | None] | Values | None],
        *,
        attempts: int = MODIFY_ATTEMPTS,
        **options: Unpack[UpdateOptions],
    ) -> Item:
        """Read an item, write the changes that `fn(item)` gives, and start over on a conflict.

        `fn` may run several times, so it should have no other effect. If it gives no changes,
        nothing is written. No failure but a conflict is tried again.

        Example:
            `await counters.modify(item_id, lambda item: {"Count": item["Count"] + 1})`

        Raises:
            ConflictError: Every one of the `attempts` met a conflict.
        """
        return await modify(self._scope, item_or_id, fn, attempts, options)

    @overload
    async def set_status(
        self,
        item_or_filter: Item | str,
        status: Option | str,
        *,
        force: bool = False,
        comment: str | None = None,
    ) -> Item | None: ...
    @overload
    async def set_status(
        self,
        item_or_filter: Several,
        status: Option | str,
        *,
        force: bool = False,
        comment: str | None = None,
        **options: Unpack[BulkOptions],
    ) -> BulkResult: ...
    @overload
    async def set_status(
        self,
        item_or_filter: M,
        status: Option | str,
        *,
        force: bool = False,
        comment: str | None = None,
    ) -> M | None: ...
    async def set_status(
        self,
        item_or_filter: Any,
        status: Option | str,
        *,
        force: bool = False,
        comment: str | None = None,
        **options: Unpack[BulkOptions],
    ) -> Any:
        """Move items to a status, by running the action that leads there.

        One item is returned as it was saved, or None if the action took it out of the user's
        sight. A filter or a list gives a `BulkResult`. An item that has the status already is
        skipped.

        Args:
            status: Its label, display id or internal id.
            force: Move an item even if it has changed since you read it. An id needs no `force`.
            comment: Stored in each item's history.

        Raises:
            ValidationError: No action leads there in one step, or several do. The message names
                the candidates. Nothing was written.
            ConflictError: Someone else changed the item first.
            BulkError: Not every item succeeded. Its `result` has each one's outcome.
        """
        return await statuses.set_status(
            self._scope, item_or_filter, status, force, comment, options
        )

    async def attach(
        self,
        item_or_id: ItemOrId,
        field: str,
        source: FileSource,
        *,
        filename: str | None = None,
        content_type: str | None = None,
        restricted: bool = False,
        on_progress: OnProgress | None = None,
        **options: Unpack[UpdateOptions],
    ) -> Item:
        """Upload a file, add it to those in the field, and give the item as it was saved.

        The item is read afresh, so files that others attach meanwhile are kept too. If the upload
        succeeds and the write fails, the write's error names the id of the stored file.

        Args:
            source: A path, bytes, or an open binary file, which is sent from its position.
            filename: The name to store it under. Needed if the source has none.
            content_type: The media type to store. By default it is guessed from the file name.
            restricted: Use the route on which the server checks access to the item and the field.
            on_progress: Called with the bytes sent so far and the total.

        Raises:
            ValidationError: The field holds no files, or the source cannot be read.
            OutcomeUnknownError: A reply was lost. The request was not sent again.
        """
        return await uploads.attach(
            self._scope,
            item_or_id,
            field,
            source,
            filename=filename,
            content_type=content_type,
            restricted=restricted,
            on_progress=on_progress,
            options=options,
        )

    async def delete(
        self, item_or_id: ItemOrId, *, linked_in: Sequence[str] = (), action: str | None = None
    ) -> None:
        """Delete an item. The server checks no revision.

        Args:
            linked_in: Datastores of this application whose linked items go too, 100 at the most.
            action: The internal id of the delete action to run instead of the standard one.
        """
        item_id = id_of(item_or_id)
        await send_delete(
            self._scope, item_id, await delete_options(self._scope, linked_in, action)
        )

    # Writing many items, concurrently and in no fixed order

    async def create_many(
        self,
        rows: Many[Values | ModelInstance] | TableLike,
        *,
        action: str | None = None,
        idempotent: bool = False,
        confirm_within: float = CONFIRM_SECONDS,
        **options: Unpack[BulkCreateOptions],
    ) -> BulkResult:
        """Create an item for each row. The options are those of `create`.

        A list or a table is checked whole before the first write. An iterator is read as the
        writes go, and a bad row in it fails alone. In a pandas, polars or Arrow table, `i_id`,
        `rev_no`, the status and computed columns are ignored, and NaN means empty.

        Raises:
            ValidationError: A row of a list is wrong. Nothing was written.
            BulkError: Not every row succeeded. Its `result` has each one's outcome.
        """
        return await bulk.create_many(
            self._scope, rows, action, idempotent, confirm_within, options
        )

    async def update_many(
        self,
        pairs: Many[Change] | TableLike,
        *,
        force: bool = False,
        original: TableLike | None = None,
        exclude_unset: bool = False,
        **options: Unpack[BulkUpdateOptions],
    ) -> BulkResult:
        """Update many items. An item may appear only once.

        Args:
            pairs: `(item, changes)` pairs, `(id, changes, rev_no)` triples, changed instances of
                your model, or a pandas, polars or Arrow table with `i_id` and `rev_no` columns.
                Of a table, only the cells that differ from the stored item are sent.
            force: Overwrite whatever revision is there.
            original: The table as it was read. Only the cells that differ from it are written,
                and a row with none is skipped, whatever has happened to its item. A column that
                it lacks counts as having been empty.
            exclude_unset: Of a pydantic model, write only the attributes that were set.

        Raises:
            ValidationError: A pair of a list is wrong. Nothing was written.
            BulkError: Not every pair succeeded. Its `result` has each one's outcome.
        """
        return await bulk.update_many(self._scope, pairs, force, original, exclude_unset, options)

    async def upsert_many(
        self,
        rows: Many[Values | ModelInstance] | TableLike,
        *,
        key: str | Sequence[str],
        original: TableLike | None = None,
        exclude_unset: bool = False,
        idempotent: bool = False,
        confirm_within: float = CONFIRM_SECONDS,
        **options: Unpack[BulkCreateOptions],
    ) -> BulkResult:
        """Update the item that has each row's key, or create one.

        All rows are read, checked and matched before the first write. Keys match literally, and a
        row that would change nothing is skipped. Upserts on one client that share a key take turns.
        Two clients can still both create a new key, unless the field is set to be unique.

        Args:
            rows: Mappings, items, instances of your model, or a pandas, polars or Arrow table.
            key: The display id of the key field, several for a compound key, or `"i_id"`.
            original: As in `update_many`, with the rows matched by `key`. A row whose key it
                lacks is written whole, and so is an edited row whose item is gone.
            exclude_unset: Of a pydantic model, write only the attributes that were set, and the
                key. That holds for a new item too.

        Raises:
            ValidationError: A row is wrong, or its key is empty, repeated or held by several
                items. Nothing was written.
            BulkError: Not every row succeeded. Its `result` has each one's outcome.
        """
        return await bulk.upsert_many(
            self._scope, rows, key, original, exclude_unset, idempotent, confirm_within, options
        )

    async def delete_many(
        self, ids: Many[ItemOrId], *, linked_in: Sequence[str] = (), **options: Unpack[BulkOptions]
    ) -> BulkResult:
        """Delete each item. `linked_in` is as in `delete`. An item may appear only once.

        Raises:
            ValidationError: An id of a list is empty or repeated. Nothing was deleted.
            BulkError: Not every item was deleted. Its `result` has each one's outcome.
        """
        return await bulk.delete_many(self._scope, ids, linked_in, options)

    async def delete_where(
        self, where: Filter, *, linked_in: Sequence[str] = (), **options: Unpack[BulkOptions]
    ) -> BulkResult:
        """Delete the items that match, by id. Each is checked again just before it is deleted.

        One that no longer matches is skipped. A delete carries no revision, so a change between
        that check and the delete is not noticed.

        Raises:
            ValidationError: The filter is missing or would match every item.
            BulkError: Not every item was deleted. Its `result` has each one's outcome.
        """
        return await bulk.delete_where(self._scope, where, linked_in, options)

    async def delete_by_conditions(self, where: Filter) -> None:
        """Have the server delete every match, in one request that reports no count.

        Prefer `delete_where`. This route may ignore a negation or an OR, and so delete more than
        was meant; therefore only plain conditions joined by `&` are accepted.
        """
        await delete_by_conditions(self._scope, where)

    # Importing and exporting. The file formats are many, and load on first use.

    async def import_file(
        self,
        source: CsvSource,
        *,
        key: str | Sequence[str] | None = None,
        attachments: str | os.PathLike[str] | None = None,
        idempotent: bool = False,
        confirm_within: float = CONFIRM_SECONDS,
        **options: Unpack[CsvImportOptions],
    ) -> CsvImportResult:
        """Write the rows of a CSV or TSV file, an .xlsx workbook or a JSON Lines backup.

        The content tells the format. The whole file is checked before the first write. An empty
        cell clears its field, and a time with no offset is in the client's time zone. Columns that
        cannot be written are ignored, and listed in the result's `left_alone`.

        Args:
            source: A path, bytes or an open file, of 1 GiB at most.
            key: Update the item that has the row's value in these fields, or create one. With
                `"i_id"`, a row whose item has changed since its `rev_no` fails with a conflict.
            attachments: The folder that holds a backup's files.

        Raises:
            ValidationError: Something is unknown, ambiguous or damaged. The message names the line,
                and the option that decides it. Nothing was written.
            BulkError: Not every row succeeded. Its `result` has each one's outcome and line.
        """
        call = FileImport(
            self._scope, "import_file", source, key, attachments, idempotent, confirm_within
        )
        return await call.write(options)

    async def preview_import(
        self,
        source: CsvSource,
        *,
        key: str | Sequence[str] | None = None,
        attachments: str | os.PathLike[str] | None = None,
        on_rows: Callable[[Sequence[CsvRow]], object] | None = None,
        **options: Unpack[CsvOptions],
    ) -> CsvContents:
        """A dry run of `import_file`: each row's values, and what would be done with it.

        Args:
            on_rows: Gets the rows in batches, once the whole file has passed its checks. The
                result's `rows` is then empty, so memory does not grow with the file.

        Raises:
            ValidationError: `import_file` would refuse the file.
        """
        call = FileImport(self._scope, "preview_import", source, key, attachments)
        return await call.preview(options, on_rows)

    async def read_csv(
        self,
        source: CsvSource,
        *,
        key: str | Sequence[str] | None = None,
        **options: Unpack[CsvOptions],
    ) -> CsvContents:
        """`preview_import`, for CSV and TSV only."""
        call = FileImport(self._scope, "read_csv", source, key, csv_only=True)
        return await call.preview(options)

    async def import_csv(
        self,
        source: CsvSource,
        *,
        key: str | Sequence[str] | None = None,
        idempotent: bool = False,
        confirm_within: float = CONFIRM_SECONDS,
        **options: Unpack[CsvImportOptions],
    ) -> CsvImportResult:
        """`import_file`, for CSV and TSV only."""
        call = FileImport(
            self._scope, "import_csv", source, key, None, idempotent, confirm_within, csv_only=True
        )
        return await call.write(options)

    async def export(
        self,
        target: CsvTarget,
        where: Filter | None = None,
        *,
        format: Format | None = None,
        ids: bool = False,
        attachments: str | os.PathLike[str] | None = None,
        headers: Headers = "ids",
        fields: Sequence[str] | None = None,
        order_by: str | Sequence[str] = (),
        limit: int | None = None,
        cursor_file: str | os.PathLike[str] | None = None,
        numbers: Numbers = "auto",
        encoding: str | None = None,
        on_progress: OnProgress | None = None,
    ) -> CsvExportResult:
        """Write the items that match to a CSV, TSV, Excel, JSON Lines or Parquet file.

        JSON Lines is the backup format: `import_file` restores it.

        Args:
            target: A path, which changes only if the export succeeds, or an open file, left open.
            format: By default it follows the file's suffix. An unknown suffix means CSV.
            ids: Begin with `i_id` and `rev_no`, so that an import can detect conflicts. JSON
                Lines always has them.
            attachments: A folder for the items' files. For JSON Lines only.
            headers: `"captions"` heads the columns with the names that users see.
            fields: The columns, as in `search`. By default, every field.
            cursor_file: Export only the changes since the last successful export with this file.
            numbers: For Parquet, as in `to_arrow`. With a cursor, as in `changes().to_arrow`.
            encoding: For CSV and TSV. By default UTF-8 with a byte-order mark.
            on_progress: Called after each page with the rows written and the total, if known.

        Raises:
            ValidationError: The format cannot hold a value, or that many rows.
        """
        return await export(
            self._scope,
            target,
            where,
            format=format,
            ids=ids,
            attachments=attachments,
            headers=headers,
            fields=fields,
            order_by=order_by,
            limit=limit,
            cursor_file=cursor_file,
            numbers=numbers,
            encoding=encoding,
            on_progress=on_progress,
        )

    async def export_csv(
        self,
        target: CsvTarget,
        where: Filter | None = None,
        *,
        order_by: str | Sequence[str] = (),
        fields: Sequence[str] | None = None,
        encoding: str | None = None,
        on_progress: OnProgress | None = None,
    ) -> CsvExportResult:
        """Stream a search to a file that Excel opens and `import_csv` reads back the same.

        Text that a spreadsheet would run as a formula gets an apostrophe before it.

        Args:
            target: A path, which changes only if all goes well, or an open file, left open.
            fields: The columns, as in `search`. By default, every field.
            encoding: By default UTF-8 with a byte-order mark, or a text-mode file's own.
            on_progress: Called after each page with the rows written and the total, if known.

        Raises:
            ValidationError: A character would not come back the same from `encoding`.
        """
        return await export_csv(
            self._scope,
            target,
            where,
            order_by=order_by,
            fields=fields,
            encoding=encoding,
            on_progress=on_progress,
        )

    async def search_csv(
        self, where: Filter | None = None, *, order_by: str | Sequence[str] = ()
    ) -> bytes:
        """The server's own CSV of a search, untouched, from one request.

        The vendor publishes neither its encoding nor its layout. It has no total, so a result cut
        short cannot be detected, and formulas are not defused: prefer `export_csv`.
        """
        return await search_csv(self._scope, where, order_by)
