"""The columns that `fields=` can add to a datastore's own: stamps, and values behind lookups."""

from __future__ import annotations

from ._codecs import codec_of
from ._schema import Schema
from .fields import DerivedField, ItemRef

ITEM_ID_FIELD = DerivedField(id="i_id", display_id="i_id", type="text")
STAMP_FIELDS = {
    name: DerivedField(id=name, display_id=name, type=kind)
    for name, kind in {
        "created_at": "datetime",
        "created_by": "text",
        "updated_at": "datetime",
        "updated_by": "text",
    }.items()
}


def derived_names(schema: Schema) -> set[str]:
    """The columns of these rows that are no field of their datastore."""
    return {name for name, field in schema.fields.items() if isinstance(field, DerivedField)}


def why_derived(header: object, schema: Schema) -> str | None:
    """Why nothing is written from a column that names no field, if it is one of these."""
    if not isinstance(header, str):
        return None
    if header in STAMP_FIELDS:
        return "the server sets it"
    for field in schema.fields.values():
        starts = tuple(f"{name}." for name in (field.display_id, field.name) if name)
        if codec_of(field).refers_to is ItemRef and header.startswith(starts):
            return f"it belongs to the item that {field.display_id!r} looks up"
    return None
