"""The columns that are no field: an item's id and revision, and those of the server's import."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

from ...models._codecs import is_internal_id
from .folding import fold

ITEM_ID, REVISION = "i_id", "rev_no"
STATUS_COLUMN, DELETE_COLUMN, GROUP_COLUMN = JOB_COLUMNS = ("_status_", "_delete_", "_group_id_")

_FLAGS = {"true": True, "1": True, "false": False, "0": False}


def _flag(cell: str) -> bool:
    if fold(cell) not in _FLAGS:
        raise ValueError("expected true, 1, false, 0 or nothing")
    return _FLAGS[fold(cell)]


def _item_id(cell: str) -> str:
    if not is_internal_id(cell.strip()):
        raise ValueError("expected an item's id as it was exported, or nothing for a new item")
    return cell.strip().lower()


def _revision(cell: str) -> int:
    if not (found := re.fullmatch(r"\s*([0-9]{1,15})(?:\.0)?\s*", cell)):  # pandas writes 3.0
        raise ValueError("expected the item's revision as it was exported, a whole number")
    return int(found[1])


SPECIAL_PARSERS: dict[str, Callable[[str], Any]] = {
    DELETE_COLUMN: _flag,
    GROUP_COLUMN: str.strip,
    ITEM_ID: _item_id,
    REVISION: _revision,
}
