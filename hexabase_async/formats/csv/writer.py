"""Writing CSV that an import reads back the same."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import compress, islice
from typing import Any

from ...errors import ValidationError
from ...models._codecs import codec_of
from ...models._columns import ColumnDecoder, id_columns
from ...models._schema import Row, Schema
from ...models._text import show
from ...models.fields import Field
from ..cells.folding import fold
from ..cells.formatters import formatter, place
from ..cells.formulas import protect
from ..cells.quoting import quote
from ..table.labels import may_hold_label
from ..table.stray_rows import looks_stray, may_look_stray
from ..table.writers import CellWriter, ExportLayout
from .encodings import codec_name

_INSIDE = '",;|\t\r\n'
# `ID` at the start of a file makes Excel take it for the SYLK format.
_START = r"[\s'\ufeff]|ID|(?i:sep=)"
_NEEDS_QUOTES = re.compile(rf"[{_INSIDE}]|\A(?:{_START})|\s\Z")
# In cells joined by NUL: a start or an end that may need quotes or an apostrophe.
_RISKY_EDGE = re.compile(rf"\0(?:{_START}|[-=+@－＝＋＠]|(?<=\s\0))")


class CsvWriter(CellWriter):
    """An export as CSV, with text protected from being run as a formula."""

    delimiter, is_quick = ",", True

    def __init__(self, layout: ExportLayout) -> None:
        super().__init__(layout)
        self._header = list(map(protect, layout.header))
        self._table = TableWriter(self._header, layout.encoding, delimiter=self.delimiter)
        self._start = self._table.start()
        fields = enumerate(layout.fields, len(layout.header) - len(layout.fields))
        self._worded = [index for index, field in fields if not codec_of(field).is_ordered]

    def _decoder(self, field: Field, schema: Schema) -> ColumnDecoder:
        name, write = field.display_id, formatter(field, schema)
        if codec_of(field).is_ordered:
            return ColumnDecoder(schema, name, write, list)
        return ColumnDecoder(schema, name, lambda value: _escape(write(value)), _escape_all)

    def _render(self, rows: Sequence[Row], schema: Schema, columns: list[Sequence[Any]]) -> bytes:
        if self.layout.ids:
            ids, revisions = id_columns(rows, schema)
            columns = [_escape_all(ids), ["" if n is None else str(n) for n in revisions], *columns]
        lines = list(map(self.delimiter.join, zip(*columns, strict=True)))

        def cells(index: int) -> list[str]:
            return _unquoted([column[index] for column in columns])

        for index in self._special(columns, lines) if lines else ():
            lines[index] = self._table.line(cells(index))
        chunk = self._table.lines(lines)
        if chunk is None:  # row by row, for the error that names the cell
            chunk = b"".join(
                self._table.row(cells(index), place(self.count + 2 + index, row))
                for index, row in enumerate(rows)
            )
        start, self._start = self._start, b""
        return start + chunk

    def _special(self, columns: list[Sequence[str]], lines: list[str]) -> Iterable[int]:
        """The rows that an import might not take for data, and perhaps others."""
        named = sorted(zip(self._header, columns, strict=True), key=lambda c: len(c[1][0]))
        if all(fold(name).replace('"', '""') in fold("\n".join({*cells})) for name, cells in named):
            return range(len(lines))  # one may repeat the header
        found: set[int] = set()
        if (blank := self.delimiter * (len(columns) - 1)) in lines:
            found.update(index for index, line in enumerate(lines) if line == blank)
        full = (cells for _, cells in named if all(cells) and '"' not in "".join(cells))
        has_two_cells = len([*islice(full, 2)]) == 2  # then no row is a footnote
        for cells in map(columns.__getitem__, self._worded):
            found.update(_suspect_rows(cells, labels_only=has_two_cells))
        return found


class TsvWriter(CsvWriter):
    """An export as CSV with tabs for commas."""

    delimiter = "\t"


def _suspect_rows(cells: Sequence[str], *, labels_only: bool) -> list[int]:
    """The rows whose cell may be the label of a total or, unless `labels_only`, a footnote."""
    is_suspect = may_hold_label if labels_only else may_look_stray
    distinct = list(set(cells))
    texts = distinct if labels_only else _unquoted(distinct)
    if not is_suspect("\n".join(texts)):
        return []
    suspects = set(compress(distinct, map(is_suspect, texts)))
    return [index for index, cell in enumerate(cells) if cell in suspects]


def _escape(text: str) -> str:
    text = protect(text)
    return quote(text) if _NEEDS_QUOTES.search(text) else text


def _escape_all(texts: Sequence[str]) -> Sequence[str]:
    joined = "\0" + "\0".join(texts) + "\0"
    if any(char in joined for char in _INSIDE) or _RISKY_EDGE.search(joined):
        return list(map(_escape, texts))
    return texts


def _unquoted(cells: Sequence[str]) -> list[str]:
    return [cell[1:-1].replace('""', '"') if '"' in cell else cell for cell in cells]


class TableWriter:
    """Turns rows into bytes, a batch at a time. It writes cells as they are given.

    Args:
        plain: Quote only where CSV requires it, for a reader that is not ours.
    """

    def __init__(
        self, header: Sequence[str], encoding: str, *, plain: bool = False, delimiter: str = ","
    ) -> None:
        self._header, self._plain, self._name = header, plain, codec_name(encoding)
        self._delimiter = delimiter
        self._encoder = codecs.getincrementalencoder(self._name)()
        self._needs_quotes = re.compile('[",\r\n]') if plain else _NEEDS_QUOTES

    def start(self) -> bytes:
        """The byte-order mark, if the encoding has one, and the header."""
        return self._encode(self._header, self._join(self._header), "the header")

    def row(self, cells: Sequence[str], place: str) -> bytes:
        """One row. `place` names it in an error."""
        return self._encode(cells, self.line(cells), place)

    def line(self, cells: Sequence[str]) -> str:
        """One row's text. Quotes mark a row that might be taken for a total or for spacing."""
        if not any(cells):
            return '""' + self._join(cells)
        if not self._plain and looks_stray(cells, self._header, is_last=True):
            return self._delimiter.join(map(quote, cells))
        return self._join(cells)

    def lines(self, lines: Sequence[str]) -> bytes | None:
        """The bytes of finished lines, or None if the encoding would change a character."""
        text = "\r\n".join([*lines, ""])
        if self._name.startswith("utf-8"):  # it holds everything but a lone surrogate
            with suppress(UnicodeError):
                return self._encoder.encode(text)
        return self._encoder.encode(text) if self._survives(text) else None

    def _join(self, cells: Sequence[str]) -> str:
        return self._delimiter.join(quote(c) if self._needs_quotes.search(c) else c for c in cells)

    def _encode(self, cells: Sequence[str], line: str, place: str) -> bytes:
        if self._survives(line):
            return self._encoder.encode(line + "\r\n")
        name, cell = next(
            pair for pair in zip(self._header, cells, strict=True) if not self._survives(pair[1])
        )
        lost = next((char for char in cell if not self._survives(char)), cell[0])
        raise ValidationError(
            f"{place}, column {show(name)}: {lost!r} (U+{ord(lost):04X}) in {show(cell)} would not "
            f"come back the same from {self._name}. Change the text, or use UTF-8"
        )

    def _survives(self, text: str) -> bool:
        # Encoding alone proves nothing: cp932 takes 〜 and −, and gives back ～ and －.
        try:
            return text.encode(self._name).decode(self._name) == text
        except UnicodeError:
            return False


def plain_csv(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    *,
    encoding: str = "utf-8",
    lines: Sequence[int] | None = None,
) -> bytes:
    """A plain file for a program to read: commas, CRLF, and no protection from formulas.

    Args:
        lines: For each row, the line to name in an error.

    Raises:
        ValidationError: A character would not come back the same from `encoding`.
    """
    writer = TableWriter(header, encoding, plain=True)
    return writer.start() + b"".join(
        writer.row(cells, f"line {lines[index] if lines else index + 2}")
        for index, cells in enumerate(rows)
    )
