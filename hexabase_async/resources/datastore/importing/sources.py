"""Telling a file's format by its content, and opening its table. All of it blocks."""

from __future__ import annotations

import codecs
import re
from collections.abc import Collection

from ...._messages import for_programs, option
from ....errors import ValidationError
from ....formats.csv.encodings import HEAD
from ....formats.csv.reader import open_csv
from ....formats.options import CsvOptions
from ....formats.table.headers import header_names
from ....formats.table.sheet import Sheet
from ....formats.xlsx.reader import MAGIC, open_workbook
from ....models._schema import Schema
from ....transfers.spool import Spool

# Fences and comments before it are passed over here, so that the reader of backups names them.
_JSON = re.compile(
    rb'(?:\xef\xbb\xbf)?\s*+(?:(?:```|//|\#)[^\r\n]*+\s*+)*+(?P<array>\[\s*)?\{\s*["}]'
)
_ONLY_FOR_BACKUPS = " is only for a JSON Lines backup, which this is not"


def is_backup(spool: Spool, attachments: object) -> bool:
    """Whether the file begins as JSON Lines does. An empty datastore's backup is an empty file."""
    if not (head := _head(spool)):
        return attachments is not None or spool.name.lower().endswith((".jsonl", ".ndjson"))
    if (found := _JSON.match(head)) and not found["array"]:
        return True
    if attachments is not None:
        raise ValidationError(option("attachments") + _ONLY_FOR_BACKUPS)
    return False


def open_sheet(
    spool: Spool,
    schema: Schema,
    options: CsvOptions,
    keys: Collection[str],
    *,
    csv_only: bool = False,
    for_job: bool = False,
) -> Sheet:
    """The table of a CSV file or a workbook. Of CSV, no more than the top has been read."""
    names = [*header_names(schema), *(options.get("columns") or ())]
    head, skipped = _head(spool), frozenset(options.get("skip_lines") or ())
    if found := _JSON.match(head):
        raise ValidationError(
            "the file is a JSON array. Only JSON Lines is read, which has one object on each line"
            if found["array"]
            else "the file is JSON Lines, not CSV. Use import_file"
        )
    if options.get("status_actions"):
        raise ValidationError(option("status_actions") + _ONLY_FOR_BACKUPS)
    if head.startswith(MAGIC) and not csv_only:
        grid = open_workbook(spool.file(), options.get("sheet"), names, skipped)
    elif options.get("sheet") is not None:
        raise ValidationError(
            option("sheet") + " is only for a workbook" + for_programs(", which import_file reads")
        )
    else:
        grid = open_csv(
            spool.chunks, "utf-8" if spool.is_text else options.get("encoding"), names, skipped
        )
    return Sheet(grid, schema, options, keys, for_job=for_job)


def _head(spool: Spool) -> bytes:
    head = b""
    for chunk in spool.chunks():
        if len(head := head + chunk) >= HEAD:
            break
    is_wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return head.decode("utf-16", "ignore").encode() if is_wide else head
