"""Reading a JSON Lines backup against a datastore's schema. `writer` describes the format."""

from __future__ import annotations

import codecs
import io
import json
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from pathlib import Path, PureWindowsPath
from typing import IO, Any, NamedTuple, NoReturn

from ..._messages import message_of, option
from ...errors import ValidationError
from ...models._choices import UnknownName
from ...models._codecs import codec_of, is_internal_id, write_text
from ...models._derived import why_derived
from ...models._schema import Schema
from ...models._text import show
from ...models.fields import Field, FileRef, ItemRef, UserRef
from ..table.column_names import ID_COLUMNS
from ..table.headers import NO_SUCH_FIELD, OR_IGNORE
from ..table.limits import MAX_CELL
from ..table.refusals import Problems
from ..table.sheet import NumberedRows
from .writer import FORMAT, OPTIONS, why_not_restored

_BATCH_ROWS, _BATCH_CHARACTERS = 1000, 2_000_000
_MOST_DEPTH = 50
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?")
_REVISION = re.compile(r"([0-9]{1,15})(?:\.0)?")  # pandas writes 3.0
_MEDIA_TYPE = re.compile(r"[\w.+-]+/[\w.+-]+(?:;[ -~]*)?", re.ASCII)


class SavedFile(NamedTuple):
    """An attachment, and where its copy is.

    Attributes:
        id: Its id when it was saved.
        kept: The id of a stored file that is the same, so that it needs no upload.
    """

    path: Path
    name: str
    size: int
    content_type: str | None
    id: str | None
    kept: str | None = None


