"""The formats of an export, and choosing one by a file's name."""

from __future__ import annotations

import warnings
from pathlib import PurePath

from .._messages import Message, option
from ..errors import ValidationError
from ..models._data import require_numbers
from ..models._text import show, suggest
from .csv.encodings import codec_name
from .csv.writer import CsvWriter, TsvWriter
from .frames.parquet import ParquetWriter
from .jsonl.writer import JsonLinesWriter
from .table.writers import ExportWriter
from .xlsx.writer import XlsxWriter

WRITERS: dict[str, type[ExportWriter]] = {
    "csv": CsvWriter,
    "tsv": TsvWriter,
    "xlsx": XlsxWriter,
    "jsonl": JsonLinesWriter,
    "parquet": ParquetWriter,
}
BINARY = ("xlsx", "parquet")

_SUFFIXES = {f".{name}": name for name in WRITERS} | {".ndjson": "jsonl"}


def choose_format(name: str | None, given: str | None) -> str:
    """The format that is given, or else that of the file's suffix, or else CSV."""
    if given is None:
        suffix = PurePath(name or "").suffix.lower()
        if suffix == ".json":
            advice = "For JSON Lines, end its name in .jsonl or give " + option("format", "jsonl")
            warnings.warn(Message(f"{show(name)} is written as CSV", advice=advice), stacklevel=4)
        return _SUFFIXES.get(suffix, "csv")
    if not isinstance(given, str) or given not in WRITERS:
        raise ValidationError(f"there is no format {show(given)}. {suggest(given, WRITERS)}")
    return given


def check_export_options(
    form: str, encoding: str | None, headers: str, numbers: str, attachments: object
) -> None:
    """Refuse an option that the format has no use for."""
    require_numbers(numbers)
    if encoding is not None and codec_name(encoding) != "utf-8" and form not in ("csv", "tsv"):
        raise ValidationError(
            f"{form} is always UTF-8; " + option("encoding") + " is for CSV and TSV"
        )
    if headers != "ids" and form == "jsonl":
        raise ValidationError(
            "the keys of jsonl are always display ids; leave out " + option("headers")
        )
    if numbers != "auto" and form != "parquet":
        raise ValidationError(f"{form} keeps every digit; " + option("numbers") + " is for Parquet")
    if attachments is not None and form != "jsonl":
        raise ValidationError(
            option("attachments")
            + " is for a backup: end the file's name in .jsonl, or give "
            + option("format", "jsonl")
        )
