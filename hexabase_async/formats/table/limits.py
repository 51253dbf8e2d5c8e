"""How large an imported file may be."""

from __future__ import annotations

MAX_FILE = 1 << 30  # bytes; for a workbook, unpacked
MAX_CELL = 5_000_000  # characters, in one cell and in one row of text
MAX_COLUMNS = 16_384  # as in a spreadsheet
MAX_AREA = 30_000_000  # cells from a sheet's first value to its last, which are all held in memory
