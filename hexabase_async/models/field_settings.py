"""The settings of a field, as its designer reads and changes them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias, TypedDict

from attrs import field, frozen

from ._base import Model, localized, wire
from .fields import Field

Caption: TypeAlias = str | Mapping[str, str]


@frozen(kw_only=True)
class FieldRole(Model):
    """A role, and whether its members may use a field."""

    id: str = wire("role_id")
    display_id: str | None = None
    name: str | None = wire(read=localized, default=None)
    can_use: bool = True


@frozen(kw_only=True)
class FieldSettings(Field):
    """A field with its settings. The flags are those of `FieldFlags`, or None if not sent."""

    searchable: bool | None = wire("search", default=None)
    show_in_list: bool | None = wire("show_list", default=None)
    full_text: bool | None = None
    hide_on_input: bool | None = wire("hideOnInput", "hide_on_input", default=None)
    hide_from_api: bool | None = None
    indexed: bool | None = wire("has_index", default=None)
    roles: tuple[FieldRole, ...] = ()


class FieldFlags(TypedDict, total=False):
    """Keyword arguments of `create_field` and `update_field`. Not every type uses each.

    Attributes:
        searchable: Offer it as a search condition.
        show_in_list: Show it in lists.
        as_title: Make it part of the item's title.
        full_text: Cover it by full-text search.
        hide_on_input: Hide it when an action runs.
        hide_from_api: Leave it out of the API's replies.
        indexed: Give it a search index.
        roles: Display ids or internal ids of all the roles that may use it.
    """

    searchable: bool
    show_in_list: bool
    as_title: bool
    full_text: bool
    hide_on_input: bool
    hide_from_api: bool
    indexed: bool
    roles: Sequence[str]


@frozen
class OptionSpec:
    """A new option, or the changes to one. What is None is left as it is, or to the server.

    Attributes:
        label: One text for both languages, or `{"ja": ..., "en": ...}`.
        enabled: Whether the admin panel offers it.
        position: Its place in the admin panel, from 0. Only an existing option takes one.
    """

    label: Caption | None = None
    display_id: str | None = field(default=None, kw_only=True)
    enabled: bool | None = field(default=None, kw_only=True)
    position: int | None = field(default=None, kw_only=True)


@frozen(kw_only=True)
class AutoNumber(Model):
    """A number drawn from an autonum field.

    Attributes:
        value: The field's prefix, the branch and the number together.
    """

    number: int
    value: str
