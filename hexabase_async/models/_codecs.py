"""Each field type: what its values are like, and how they are read and written.

The rest of the package asks a codec for its traits, and never tests a type's name.
A codec raises `ValueError` with the bare reason; its caller adds the item and the field.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from datetime import date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal, InvalidOperation
from functools import lru_cache
from typing import Any, ClassVar, TypeVar

from .._messages import for_programs
from ._base import instant, load
from ._choices import Choices, UnknownUser
from ._plain import plain
from ._system_keys import is_internal_id as is_internal_id
from ._times import day_or_moment, day_start, to_day, to_utc
from .fields import Field, FileRef, ItemRef, UserRef

T = TypeVar("T")

JAPAN = timezone(timedelta(hours=9))

_REMEMBERED = 4096  # distinct cells for each field: over ten years of dates
_MAX_EXPONENT = 308  # the most that a JSON number carries to a server that reads doubles


def read_number(value: Any) -> int | Decimal:
    """An `int` when whole, else a `Decimal`, with every digit that was sent."""
    if type(value) is int and value.bit_length() <= 64:
        return value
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


def _write_many(values: Any, write: Callable[[Any], str]) -> list[str] | None:
    if not isinstance(values, list | tuple | set | frozenset):
        raise ValueError("expected a list, even for a single value")
    # Null is the one way to clear that the vendor's own clients use.
    return list(dict.fromkeys(write(plain(value)) for value in values)) or None


def _read_refs(value: Any, cls: type[UserRef | FileRef], shown: str) -> list[Any]:
    if isinstance(value, str):
        value = [part.strip() for part in value.split(",") if part.strip()]
    parts = value if isinstance(value, list) else [value]
    make: Any = cls
    return [make(**{shown: part}) if isinstance(part, str) else load(cls, part) for part in parts]


@_remembering
def _titled(title: str) -> ItemRef:
    return ItemRef(title=title)


class Codec:
    """A field type. The class has its traits, and an instance converts the values of one field.

    This base stands for a type that we do not know, whose values pass through unchanged.
    No method sees an empty value.

    Attributes:
        annotation: The type of a value, or of each member of a list, in a generated model.
        takes: The classes of the plain values that a write takes. Empty for lists and references.
        read_only: Why a value cannot be written, or None if it can.
        not_from_cell: Why the text of a cell is not enough for a write, or None if it is.
        refers_to: The class of a value that stands for something else, which is written by its id.
        is_known: Whether we know the type.
        is_layout: Whether the field only shapes the screen, and holds no value.
        is_text: Whether a value is free text.
        is_number: Whether it is an `int` or a `Decimal`.
        is_day: Whether it is a `date`.
        is_moment: Whether it is a `datetime`.
        is_ordered: Whether it is one of those three, which are searched by range.
        is_list: Whether it is a list, which is `[]` when empty.
        has_options: Whether it is the label of an option, or a list of them.
        is_status: Whether those options are the datastore's statuses.
        is_serial: Whether the server numbers new items with it.
        can_be_key: Whether rows show a value exactly enough to identify an item by it.
    """

    annotation: ClassVar[str] = "Any"
    takes: ClassVar[tuple[type, ...]] = ()
    read_only: ClassVar[str | None] = None
    not_from_cell: ClassVar[str | None] = None
    refers_to: ClassVar[type[UserRef | ItemRef | FileRef] | None] = None
    is_known: ClassVar[bool] = False
    is_layout: ClassVar[bool] = False
    is_text: ClassVar[bool] = False
    is_number: ClassVar[bool] = False
    is_day: ClassVar[bool] = False
    is_moment: ClassVar[bool] = False
    is_ordered: ClassVar[bool] = False
    is_list: ClassVar[bool] = False
    has_options: ClassVar[bool] = False
    is_status: ClassVar[bool] = False
    is_serial: ClassVar[bool] = False
    can_be_key: ClassVar[bool] = False

    def __init__(self, choices: Choices, timezone: tzinfo, user_ids: Mapping[str, str]) -> None:
        self._choices, self._timezone, self._user_ids = choices, timezone, user_ids

    def read(self, value: Any) -> Any:
        """From the value in a search row."""
        return value

    def read_detail(self, value: Any) -> Any:
        """From the value in GetItemDetails."""
        return self.read(value)

    def string_reader(self) -> Callable[[str], Any]:
        """The quickest reader of a cell that is a string. It gives what `read` does, or raises."""
        return self.read

    def write(self, value: Any) -> Any:
        """To the value in a write."""
        return value

    def accepts(self, value: Any) -> bool:
        """Whether a plain value is of a class that `write` may take."""
        return not self.takes or (isinstance(value, self.takes) and type(value) is not bool)

    @staticmethod
    def shown(value: Any) -> Any:
        """A value as a search row shows it: names, ids or a title in place of references."""
        return value


class _LayoutCodec(Codec):
    is_known = is_layout = True
    read_only = "it is layout and holds no value"


class _TextCodec(Codec):
    annotation, takes = "str", (str,)
    is_known = is_text = can_be_key = True
    read, write = staticmethod(_read_text), staticmethod(write_text)

    def string_reader(self) -> Callable[[str], Any]:
        return str


class _SerialCodec(_TextCodec):
    is_serial = True
    read_only = "the server assigns it"


class _NumberCodec(Codec):
    annotation, takes = "int | Decimal", (int, float, Decimal)
    is_known = is_number = is_ordered = can_be_key = True
    read, write = staticmethod(read_number), staticmethod(write_number)

    def string_reader(self) -> Callable[[str], Any]:
        return int


class _CalculatedCodec(_NumberCodec):
    can_be_key = False
    read_only = "the server computes it"


class _DayCodec(Codec):
    annotation, takes = "date", (date, str)
    is_known = is_day = is_ordered = can_be_key = True

    def read(self, value: Any) -> date:
        if len(value) == len("YYYY-MM-DD"):  # reports send dates with slashes and no zone
            return date.fromisoformat(_read_text(value).replace("/", "-"))
        moment = instant(value)
        try:
            return moment.astimezone(self._timezone).date()
        except OverflowError:  # as 9999-12-31T23:59:59Z, the usual "no end", does in Japan
            return moment.date()

    def string_reader(self) -> Callable[[str], Any]:
        return _remembering(self.read)

    def write(self, value: Any) -> str:
        return stamp(day_start(to_day(value, self._timezone), self._timezone))


class _MomentCodec(Codec):
    annotation, takes = "datetime", (date, str)
    is_known = is_moment = is_ordered = True
    read = staticmethod(instant)

    def write(self, value: Any) -> str:
        given = day_or_moment(value)
        if isinstance(given, datetime):
            return stamp(to_utc(given))
        return stamp(day_start(given, self._timezone))


class _ChoiceCodec(Codec):
    annotation, takes = "str", (str,)
    is_known = has_options = can_be_key = True

    def read(self, value: Any) -> str:
        return self._choices.label(value, ids_first=False)

    def read_detail(self, value: Any) -> str:
        return self._choices.label(value, ids_first=True)

    def string_reader(self) -> Callable[[str], Any]:
        return _remembering(self.read)

    def write(self, value: Any) -> str:
        return self._choices.find(value).id


class _StatusCodec(_ChoiceCodec):
    is_status, can_be_key = True, False
    read_only = "a status changes through an action" + for_programs(
        "; use set_status() or actions.execute()"
    )


class _CheckboxCodec(Codec):
    annotation = "str"
    is_known = has_options = is_list = True

    def read(self, value: Any) -> list[str]:
        if isinstance(value, list):
            return [self._choices.label(part, ids_first=True) for part in value]
        return self._choices.split(_read_text(value))

    def string_reader(self) -> Callable[[str], Any]:
        return _remembering_lists(self.read)

    def write(self, value: Any) -> list[str] | None:
        return _write_many(value, lambda name: self._choices.find(name).id)


class _UsersCodec(Codec):
    annotation, refers_to = "UserRef", UserRef
    is_known = is_list = True
    not_from_cell = "a cell holds names, and a write needs ids"

    def read(self, value: Any) -> list[UserRef]:
        return _read_refs(value, UserRef, "name")

    def string_reader(self) -> Callable[[str], Any]:
        return _remembering_lists(self.read)

    def write(self, value: Any) -> list[str] | None:
        users = [value] if type(value) is str and "@" in value else value
        return _write_many(users, lambda user: write_user(user, self._user_ids))

    @staticmethod
    def shown(value: list[UserRef]) -> list[str | None]:
        return [user.name for user in value]


class _FilesCodec(Codec):
    annotation, refers_to = "FileRef", FileRef
    is_known = is_list = True
    not_from_cell = "a cell cannot hold the files"

    def read(self, value: Any) -> list[FileRef]:
        return _read_refs(value, FileRef, "id")

    def write(self, value: Any) -> list[str] | None:
        return _write_many(value, lambda file: write_id(file, "file"))

    @staticmethod
    def shown(value: list[FileRef]) -> list[str]:
        return [file.id for file in value]


class _LookupCodec(Codec):
    annotation, refers_to = "ItemRef", ItemRef
    is_known = True
    not_from_cell = "a cell holds a title, and a write needs the item's id"

    def read(self, value: Any) -> ItemRef:
        return load(ItemRef, value) if isinstance(value, dict) else _titled(_read_text(value))

    def write(self, value: Any) -> str:
        return write_id(value, "item")

    @staticmethod
    def shown(value: ItemRef) -> str | None:
        return value.title


CODECS: dict[str, type[Codec]] = {
    "text": _TextCodec,
    "textarea": _TextCodec,
    "autonum": _SerialCodec,
    "number": _NumberCodec,
    "calc": _CalculatedCodec,
    "date": _DayCodec,
    "datetime": _MomentCodec,
    "select": _ChoiceCodec,
    "radio": _ChoiceCodec,
    "status": _StatusCodec,
    "checkbox": _CheckboxCodec,
    "users": _UsersCodec,
    "file": _FilesCodec,
    "dslookup": _LookupCodec,
    "label": _LayoutCodec,
    "separator": _LayoutCodec,
}


def codec_of(field: Field) -> type[Codec]:
    """The traits of a field's type. `Schema.codecs` has the instances, which also convert."""
    return CODECS.get(field.type, Codec)
