"""Field definitions, and the small values that stand for users, items and files."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from attrs import frozen

from ..errors import ValidationError
from ._base import Model, entries, localized, wire
from ._data import Reference


@frozen(kw_only=True)
class Option(Model):
    """One choice of a select, radio or checkbox field, or one status.

    Attributes:
        id: The internal id.
        display_id: The id set on screen. Older servers and some routes give none.
        label: The text that users see, which is what items hold.
        enabled: Whether the admin panel offers it.
    """

    id: str = wire("option_id", "o_id", "s_id", "status_id")
    display_id: str | None = None
    label: str = wire("value", "displayed_name", "status_name", "name", read=localized, default="")
    enabled: bool = True


@frozen(kw_only=True)
class Field(Model):
    """The definition of one field.

    Attributes:
        id: The internal id.
        display_id: The id set on screen, by which items, filters and writes name the field.
        name: The caption that users see.
        type: The vendor's data type, such as `text` or `dslookup`.
        options: The choices of a select, radio or checkbox field, or the statuses.
        unique: Whether the server keeps its values unique.
        as_title: Whether it is part of the item's title.
        min_value: The lower bound as the server words it.
        max_value: The upper bound as the server words it.
        lookup_datastore_id: The datastore that a dslookup field points to.
    """

    id: str = wire("field_id", "f_id", "id")
    display_id: str = wire("display_id", "field_id", "f_id")
    name: str = wire(read=localized, default="")
    type: str = wire("dataType", "data_type")
    options: tuple[Option, ...] = wire("options", "statuses", read=entries, default=())
    unique: bool = False
    as_title: bool = False
    min_value: str | None = None
    max_value: str | None = None
    lookup_datastore_id: str | None = wire(
        "dslookup_info.dslookup_datastore_id", "ds_lookup_info.dslookup_datastore_id", default=None
    )


@frozen(kw_only=True)
class DerivedField(Field):
    """A column that `fields=` adds to a datastore's own: a stamp, or a value behind a lookup."""


class LookedUp(dict[str, Any]):
    """The `raw` of an `ItemRef` that came with the row of its target."""

    __slots__ = ("read",)

    read: Callable[[], Any]


@frozen(kw_only=True)
class UserRef(Reference):
    """A user in a `users` field. Search rows hold only the name; `details` has the id too."""

    id: str | None = wire("user_id", default=None)
    name: str | None = wire("user_name", default=None)
    email: str | None = None


@frozen(kw_only=True)
class ItemRef(Reference):
    """The target of a `dslookup` field.

    Search rows hold only the title; `include_lookups=True` and `details` add the ids.
    With `include_lookups=True`, `item` is the target itself.
    """

    id: str | None = wire("item_id", "i_id", default=None)
    title: str | None = None
    datastore_id: str | None = wire("d_id", default=None)

    @property
    def item(self) -> Any:
        """The target as an `Item`, whose own lookups have an `item` in turn.

        Raises:
            ValidationError: The target's row was not fetched.
            PermissionDeniedError: The user may not read the fields of the target's datastore.
        """
        if not isinstance(self.raw, LookedUp):
            raise ValidationError(
                f"the row of the lookup {self.title!r} was not fetched. Search with "
                "include_lookups=True, and for a lookup within a lookup raise "
                "include_lookups_limit; or get() the item from its own datastore"
            )
        return self.raw.read()


@frozen(kw_only=True)
class FileRef(Reference):
    """A file in a `file` field. Search rows hold only the id; `details` has the rest."""

    id: str = wire("file_id")
    name: str | None = wire("filename", default=None)
    content_type: str | None = wire("contentType", default=None)
    size: int | None = None
