"""Writing Parquet, with the columns that `to_arrow` gives."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence

from ...models._extras import require
from ...models._schema import Row, Schema
from ..table.writers import ExportLayout, ExportWriter, read_back
from .arrow import TableBuilder


class ParquetWriter(ExportWriter):
    """An export as Parquet. The table is held in memory: its last number can change a type."""

    def __init__(self, layout: ExportLayout) -> None:
        super().__init__(layout)
        require("pyarrow", "arrow")
        self._builder: TableBuilder | None = None

    def page(self, rows: Sequence[Row], schema: Schema) -> bytes:
        layout = self.layout
        self._builder = self._builder or TableBuilder(
            schema, layout.names, ids=layout.ids, numbers=layout.numbers, steady=layout.steady
        )
        self._builder.add(rows, schema)
        return b""

    def finish(self) -> Iterator[bytes]:
        assert self._builder is not None
        table = self._builder.table().rename_columns(list(self.layout.header))
        with tempfile.TemporaryFile() as file:
            require("pyarrow.parquet", "arrow").write_table(table, file)
            yield from read_back(file)