class BackupReader:
    """Checks every line of a file. Its methods block.

    Args:
        options: Those of an import. It heeds `columns`, `skip_lines` and `unknown_columns`.
        keys: Fields that are read even if they cannot be written.
        folder: Where the attachments are.

    Attributes:
        columns: For each key that was read, the display id of its field.
        ignored: For each other key, the reason.
        lines: The line of each `i_id`.
    """

    def __init__(
        self, schema: Schema, options: Mapping[str, Any], keys: Collection[str], folder: Path | None
    ) -> None:
        self._schema, self._keys, self._folder = schema, keys, folder
        self._given: Mapping[str, str | None] = options.get("columns") or {}
        self._skip_lines = set(options.get("skip_lines") or ())
        self._ignores_unknown = options.get("unknown_columns") == "ignore"
        self._fields: dict[str, Field | None] = {}
        self._unknown: set[str] = set()
        self.problems = Problems()
        self.columns: dict[str, str] = {}
        self.ignored: dict[str, str] = {}
        self.lines: dict[str, int] = {}

    def rows(self, file: IO[bytes]) -> Iterator[NumberedRows]:
        """The lines in batches, until one is wrong. Then it reads on, and raises with all problems.

        A row has `i_id`, `rev_no` and the values as a write takes them: users and lookups are ids.
        But a status is its internal id, and files are `SavedFile`s.
        """
        self._folder = self._folder and self._folder.resolve()
        for batch in self._batches(file):
            if not self.problems:
                yield batch
        self.problems.check()
        self._check_keys()

    def _check_keys(self) -> None:
        for key in self._given.keys() - self._fields.keys():
            reason = f" names {show(key)}, which no line of the file has"
            raise ValidationError(option("columns") + reason)
        if not self.columns and self._fields:
            raise ValidationError("no key of the file names a field that can be written")

    def refuse_field(self, line: int, name: str, reason: str) -> None:
        """Note a problem with the value that a line has for a field."""
        self._refuse(line, next(k for k, read in self.columns.items() if read == name), reason)

    def _refuse(self, line: int, key: str | None, reason: str) -> None:
        """Note a problem with one key or a whole line, and the option that overrides it."""
        place = f"line {line}: " if key is None else f"line {line}, key {show(key)}: "
        advice = "To leave the line out, give " + option("skip_lines", [line])
        if key is not None:
            advice = "To leave the field out, give " + option("columns", {key: None})
        stop = " " if reason.endswith("?") else ". "
        self.problems.add(line, place + reason.rstrip(".") + stop + advice)

    def _batches(self, file: IO[bytes]) -> Iterator[NumberedRows]:
        batch: NumberedRows = []
        size = 0
        for number, text in _lines(file, self.problems):
            if number in self._skip_lines or not text.strip():
                continue
            try:
                batch.append((number, self._row(number, _parse(text))))
            except ValueError as error:
                if text.strip() == "{":  # the other lines would only say the same
                    self.problems.add(number, f"line {number}: {error}")
                    break
                self._refuse(number, None, message_of(error))
            size += len(text)
            if batch and (len(batch) >= _BATCH_ROWS or size >= _BATCH_CHARACTERS):
                yield batch
                batch, size = [], 0
        if batch:
            yield batch

    def _row(self, line: int, given: dict[str, Any]) -> dict[str, Any]:
        if (version := given.get(FORMAT, 1)) != 1:
            raise ValueError(
                f"it is in format {show(version)}, and this version reads format 1. "
                "Upgrade hexabase-async"
            )
        ids, values = self._ids(line, given), dict[str, Any]()
        exact = options if isinstance(options := given.get(OPTIONS), dict) else {}
        for key, value in given.items():
            if key not in self._fields:
                self._fields[key] = self._field(line, key)
            if (field := self._fields[key]) is None:
                continue
            try:
                if field.display_id in values:
                    raise ValueError(f"field {field.display_id!r} is given twice")
                typed = self._value(field, value, exact.get(key))
                if typed or not codec_of(field).is_status:  # a status cannot be cleared
                    values[field.display_id] = typed
            except (ValueError, OverflowError, UnknownName) as error:
                self._refuse(line, key, message_of(error))
        if self._unknown:
            self._require_something_left(given)
        return dict(zip(ID_COLUMNS, ids, strict=True)) | values

    def _require_something_left(self, given: dict[str, Any]) -> None:
        """Refuse a line that ignoring unknown keys would turn into an empty item."""
        keys = given.keys() - {FORMAT, OPTIONS}
        filled = {key for key in keys if given[key] not in (None, "", [])}
        if keys and (filled or keys) <= self._unknown:
            raise ValueError("it has values only under keys that name no field")

    def _ids(self, line: int, given: dict[str, Any]) -> tuple[str | None, int | None]:
        item_id, rev_no = (None if key in self._given else given.get(key) for key in ID_COLUMNS)
        if not (item_id is None or (isinstance(item_id, str) and item_id.isprintable())):
            raise ValueError(f"i_id must be an item's id, not {show(item_id)}")
        revision = _REVISION.fullmatch(str(rev_no))
        if not (rev_no is None or revision):
            raise ValueError(f"rev_no must be a whole number, not {show(rev_no)}")
        if item_id and (first := self.lines.setdefault(item_id, line)) != line:
            raise ValueError(f"its i_id is also that of line {first}")
        return item_id or None, int(revision[1]) if revision else None

    def _field(self, line: int, key: str) -> Field | None:
        """The field that a key is read into. It is asked once for each key."""
        name = self._given.get(key, key)
        if name is None:
            self.ignored[key] = "it is left out by " + option("columns")
            return None
        is_ours = key in ID_COLUMNS or key.startswith("$")
        if is_ours and key not in self._given and key not in self._schema.fields:
            return None
        try:
            field = self._schema.field(name)
        except UnknownName as error:
            if key not in self._given and (reason := why_derived(key, self._schema)):
                self.ignored[key] = reason
            elif self._ignores_unknown and key not in self._given:
                self.ignored[key] = NO_SUCH_FIELD
                self._unknown.add(key)
            else:
                advice = " Name its field with " + option("columns", {key: ...})
                advice += ", or leave it out with " + option("columns", {key: None})
                advice += "" if key in self._given else OR_IGNORE
                self.problems.add(line, f"line {line}, key {show(key)}: {error}" + advice)
            return None
        reason = why_not_restored(field, files=self._folder is not None)
        if reason and field.display_id not in self._keys:
            self.ignored[key] = reason
            return None
        self.columns[key] = field.display_id
        return field

    def _value(self, field: Field, value: Any, exact: Any) -> Any:
        codec = self._schema.codecs[field.display_id]
        if codec.refers_to is FileRef:
            return list(filter(None, map(self._file, _listed(value))))
        if value is None or value == "":
            return None
        if codec.has_options:
            return self._options(field, value, exact)
        if codec.refers_to is UserRef:
            return list(filter(None, (self._user(field, user) for user in _listed(value))))
        if codec.refers_to is ItemRef:
            return self._item(field, value)
        if _depth(value) > _MOST_DEPTH:
            raise ValueError("the value is nested too deeply")
        if codec.is_number and isinstance(value, str) and _NUMBER.fullmatch(value):
            value = Decimal(value)  # as programs write a number that a float would round
        elif codec.is_day and isinstance(value, str):
            value = value.replace("/", "-")
        written = self._schema.encode_value(field, value)
        return codec.read(written) if codec.is_ordered else value

    def _item(self, field: Field, reference: Any) -> str | None:
        return _id_of(reference, "item")

    def _user(self, field: Field, reference: Any) -> str | None:
        return _id_of(reference, "user")

    def _options(self, field: Field, value: Any, exact: Any) -> Any:
        if not codec_of(field).is_list:
            name = self._option(field, value, exact)
            is_status = name and codec_of(field).is_status
            return self._schema.choices[field.display_id].find(name).id if is_status else name
        labels = _listed(value)
        ids = exact if isinstance(exact, list) and len(exact) == len(labels) else None
        names = (self._option(field, label, ids and ids[i]) for i, label in enumerate(labels))
        return [name for name in names if name is not None]

    def _option(self, field: Field, label: Any, exact: Any) -> str | None:
        """A name that a write accepts. A backup holds labels, so a label outranks an id."""
        choices = self._schema.choices[field.display_id]
        if isinstance(label, str) and not choices.knows(label):
            label = unicodedata.normalize("NFC", label)  # macOS can split ギ in two
        found = [option for option in field.options if option.label == label]
        if len(found) > 1 and exact:
            found = [option for option in found if exact in (option.display_id, option.id)]
        with suppress(ValueError):
            choices.find(label)
            return str(label)
        return found[0].id if len(found) == 1 else choices.find(label).id

    def _file(self, entry: Any) -> SavedFile | None:
        assert self._folder is not None
        place = entry.get("path") if isinstance(entry, dict) else None
        if not isinstance(place, str) or not place:
            raise ValueError(
                "the backup has no copy of its file. Export again with "
                + option("attachments")
                + ", or import without it"
            )
        parts = PureWindowsPath(place)  # which knows both separators, and drives
        try:
            path = self._folder.joinpath(*parts.parts).resolve()
            if parts.anchor or ".." in parts.parts or not path.is_relative_to(self._folder):
                raise ValueError(f"the path {show(place)} leads outside the folder of attachments")
            if not path.is_file():
                raise ValueError(f"the folder of attachments has no file {show(place)}")
            with path.open("rb") as file:
                size = file.seek(0, io.SEEK_END)
        except (OSError, RuntimeError) as error:  # the second is a loop of links
            cause = getattr(error, "strerror", None) or error
            raise ValueError(f"cannot read {show(place)}: {cause}") from None
        if entry.get("size") not in (None, size):
            raise ValueError(
                f"{show(place)} has {size:,} bytes, and the backup says {show(entry['size'])}. "
                "If you replaced the file on purpose, remove its size from the line"
            )
        name, kind = entry.get("name") or path.name, entry.get("content_type")
        if not write_text(name).strip():
            raise ValueError("the file's name is blank")
        is_type = isinstance(kind, str) and _MEDIA_TYPE.fullmatch(kind)
        return SavedFile(path, name, size, kind if is_type else None, entry.get("id"))


