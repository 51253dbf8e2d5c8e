"""The blocking faces of `resources.datastore`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, Unpack, overload

from typing_extensions import TypeVar

from ..models.bulk import BulkResult
from ..models.fields import Option
from ..models.items import Item
from ..resources.base import Values
from ..resources.datastore.actions import AsyncActions
from ..resources.datastore.attachments import AsyncAttachments
from ..resources.datastore.handle import AsyncDatastore, M, Several
from ..resources.datastore.histories import AsyncHistories
from ..resources.datastore.importing.jobs import AsyncImports
from ..resources.datastore.links import AsyncLinks
from ..resources.datastore.schema_editor import AsyncSchemaEditor
from ..resources.items.bulk_run import BulkOptions
from ..resources.items.change_feed import AsyncChanges
from ..resources.items.options import CreateOptions, UpdateOptions
from .facade import Facade, blocking, wrapping
from .pager import Pulled, paged

T = TypeVar("T")
R = TypeVar("R", default=Item)
P = ParamSpec("P")


class Changes(Facade[AsyncChanges[T]], Generic[T]):
    """The blocking form of `AsyncChanges`."""

    def __iter__(self) -> Iterator[T]:
        return Pulled(self._portal, self._async._batches())

    @property
    def cursor(self) -> str:
        """The `since` for the next call. It is ready after you have read the last change."""
        return self._async.cursor

    @property
    def checkpoint(self) -> str:
        """A `since` that goes on from where the latest iteration has got to."""
        return self._async.checkpoint

    def all(self) -> list[T]:
        """Every change, in a list."""
        return self._portal.call(self._async.all)

    to_arrow = blocking(AsyncChanges.to_arrow)
    to_pandas = blocking(AsyncChanges.to_pandas)
    to_polars = blocking(AsyncChanges.to_polars)


def _changes(
    method: Callable[Concatenate[AsyncDatastore, P], AsyncChanges[R]],
) -> Callable[Concatenate[Facade[AsyncDatastore], P], Changes[R]]:
    return wrapping(method, Changes)


class Datastore(Facade[AsyncDatastore]):
    """One datastore. A handle is cheap and does no I/O: get it from `hx.datastore(app, id)`."""

    search = paged(AsyncDatastore.search)
    changes = _changes(AsyncDatastore.changes)
    fields = blocking(AsyncDatastore.fields)
    count = blocking(AsyncDatastore.count)
    get = blocking(AsyncDatastore.get)
    get_many = blocking(AsyncDatastore.get_many)
    missing = blocking(AsyncDatastore.missing)
    partitions = blocking(AsyncDatastore.partitions)
    details = blocking(AsyncDatastore.details)
    reserve_id = blocking(AsyncDatastore.reserve_id)
    modify = blocking(AsyncDatastore.modify)
    delete = blocking(AsyncDatastore.delete)
    delete_where = blocking(AsyncDatastore.delete_where)
    delete_by_conditions = blocking(AsyncDatastore.delete_by_conditions)
    create_many = blocking(AsyncDatastore.create_many)
    update_many = blocking(AsyncDatastore.update_many)
    upsert_many = blocking(AsyncDatastore.upsert_many)
    delete_many = blocking(AsyncDatastore.delete_many)
    import_file = blocking(AsyncDatastore.import_file)
    preview_import = blocking(AsyncDatastore.preview_import)
    read_csv = blocking(AsyncDatastore.read_csv)
    import_csv = blocking(AsyncDatastore.import_csv)
    export = blocking(AsyncDatastore.export)
    export_csv = blocking(AsyncDatastore.export_csv)
    search_csv = blocking(AsyncDatastore.search_csv)
    attach = blocking(AsyncDatastore.attach)

    if TYPE_CHECKING:  # a ParamSpec cannot carry overloads

        @overload
        def create(self, values: Values, **options: Unpack[CreateOptions]) -> Item: ...
        @overload
        def create(self, values: M, **options: Unpack[CreateOptions]) -> M: ...
        def create(self, values: Any, **options: Any) -> Any: ...

        @overload
        def update(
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
        def update(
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
        def update(
            self,
            item_or_id: M,
            values: M | Values | None = None,
            *,
            rev_no: int | None = None,
            force: bool = False,
            exclude_unset: bool = False,
            **options: Unpack[UpdateOptions],
        ) -> M: ...
        def update(self, item_or_id: Any, values: Any = None, **options: Any) -> Any: ...

        @overload
        def set_status(
            self,
            item_or_filter: Item | str,
            status: Option | str,
            *,
            force: bool = False,
            comment: str | None = None,
        ) -> Item | None: ...
        @overload
        def set_status(
            self,
            item_or_filter: Several,
            status: Option | str,
            *,
            force: bool = False,
            comment: str | None = None,
            **options: Unpack[BulkOptions],
        ) -> BulkResult: ...
        @overload
        def set_status(
            self,
            item_or_filter: M,
            status: Option | str,
            *,
            force: bool = False,
            comment: str | None = None,
        ) -> M | None: ...
        def set_status(self, item_or_filter: Any, status: Any, **options: Any) -> Any: ...

    else:
        set_status = blocking(AsyncDatastore.set_status)
        create = blocking(AsyncDatastore.create)
        update = blocking(AsyncDatastore.update)

    @property
    def actions(self) -> Actions:
        """Status changes and other actions."""
        return Actions(self._async.actions, self._portal)

    @property
    def links(self) -> Links:
        """Links between items."""
        return Links(self._async.links, self._portal)

    @property
    def histories(self) -> Histories:
        """Histories and comments."""
        return Histories(self._async.histories, self._portal)

    @property
    def attachments(self) -> Attachments:
        """The files of items."""
        return Attachments(self._async.attachments, self._portal)

    @property
    def imports(self) -> Imports:
        """The server's own CSV import jobs."""
        return Imports(self._async.imports, self._portal)

    @property
    def schema(self) -> SchemaEditor:
        """The settings of fields and their options."""
        return SchemaEditor(self._async.schema, self._portal)


