"""Values on their way into a datastore, and back out as Python values."""

from collections.abc import Callable
from datetime import date, datetime, time
from typing import Any

import attrs

from ._records import LAYOUT_TYPES, StoredItem, find
from ._wire import JST, Json, exact_number, new_id, parse_instant, to_millisecond
from ._world import StoredDatastore, StoredField

COMPUTED_TYPES = LAYOUT_TYPES | {"calc", "autonum"}


def option_id(
    column: StoredField, ref: object, *, display: bool = False, label: bool = False
) -> str:
    """The internal id of an option or status; display ids and labels count only where allowed."""
    options = column.options.values()
    option = find(options, ref, display=display)
    labelled = next((o for o in options if o.label == ref), None)
    if option := option or (labelled if label else None):
        return option.id
    if labelled:
        raise ValueError(f"{ref!r} is a label; send the option's internal id")
    if find(options, ref):
        raise ValueError(f"{ref!r} is a display id; send the option's internal id")
    raise ValueError(f"{ref!r} is not one of the options")


def from_wire(store: StoredDatastore, column: StoredField, value: Any, *, display: bool) -> Any:
    """The stored form of a value in a request. Raises `ValueError` if it is not valid."""
    if column.type in COMPUTED_TYPES:
        raise ValueError(f"a field of type {column.type} cannot be written")
    if column.type == "status":
        raise ValueError("a status is not written as a value; run a status action")
    if value is None:
        return None
    match column.type:
        case "text" | "textarea":
            return _text(value)
        case "number":
            return exact_number(value)
        case "date" | "datetime":
            return parse_instant(value)
        case "select" | "radio":
            return option_id(column, _text(value), display=display)
        case "checkbox":
            return [option_id(column, ref, display=display) for ref in _texts(value)] or None
        case "users":
            return [_known(ref, store.world.users, "a user") for ref in _texts(value)] or None
        case "file":
            return [_known(ref, store.world.files, "a file") for ref in _texts(value)] or None
        case "dslookup":
            return _known(_text(value), column.lookup.items if column.lookup else {}, "an item")
    return value


def python_reader(column: StoredField) -> Callable[[Any], Any]:
    """The function that gives the stored form of a Python value other than None."""
    options = column.options.values()
    ids = {name: o.id for o in options for name in (o.id, o.display_id)}
    ids |= {o.label: o.id for o in reversed(options)}

    def choice(name: object) -> str:
        return ids.get(_text(name)) or option_id(column, name)

    match column.type:
        case "text" | "textarea" | "autonum" | "dslookup":
            return _text
        case "number" | "calc":
            return exact_number
        case "date":
            return _day
        case "datetime":
            return _instant
        case "select" | "radio" | "status":
            return choice
        case "checkbox":
            return lambda names: [choice(name) for name in _texts(names)] or None
        case "users" | "file":
            return lambda refs: _texts([refs] if isinstance(refs, str) else refs) or None
    return lambda value: value


def to_python(store: StoredDatastore, values: Json) -> Json:
    """Stored values as Python values by display id, with None for those that are unset."""
    return {
        column.display_id: _python_value(column, values.get(column.id))
        for column in store.columns
        if column.type not in LAYOUT_TYPES
    }


def item_factory(
    store: StoredDatastore, author: str, at: datetime | None = None
) -> Callable[[Json], StoredItem]:
    """The function that makes new items, filling in what the server assigns."""
    status = store.status
    initial = {status.id: store.first_status} if status and store.first_status else {}
    numbered = [c for c in store.columns if c.type == "autonum"]
    calculated = [c for c in store.columns if c.formula]
    created_at = _instant(at) if at else store.world.stamp()

    def make(values: Json) -> StoredItem:
        values = initial | values
        for column in numbered:
            if column.id not in values:
                values[column.id] = f"{column.prefix}{column.draw_number()}"
        if calculated:
            calculate(store, values)
        return StoredItem(new_id(), values, created_at, author)

    return make


def revised(store: StoredDatastore, item: StoredItem, changes: Json, author: str) -> StoredItem:
    """The next revision of an item."""
    values = item.values | changes
    calculate(store, values)
    return attrs.evolve(
        item,
        values=values,
        rev_no=item.rev_no + 1,
        updated_at=store.world.stamp(),
        updated_by=author,
    )


def calculate(store: StoredDatastore, values: Json) -> None:
    for column in store.columns:
        if column.formula:
            try:
                result = column.formula(to_python(store, values))
            except (TypeError, ArithmeticError):  # an unset operand, or a division by zero
                result = None
            values[column.id] = None if result is None else exact_number(result)


def _python_value(column: StoredField, value: Any) -> Any:
    if value is None:
        return None
    match column.type:
        case "date":
            return value.astimezone(JST).date()
        case "select" | "radio" | "status":
            return column.options[value].label
        case "checkbox":
            return [column.options[ref].label for ref in value]
        case "users" | "file":
            return list(value)
    return value


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{value!r} is not a string")
    return value


def _texts(value: object) -> list[str]:
    if not isinstance(value, list | tuple):
        raise ValueError(f"{value!r} is not a list")
    return [_text(member) for member in value]


def _known(ref: str, known: dict[str, Any], what: str) -> str:
    if ref not in known:
        raise ValueError(f"{ref!r} is not the id of {what}")
    return ref


def _instant(value: object) -> datetime:
    if not isinstance(value, datetime) or value.utcoffset() is None:
        raise ValueError(f"{value!r} is not a datetime with a time zone")
    return to_millisecond(value)


def _day(value: object) -> datetime:
    if isinstance(value, date) and not isinstance(value, datetime):
        value = datetime.combine(value, time(), JST)
    return _instant(value)
