"""What the writers of all export formats share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import IO, Any

from attrs import frozen

from ...models._columns import ColumnDecoder, sent_texts
from ...models._data import Numbers
from ...models._schema import Row, Schema
from ...models.fields import Field


@frozen
class ExportLayout:
    """The columns of an export.

    Attributes:
        header: The name of each column, the ids included.
        ids: Whether `i_id` and `rev_no` come first.
        steady: No column's type depends on the rows.
    """

    fields: Sequence[Field]
    header: Sequence[str]
    ids: bool
    encoding: str
    numbers: Numbers = "auto"
    steady: bool = False

    @property
    def names(self) -> list[str]:
        """The display ids of the fields."""
        return [field.display_id for field in self.fields]


class ExportWriter:
    """Turns pages of raw rows into the bytes of a file. Its methods may block.

    Attributes:
        is_quick: A page takes no I/O, and about as long as parsing it, so it needs no thread.
    """

    is_quick = False

    def __init__(self, layout: ExportLayout) -> None:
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


class CellWriter(ExportWriter):
    """A writer that makes the cells of each column, then puts them together in rows.

    Attributes:
        count: The number of rows before this page.
    """

    def __init__(self, layout: ExportLayout) -> None:
        super().__init__(layout)
        self.count = 0
        self._schema: Schema | None = None
        self._decoders: list[ColumnDecoder] = []

    def page(self, rows: Sequence[Row], schema: Schema) -> bytes:
        names = self.layout.names
        if schema is not self._schema:
            self._schema = schema
            self._decoders = [self._decoder(schema.fields[name], schema) for name in names]
        sent = zip(self._decoders, sent_texts(rows, schema, names), strict=True)
        cells = [decoder.read(rows, texts) for decoder, texts in sent]
        chunk = self._render(rows, schema, cells)
        self.count += len(rows)
        return chunk

    def _decoder(self, field: Field, schema: Schema) -> ColumnDecoder:
        raise NotImplementedError

    def _render(self, rows: Sequence[Row], schema: Schema, columns: list[Sequence[Any]]) -> bytes:
        raise NotImplementedError


def read_back(file: IO[bytes]) -> Iterator[bytes]:
    """A finished temporary file, a piece at a time."""
    file.seek(0)
    while chunk := file.read(1 << 20):
        yield chunk
