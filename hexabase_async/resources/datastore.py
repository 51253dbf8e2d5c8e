"""The datastore handle."""

from __future__ import annotations

from .actions import AsyncActions
from .attachments import AsyncAttachments
from .histories import AsyncHistories
from .imports import AsyncImports
from .items.csv import CsvTransfers
from .items.files import FileTransfers
from .links import AsyncLinks
from .schema import AsyncSchemaEditor


class AsyncDatastore(CsvTransfers, FileTransfers):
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