class Actions(Facade[AsyncActions]):
    """The blocking form of `AsyncActions`."""

    list = blocking(AsyncActions.list)
    list_create = blocking(AsyncActions.list_create)
    list_update = blocking(AsyncActions.list_update)
    form = blocking(AsyncActions.form)
    execute = blocking(AsyncActions.execute)
    execute_by_id = blocking(AsyncActions.execute_by_id)
    execute_many = blocking(AsyncActions.execute_many)


class Links(Facade[AsyncLinks]):
    """The blocking form of `AsyncLinks`."""

    list = blocking(AsyncLinks.list)
    add = blocking(AsyncLinks.add)
    replace = blocking(AsyncLinks.replace)
    remove = blocking(AsyncLinks.remove)
    remove_all = blocking(AsyncLinks.remove_all)
    rebuild = blocking(AsyncLinks.rebuild)
    rebuild_keys = blocking(AsyncLinks.rebuild_keys)
    stale_keys = blocking(AsyncLinks.stale_keys)


class Histories(Facade[AsyncHistories]):
    """The blocking form of `AsyncHistories`."""

    list = paged(AsyncHistories.list)
    count_unread = blocking(AsyncHistories.count_unread)
    comment = blocking(AsyncHistories.comment)
    update_comment = blocking(AsyncHistories.update_comment)
    delete_comment = blocking(AsyncHistories.delete_comment)


class Attachments(Facade[AsyncAttachments]):
    """The files of a datastore's items. See `AsyncAttachments`."""

    list = blocking(AsyncAttachments.list)
    upload = blocking(AsyncAttachments.upload)
    download = blocking(AsyncAttachments.download)
    download_all = blocking(AsyncAttachments.download_all)
    read = blocking(AsyncAttachments.read)
    remove = blocking(AsyncAttachments.remove)
    discard = blocking(AsyncAttachments.discard)


class Imports(Facade[AsyncImports]):
    """The server's import job: one upload for a large file, with less to tell of each row."""

    upsert = blocking(AsyncImports.upsert)
    append = blocking(AsyncImports.append)
    replace = blocking(AsyncImports.replace)
    wait = blocking(AsyncImports.wait)


class SchemaEditor(Facade[AsyncSchemaEditor]):
    """The blocking form of `AsyncSchemaEditor`."""

    field = blocking(AsyncSchemaEditor.field)
    statuses = blocking(AsyncSchemaEditor.statuses)
    search_fields = blocking(AsyncSchemaEditor.search_fields)
    create_field = blocking(AsyncSchemaEditor.create_field)
    update_field = blocking(AsyncSchemaEditor.update_field)
    delete_field = blocking(AsyncSchemaEditor.delete_field)
    add_options = blocking(AsyncSchemaEditor.add_options)
    update_options = blocking(AsyncSchemaEditor.update_options)
    delete_options = blocking(AsyncSchemaEditor.delete_options)
    next_number = blocking(AsyncSchemaEditor.next_number)
