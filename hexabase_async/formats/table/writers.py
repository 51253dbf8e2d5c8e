"""What the writers of all export formats share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from operator import itemgetter
from typing import IO, Any

from attrs import frozen

from ...models._schema import Row, Schema
from ...models.fields import Field
from ..cells.formatters import Column


@frozen
class Layout:
    """The columns of an export.

    Attributes:
        header: The name of each column, the ids included.
        ids: Whether `i_id` and `rev_no` come first.
    """

    fields: Sequence[Field]
    header: Sequence[str]
    ids: bool
    encoding: str


class Writer:
    """Turns pages of raw rows into the bytes of a file. Its methods may block.

    Attributes:
        is_quick: A page takes no I/O, and about as long as parsing it, so it needs no thread.
    """

    is_quick = False

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def expect(self, count: int) -> None:
        """Refuse an export of `count` rows if the format cannot hold them."""

    def page(self, rows: Sequence[Row], schema: Schema) -> bytes:
        """Add rows, and give the bytes that are ready. Even an empty export has one page."""
        raise NotImplementedError

    def finish(self) -> Iterator[bytes]:
        """The rest of the file."""
        return iter(())

    def close(self) -> None:
        """Remove any temporary files."""


class CellWriter(Writer):
    """A writer that makes the cells of each column, then puts them together in rows.

    Attributes:
        count: The number of rows before this page.
    """

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.count = 0
        self._schema: Schema | None = None
        self._columns: list[Column] = []

    def page(self, rows: Sequence[Row], schema: Schema) -> bytes:
        if schema is not self._schema:
            fields = [schema.fields[field.display_id] for field in self.layout.fields]
            self._schema, self._columns = schema, [self._column(f, schema) for f in fields]
        sent = _gather(rows, [field.display_id for field in self.layout.fields])
        cells = [column.cells(rows, raw) for column, raw in zip(self._columns, sent, strict=True)]
        chunk = self._render(rows, schema, cells)
        self.count += len(rows)
        return chunk

    def _column(self, field: Field, schema: Schema) -> Column:
        raise NotImplementedError

    def _render(self, rows: Sequence[Row], schema: Schema, columns: list[Sequence[Any]]) -> bytes:
        raise NotImplementedError


def _gather(rows: Sequence[Row], names: list[str]) -> list[Sequence[Any]]:
    """What the rows hold under each name, or None."""
    # The keys that every row is likely to have come in one pass. The reply's own strings are
    # used, since the parser shares them among the rows and so they are found by identity.
    usual = [key for key in rows[0] if key in names] if rows else []
    found: dict[str, Sequence[Any]] = {}
    if len(usual) > 1:
        with suppress(KeyError):
            columns = zip(*map(itemgetter(*usual), rows), strict=True)
            found = dict(zip(usual, columns, strict=True))
    return [found.get(name) or [row.get(name) for row in rows] for name in names]


def read_back(file: IO[bytes]) -> Iterator[bytes]:
    """A finished temporary file, a piece at a time."""
    file.seek(0)
    while chunk := file.read(1 << 20):
        yield chunk
