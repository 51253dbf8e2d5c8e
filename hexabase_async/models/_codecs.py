"""How the values of each field type are read and written.

A codec raises `ValueError` with the bare reason; its caller adds the item and the field.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from datetime import date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal, InvalidOperation
from functools import lru_cache
from typing import Any, TypeVar

from attrs import frozen

from ._base import instant, load
from ._choices import Choices, UnknownUser
from ._plain import plain
from ._system_keys import is_internal_id as is_internal_id
from ._times import day_or_moment, day_start, to_day, to_utc
from .fields import Field, FileRef, ItemRef, UserRef

T = TypeVar("T")

JAPAN = timezone(timedelta(hours=9))

TEXT_TYPES = frozenset({"text", "textarea", "autonum"})
NUMBER_TYPES = frozenset({"number", "calc"})
CHOICE_TYPES = frozenset({"select", "radio", "status"})
LIST_TYPES = frozenset({"checkbox", "users", "file"})
LAYOUT_TYPES = frozenset({"label", "separator"})
READ_ONLY = {
    "calc": "the server computes it",
    "autonum": "the server assigns it",
    "status": "a status changes through an action; use set_status() or actions.execute()",
    **dict.fromkeys(LAYOUT_TYPES, "it is layout and holds no value"),
}

_REMEMBERED = 4096  # distinct cells for each field: over ten years of dates
_MAX_EXPONENT = 308  # the most that a JSON number carries to a server that reads doubles


@frozen
class Codec:
    """Conversions for one field. None of them sees an empty value.

    Attributes:
        read: From the value in a search row.
        write: To the value in a write.
        read_detail: From the value in GetItemDetails, where that differs from `read`.
        read_string: A quicker way to read a string: it gives what `read` does, or raises.
    """

    read: Callable[[Any], Any]
    write: Callable[[Any], Any]
    read_detail: Callable[[Any], Any] | None = None
    read_string: Callable[[str], Any] | None = None


def read_number(value: Any) -> int | Decimal:
    """An `int` when whole, else a `Decimal`, with every digit that was sent."""
    try:
        return write_number(Decimal(value) if type(value) is str else value)
    except InvalidOperation:
        raise ValueError("expected a number") from None


def write_number(value: Any) -> int | Decimal:
    """A finite number, exactly as given."""
    if isinstance(value, bool) or not isinstance(value, int | float | Decimal):
        raise ValueError("expected an int, a Decimal or a float")
    if isinstance(value, int) and value.bit_length() > 4 * _MAX_EXPONENT:
        raise ValueError("the number is out of range")
    number = Decimal(float.__repr__(value) if isinstance(value, float) else value)
    if not number.is_finite():
        raise ValueError("the number is not finite")
    if number and abs(number.adjusted()) > _MAX_EXPONENT:
        raise ValueError("the number is out of range")
    return int(number) if number == number.to_integral_value() else number


def write_text(value: Any) -> str:
    """Text that UTF-8 can carry."""
    if not isinstance(value, str):
        raise ValueError("expected a str")
    value.encode()  # a lone surrogate raises a ValueError
    return value


def to_moment(value: Any) -> datetime:
    """A caller's aware datetime or ISO text, in UTC."""
    moment = day_or_moment(plain(value))
    if not isinstance(moment, datetime):
        raise ValueError("expected an aware datetime, or ISO text with an offset")
    return to_utc(moment)


def stamp(moment: datetime) -> str:
    """A UTC time in the server's format, which ends at the millisecond."""
    return moment.replace(tzinfo=None).isoformat(timespec="milliseconds") + "Z"


def write_id(value: Any, kind: str) -> str:
    """The id of a user, item or file, from the id itself or from anything that has one."""
    found = part_of(value, "id", value)
    if found is None:
        other = {"user": "give an e-mail address", "item": "search with include_lookups=True"}
        raise ValueError(
            f"search rows hold no {kind} id; read the item with details()"
            + (f", or {other[kind]}" if kind in other else "")
        )
    if not is_internal_id(found):
        raise ValueError(f"expected the internal id of the {kind}, not a name or a title")
    return str(found)


def write_user(value: Any, user_ids: Mapping[str, str]) -> str:
    """The id of a user, from an id, an e-mail address, or anything that has either."""
    found = part_of(value, "id", value) or part_of(value, "email", None)
    if isinstance(found, str) and "@" in found:
        if (email := found.strip()) not in user_ids:
            raise UnknownUser(email)
        return user_ids[email]
    if found is not None and not is_internal_id(found):
        raise ValueError("expected a user's e-mail address or internal id, not a name")
    return write_id(found, "user")