def _lines(file: IO[bytes], problems: Problems) -> Iterator[tuple[int, str]]:
    """The lines with their numbers, until there are too many problems."""
    is_wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)  # as PowerShell saves
    file.seek(0)
    text = io.TextIOWrapper(file, "utf-16" if is_wide else "utf-8", "surrogateescape")
    number, problem = 0, None
    try:
        while not (problem or problems.is_full):
            number += 1
            line = text.readline(MAX_CELL + 1)
            if not line:
                break
            if len(line.rstrip("\n")) > MAX_CELL:
                problem = f"it is longer than {MAX_CELL:,} characters, which is the limit"
            else:
                line.encode()
                yield number, line.removeprefix("\ufeff")
    except UnicodeError:
        problem = "it is not valid UTF-8, which JSON Lines must be. Save the file as UTF-8"
    finally:
        with suppress(ValueError):  # an abandoned reader outlives the file
            text.detach()
    if problem:
        problems.add(number, f"line {number}: {problem}")


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise ValueError(f"the key {show(key)} comes twice")
            seen.add(key)
    return found


def _no_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not JSON; write null for no value")


def _integer(digits: str) -> int:
    if len(digits) > 400:
        raise OverflowError
    return int(digits)


_DECODER = json.JSONDecoder(
    object_pairs_hook=_unique, parse_float=Decimal, parse_int=_integer, parse_constant=_no_constant
)


def _parse(text: str) -> dict[str, Any]:
    if text.lstrip().startswith(("```", "//", "#")):
        kind = "a Markdown code fence" if "```" in text else "a comment"
        raise ValueError(f"it is {kind}, not JSON")
    if text.endswith("\0"):
        raise ValueError("it is padded with NUL bytes, so check that no lines are missing")
    try:
        found = _DECODER.decode(text)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"it is not JSON at character {error.pos + 1}: {error.msg}. Each line must hold one "
            "whole object; the file may be cut short, or indented"
        ) from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    except ArithmeticError:
        raise ValueError("a number in it is out of range") from None
    if not isinstance(found, dict) or not found:
        raise ValueError(f"expected an object with an item's fields, not {show(found)}")
    return found


def _listed(value: Any) -> list[Any]:
    if value is None or isinstance(value, list):
        return value or []
    raise ValueError(f"expected a list, not {show(value)}")


def _id_of(reference: Any, kind: str) -> str:
    found = reference.get("id") if isinstance(reference, dict) else reference
    if not is_internal_id(found):
        raise ValueError(
            f"the {kind} {show(reference)} has no id, and a name is never matched. Export again "
            "with this version"
        )
    return str(found)


def _depth(value: Any) -> int:
    level, depth = [value], 0
    while level := [
        member
        for outer in level
        if isinstance(outer, dict | list)
        for member in (outer.values() if isinstance(outer, dict) else outer)
    ]:
        depth += 1
    return depth
