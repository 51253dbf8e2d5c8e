"""The blocking face of `resources.datastore`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack, overload

from ..models.items import Item
from ..resources._base import Values
from ..resources.datastore import AsyncDatastore
from ..resources.items.writes import CreateOptions, M, UpdateOptions
from ._facade import Facade, blocking, paged
from .actions import Actions
from .attachments import Attachments
from .histories import Histories
from .imports import Imports
from .links import Links
from .schema import SchemaEditor


class Datastore(Facade[AsyncDatastore]):
    """One datastore. A handle is cheap and does no I/O: get it from `hx.datastore(app, id)`."""

    search = paged(AsyncDatastore.search)
    fields = blocking(AsyncDatastore.fields)
    count = blocking(AsyncDatastore.count)
    get = blocking(AsyncDatastore.get)
    get_many = blocking(AsyncDatastore.get_many)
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
    read_csv = blocking(AsyncDatastore.read_csv)
    import_csv = blocking(AsyncDatastore.import_csv)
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
            **options: Unpack[UpdateOptions],
        ) -> Item: ...
        @overload
        def update(
            self,
            item_or_id: M,
            values: M | Values | None = None,
            *,
            rev_no: int | None = None,
            force: bool = False,
            **options: Unpack[UpdateOptions],
        ) -> M: ...
        @overload
        def update(
            self,
            item_or_id: Item | str,
            values: M,
            *,
            rev_no: int | None = None,
            force: bool = False,
            **options: Unpack[UpdateOptions],
        ) -> M: ...
        def update(self, item_or_id: Any, values: Any = None, **options: Any) -> Any: ...

    else:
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
