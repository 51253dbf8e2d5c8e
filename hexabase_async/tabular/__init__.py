"""CSV as people save it, and as spreadsheets open it. Nothing here does I/O."""

from .reader import Table, read_table
from .records import Record, fold
from .writer import write_table

__all__ = ["Record", "Table", "fold", "read_table", "write_table"]
