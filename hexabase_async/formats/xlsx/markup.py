"""What calamine does not tell of an .xlsx file, read from its XML.

It gives an error such as #N/A as an empty cell, which would clear a field, and 7 for a cell that
shows 007. It also sets aside memory for every cell up to the last one, however far off that is.
"""

from __future__ import annotations

import posixpath
import re
from functools import lru_cache
from typing import Literal
from xml.etree.ElementTree import Element, fromstring
from xml.parsers import expat
from zipfile import ZipFile

from attrs import Factory, define

from ...errors import ValidationError
from ..table.limits import MAX_AREA, MAX_COLUMNS

_PADDED = re.compile(r"0[-0]*0")
_DIGITS = "0123456789"
_NO_RESULT = "a formula with no saved result"
_MERGED = "part of a merged cell"
_MOST_ODD = 100_000  # merged cells that are noted


@define
class SheetNotes:
    """What is special about a sheet's cells.

    Attributes:
        width: The number of columns up to the last one with a value.
        odd: By line and column, the format of a number that is `padded` with zeros, or what a
            cell is that may seem `empty`.
    """

    width: int = 0
    odd: dict[int, dict[int, tuple[Literal["padded", "empty"], str]]] = Factory(dict)


class Package:
    """The parts of a workbook.

    Attributes:
        is_export: Whether this package wrote it.
    """

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        links = self._all("xl/_rels/workbook.xml.rels", "Relationship")
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        self._paths = {
            sheet.get("name"): posixpath.normpath(posixpath.join("/xl", targets[value]))[1:]
            for sheet in self._all("xl/workbook.xml", "sheet")
            for name, value in sheet.items()
            if name.endswith("}id") and value in targets
        }
        forms = {
            # The last section is for the numbers that no condition takes, as in a postal code.
            form.get("numFmtId"): re.sub(
                r'\A(?:\[[<>][^;]*;)*|[\\"]', "", form.get("formatCode", "")
            )
            for form in self._all("xl/styles.xml", "numFmts/{*}numFmt")
        }
        self._padded = {
            str(index): form
            for index, style in enumerate(self._all("xl/styles.xml", "cellXfs/{*}xf"))
            if _PADDED.fullmatch(form := forms.get(style.get("numFmtId"), ""))
        }
        properties = self._all("docProps/custom.xml", "property")
        self.is_export = any(entry.get("name") == "hexabase-async" for entry in properties)

    def notes(self, sheet: str) -> SheetNotes:
        """Read a sheet through. Refuses one whose values span more cells than the limit."""
        with self._archive.open(self._paths[sheet]) as file:
            scan = _Scan(sheet, self._padded)
            scan.parser.ParseFile(file)
        return scan.notes

    def _all(self, part: str, path: str) -> list[Element]:
        if part not in self._archive.namelist():
            return []
        return fromstring(self._archive.read(part)).findall(f".//{{*}}{path}")


class _Scan:
    """Follows a sheet's elements. Most cells need no more than their position noted."""

    def __init__(self, name: str, padded: dict[str, str]) -> None:
        self.notes = SheetNotes()
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self._name, self._padded = name, padded
        self._cell: dict[str, str] = {}
        self._line, self._column, self._height, self._merged = 0, -1, 0, 0

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if ":" in tag:
            tag = tag.rpartition(":")[2]
        if tag == "c":
            self._cell = attributes
            if reference := attributes.get("r"):
                self._line, self._column = _position(reference)
            else:
                self._column += 1
        elif tag in ("v", "is", "f"):
            if self._column >= self.notes.width or self._line > self._height:
                self._grow()
            kind = self._cell.get("t", "n")
            if kind == "e" and tag == "v":
                self.parser.CharacterDataHandler = self._error
            elif kind != "str" and tag == "f":
                self._note("empty", _NO_RESULT)
            elif kind == "n" and (form := self._padded.get(self._cell.get("s", ""))):
                self._note("padded", form)
        elif tag == "row":
            self._line, self._column = int(attributes.get("r", self._line + 1)), -1
        elif tag == "mergeCell":
            self._merge(attributes["ref"])

    def _grow(self) -> None:
        self._height = max(self._height, self._line)
        self.notes.width = width = max(self.notes.width, self._column + 1)
        if self._height * width > MAX_AREA or width > MAX_COLUMNS:
            raise ValidationError(
                f"line {self._line}: the sheet {self._name!r} reaches {self._height:,} rows by "
                f"{width:,} columns, and the limit is {MAX_AREA:,} cells. Delete any stray values "
                "far from the table, or save the sheet as CSV UTF-8"
            )

    def _error(self, text: str) -> None:
        self.parser.CharacterDataHandler = None
        self._note("empty", text)

    def _note(self, kind: Literal["padded", "empty"], text: str) -> None:
        self.notes.odd.setdefault(self._line, {})[self._column] = (kind, text)

    def _merge(self, reference: str) -> None:
        """Only the first row of merged cells has their value, though all seem to have it."""
        first, _, last = reference.partition(":")
        (top, self._column), (bottom, _) = _position(first), _position(last or first)
        lines = range(top + 1, min(bottom, self._height) + 1)[: _MOST_ODD - self._merged]
        self._merged += len(lines)
        for line in lines if self._column < self.notes.width else ():
            self._line = line
            self._note("empty", _MERGED)


def _position(reference: str) -> tuple[int, int]:
    """The line, from 1, and the column, from 0, of a reference such as C7."""
    letters = reference.rstrip(_DIGITS)
    return int(reference[len(letters) :]), _column(letters)


@lru_cache(maxsize=MAX_COLUMNS)
def _column(letters: str) -> int:
    number = 0
    for letter in letters[:8].upper():
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1
