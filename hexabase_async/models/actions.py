"""Actions: the operations that a datastore's designer offers on its items."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from attrs import frozen

from ._base import Model, localized, wire
from .fields import Field

_KINDS = {"1": "create", "2": "update", "3": "delete", "4": "copy", "new": "create"}


def _kind(value: Any) -> Any:
    return _KINDS.get(str(value), value)


@frozen(kw_only=True)
class Action(Model):
    """An action that the user may run.

    Attributes:
        id: The internal id.
        display_id: The id set on screen, where the route gives it.
        name: The caption, which can be an untranslated message key.
        kind: `create`, `update`, `delete` or `copy`.
        status_id: The status in which a status action is offered.
        next_status_id: The status that it moves the item to: a display id in `details`,
            an internal id elsewhere.
        description: The designer's note.
    """

    id: str = wire("a_id", "action_id")
    display_id: str | None = None
    name: str | None = wire("action_name", "name", read=localized, default=None)
    kind: str | None = wire("crud_type", "operation", read=_kind, default=None)
    status_id: str | None = None
    next_status_id: str | None = wire("next_status_id", "set_status", default=None)
    description: str | None = None


@frozen(kw_only=True)
class FormField(Field):
    """A field as the form of one action presents it.

    Attributes:
        shown: Whether the form shows it.
        editable: Whether the action may change it.
        required: Whether it must have a value.
        default_option_id: The option that a select or radio field starts with.
    """

    shown: bool = wire("show", default=False)
    editable: bool = wire("update", default=False)
    required: bool = wire("mandatory", default=False)
    default_option_id: str | None = wire("selected", default=None)


@frozen(kw_only=True)
class ActionForm(Model):
    """The form of an action.

    Attributes:
        fields: Its fields by display id.
    """

    action: Action
    fields: Mapping[str, FormField]
