"""Writing Parquet, with the columns that `to_arrow` gives."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence

from ...errors import ValidationError
from ...models._extras import require
from ...models._schema import Row, Schema
from ..table.writers import Layout, Writer, read_back
from .arrow import Columns


class ParquetWriter(Writer):
    """An export as Parquet. The table is held in memory: its last number can change a type."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        require("pyarrow", "arrow")
        self._columns: Columns | None = None

    def page(self, rows: Sequence[Row], schema: Schema) -> bytes:
        if self._columns is None:
            names = [field.display_id for field in self.layout.fields]
            self._columns = Columns(schema, names, ids=self.layout.ids)
        self._columns.add(rows, schema)
        return b""

    def finish(self) -> Iterator[bytes]:
        assert self._columns is not None
        try:
            table = self._columns.table().rename_columns(list(self.layout.header))
        except ValidationError as error:  # too many digits; its advice is for frames
            cause = str(error).partition(" Pass numbers=")[0]
            raise ValidationError(
                f"{cause} Leave the field out with fields=, or use another format"
            ) from None
        with tempfile.TemporaryFile() as file:
            require("pyarrow.parquet", "arrow").write_table(table, file)
            yield from read_back(file)