def part_of(value: Any, name: str, default: Any) -> Any:
    """An attribute of a reference, which may be in the form that `to_dict` gives."""
    return plain(value.get(name, default) if type(value) is dict else getattr(value, name, default))


def _write_datetime(value: Any, timezone: tzinfo) -> str:
    given = day_or_moment(value)
    return stamp(to_utc(given) if isinstance(given, datetime) else day_start(given, timezone))


def _read_text(value: Any) -> str:
    if type(value) is str:
        return value
    if type(value) is int:
        return str(value)
    raise ValueError("expected text")


def _remembering(read: Callable[[str], T]) -> Callable[[str], T]:
    """For cells that recur, and whose values are immutable."""
    return lru_cache(_REMEMBERED)(read)


def _remembering_lists(read: Callable[[str], list[Any]]) -> Callable[[str], list[Any]]:
    remembered = _remembering(read)
    return lambda text: remembered(text).copy()


def _many(write: Callable[[Any], str]) -> Callable[[Any], list[str] | None]:
    def write_all(values: Any) -> list[str] | None:
        if not isinstance(values, list | tuple | set | frozenset):
            raise ValueError("expected a list, even for a single value")
        # Null is the one way to clear that the vendor's own clients use.
        return list(dict.fromkeys(write(plain(value)) for value in values)) or None

    return write_all


def _refs(cls: Any, from_text: Callable[[str], Any]) -> Callable[[Any], list[Any]]:
    def read(value: Any) -> list[Any]:
        if isinstance(value, str):
            value = [part.strip() for part in value.split(",") if part.strip()]
        parts = value if isinstance(value, list) else [value]
        return [from_text(part) if isinstance(part, str) else load(cls, part) for part in parts]

    return read


@_remembering
def _titled(title: str) -> ItemRef:
    return ItemRef(title=title)


def _read_lookup(value: Any) -> ItemRef:
    return load(ItemRef, value) if isinstance(value, dict) else _titled(_read_text(value))


def _choice_codec(choices: Choices) -> Codec:
    def read(value: Any) -> str:
        return choices.label(value, ids_first=False)

    return Codec(
        read,
        lambda value: choices.find(value).id,
        read_detail=lambda value: choices.label(value, ids_first=True),
        read_string=_remembering(read),
    )


def _checkbox_codec(choices: Choices) -> Codec:
    def read(value: Any) -> list[str]:
        if isinstance(value, list):
            return [choices.label(part, ids_first=True) for part in value]
        return choices.split(_read_text(value))

    write = _many(lambda value: choices.find(value).id)
    return Codec(read, write, read_string=_remembering_lists(read))


def _date_codec(timezone: tzinfo) -> Codec:
    def read(value: Any) -> date:
        if len(value) == len("YYYY-MM-DD"):  # reports send dates with slashes and no zone
            return date.fromisoformat(_read_text(value).replace("/", "-"))
        return instant(value).astimezone(timezone).date()

    return Codec(
        read,
        lambda value: stamp(day_start(to_day(value, timezone), timezone)),
        read_string=_remembering(read),
    )


def codec_for(
    field: Field, choices: Choices, timezone: tzinfo, user_ids: Mapping[str, str]
) -> Codec:
    """The codec of a field. Values of an unknown type pass through unchanged."""
    match field.type:
        case kind if kind in TEXT_TYPES:
            return Codec(_read_text, write_text, read_string=str)
        case kind if kind in NUMBER_TYPES:
            return Codec(read_number, write_number, read_string=int)
        case kind if kind in CHOICE_TYPES:
            return _choice_codec(choices)
        case "checkbox":
            return _checkbox_codec(choices)
        case "datetime":
            return Codec(instant, lambda value: _write_datetime(value, timezone))
        case "date":
            return _date_codec(timezone)
        case "users":
            read = _refs(UserRef, lambda name: UserRef(name=name))
            write = _many(lambda value: write_user(value, user_ids))
            return Codec(
                read,
                lambda value: write([value] if type(value) is str and "@" in value else value),
                read_string=_remembering_lists(read),
            )
        case "file":
            read = _refs(FileRef, lambda file_id: FileRef(id=file_id))
            return Codec(read, _many(lambda value: write_id(value, "file")))
        case "dslookup":
            return Codec(_read_lookup, lambda value: write_id(value, "item"))
        case _:
            return Codec(lambda value: value, lambda value: value)
