"""The options of imports and exports."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Set
from typing import Any, Literal, TypeAlias, TypedDict

from ..errors import ValidationError
from ..models._text import show

Format: TypeAlias = Literal["csv", "tsv", "xlsx", "jsonl", "parquet"]

_ALLOWED: dict[str, tuple[object, ...]] = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy"),
    "unknown_columns": ("raise", "ignore"),
    **dict.fromkeys(
        ("unescape", "allow_totals", "allow_footnotes", "allow_damaged"), (True, False)
    ),
}


class CsvOptions(TypedDict, total=False):
    """Keyword arguments that say how to read a file.

    Attributes:
        encoding: The file's encoding. By default it is detected. A byte-order mark overrides it.
        sheet: A workbook's sheet, by name or by position from 0. By default, the one that has a
            header.
        columns: Header to field display id, or to None to leave that column out. `"#3"` is the
            third column, and `""` is every column with no name.
        unknown_columns: `"ignore"` leaves out every column that names no field, and lists it in
            `left_alone`. By default such a column is refused.
        lookups: Lookup field to the field of its target that the cells hold, such as
            `{"Customer": "Code"}`. Each cell must name exactly one item.
        skip_lines: The lines of rows to leave out, counted from 1 as errors count them.
        empty: Cells that mean "no value" in every column, such as `["-", "N/A"]`.
        decimal: The decimal mark in number columns.
        date_order: How to read a date such as 01/02/2026.
        unescape: True drops the apostrophe that an export puts before a formula. False keeps it,
            and keeps `="0312"` as it is. By default the content decides.
        allow_totals: Import rows that look like totals.
        allow_footnotes: Import rows that look like footnotes.
        allow_damaged: Import values that look damaged by a spreadsheet, such as 312 over 0312.
        status_actions: For a backup, the display ids of the actions to run where several lead to
            one status.
    """

    encoding: str | None
    sheet: str | int | None
    columns: Mapping[str, str | None] | None
    unknown_columns: Literal["raise", "ignore"] | None
    lookups: Mapping[str, str] | None
    skip_lines: Collection[int] | None
    empty: str | Collection[str] | None
    decimal: Literal[".", ","] | None
    date_order: Literal["dmy", "mdy"] | None
    unescape: bool | None
    allow_totals: bool | None
    allow_footnotes: bool | None
    allow_damaged: bool | None
    status_actions: Collection[str] | None


def check_options(options: Mapping[str, Any]) -> None:
    """Refuse a value that one of `CsvOptions` does not take."""
    for name, allowed in _ALLOWED.items():
        if options.get(name) not in (None, *allowed):
            wanted = " or ".join(map(repr, allowed))
            raise ValidationError(f"{name} must be {wanted}, not {show(options[name])}")
    for name, holder, kind, wanted in (
        ("columns", Mapping, str, "map headers to display ids"),
        ("skip_lines", Collection, int, "be a list of line numbers"),
        ("empty", Collection, str, "be a list of texts"),
        ("status_actions", list | tuple | Set, str, "be a list of actions' display ids"),
    ):
        given = options.get(name)
        is_fit = isinstance(given, holder) and all(isinstance(entry, kind) for entry in given)
        if given is not None and not is_fit:
            raise ValidationError(f"{name} must {wanted}, not {show(given)}")
    if type(sheet := options.get("sheet")) is bool or not isinstance(sheet, str | int | None):
        raise ValidationError(f"sheet must be a name or a position from 0, not {show(sheet)}")
