"""The marker that maps an attribute of a user's class to a field."""

from __future__ import annotations

import attrs


@attrs.frozen
class Column:
    """Maps an attribute of your model to a field whose display id is not its name.

    Example:
        `owner: Annotated[str | None, Column("担当者")]`
    """

    display_id: str
