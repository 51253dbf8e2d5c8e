"""The API's notation: ids, times, numbers, JSON, and the replies that refuse a request."""

import csv
import functools
import io
import itertools
import json
import re
import secrets
from collections.abc import Collection, Iterable, Mapping
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from typing import Any, NoReturn

import attrs
import orjson

Json = dict[str, Any]
Keys = Mapping[str, type]

JST = timezone(timedelta(hours=9))

_ID_PREFIX = secrets.token_hex(7)
_id_counter = itertools.count(1)
_INSTANT = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,3})?Z", re.ASCII)
_NUMBER = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d{1,4})?", re.ASCII)
_MAX_EXPONENT = 1000


@attrs.frozen
class Reply:
    """An answer as it goes on the wire."""

    body: bytes = b""
    content_type: str = "application/json"
    status: int = 200
    headers: Mapping[str, str] = attrs.field(factory=dict)


class ApiError(Exception):
    """Ends a handler with this status and JSON body."""

    def __init__(self, status: int, body: Json) -> None:
        super().__init__(status, body)
        self.status = status
        self.body = body


def invalid(message: str, code: str = "INVALID_PARAMS") -> ApiError:
    return ApiError(400, {"error": message, "error_code": code})


def not_found(description: str) -> ApiError:
    return ApiError(404, {"description": description, "error": "NOT_FOUND"})


def error_entry(code: str, error: str, description: str, reference_id: str) -> Json:
    """One member of the lists of errors that several replies carry."""
    return {
        "description": description,
        "error": error,
        "error_code": code,
        "error_level": "ERROR",
        "reference_id": reference_id,
    }


def flags(names: str) -> dict[str, type]:
    return dict.fromkeys(names.split(), bool)


def texts(names: str) -> dict[str, type]:
    return dict.fromkeys(names.split(), str)


def integers(names: str) -> dict[str, type]:
    return dict.fromkeys(names.split(), int)


def checked(value: object, where: str, keys: Keys, required: Collection[str] = ()) -> Json:
    """Return `value` if it is an object with the required keys and only documented ones."""
    if not isinstance(value, dict):
        raise invalid(f"{where} must be a JSON object")
    for key, member in value.items():
        if key not in keys:
            raise invalid(f"{where} has the undocumented key {key!r}")
        if keys[key] is not object and type(member) is not keys[key]:
            got = "null" if member is None else type(member).__name__
            raise invalid(f"{key!r} in {where} must be of type {keys[key].__name__}, not {got}")
    for key in required:
        if key not in value:
            raise invalid(f"{where} lacks the required key {key!r}")
    return value


def new_id() -> str:
    return f"{_ID_PREFIX}{next(_id_counter):010x}"


def generated_id(prefix: str) -> str:
    """A display id for something that was given none."""
    return f"{prefix}-{new_id()[-8:]}"


def to_millisecond(instant: datetime) -> datetime:
    return instant.astimezone(UTC).replace(microsecond=instant.microsecond // 1000 * 1000)


def now() -> datetime:
    return to_millisecond(datetime.now(UTC))


@functools.lru_cache(maxsize=4096)
def format_instant(instant: datetime) -> str:
    """Write a UTC instant as the server does, without trailing zeros in the fraction."""
    text = instant.isoformat()[:-6]
    return f"{text.rstrip('0') if instant.microsecond else text}Z"


def parse_instant(text: object) -> datetime:
    if not isinstance(text, str) or not _INSTANT.fullmatch(text):
        raise ValueError(f"{text!r} is not a UTC time of the form YYYY-MM-DDThh:mm:ss.sssZ")
    return datetime.fromisoformat(text)


def exact_number(number: object) -> int | Decimal:
    """The stored form of a number: `int` when whole, else `Decimal`."""
    if type(number) is int:
        return number
    if isinstance(number, float):
        number = Decimal(repr(number))
    if not isinstance(number, Decimal):
        raise ValueError(f"{number!r} is not a number")
    if not number.is_finite() or abs(number.adjusted()) > _MAX_EXPONENT:
        raise ValueError(f"{number} is out of range")
    return int(number) if number == int(number) else number


def parse_number(text: object) -> int | Decimal:
    if not isinstance(text, str) or not _NUMBER.fullmatch(text):
        raise ValueError(f"{text!r} is not a number written as a string")
    return exact_number(Decimal(text))


def format_number(number: int | Decimal) -> str:
    return str(number) if isinstance(number, int) else f"{number:f}"


def json_number(number: int | Decimal) -> orjson.Fragment:
    """A JSON number with every digit kept."""
    return orjson.Fragment(format_number(number))


def parse_json(data: bytes) -> Any:
    """Parse a request body, keeping every digit. Raises `ValueError` if it is not JSON."""
    try:
        value = json.loads(data.decode(), parse_float=Decimal, parse_constant=_refuse_constant)
        # Half a surrogate pair parses, but could never be sent back.
        json.dumps(value, ensure_ascii=False, default=str).encode()
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    return value


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a JSON value")


def json_reply(body: object, status: int = 200) -> Reply:
    return Reply(orjson.dumps(body, default=json_number), status=status)


def csv_reply(header: list[str], rows: Iterable[Json]) -> Reply:
    out = io.StringIO()
    writer = csv.DictWriter(out, header, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return Reply(out.getvalue().encode(), "text/csv; charset=utf-8")


def read_csv(content: bytes) -> tuple[list[str], list[dict[str, str]]]:
    """The header and the rows of an uploaded file, which must be UTF-8 without a BOM."""
    try:
        text = content.decode()
        if text.startswith("\ufeff"):
            raise ValueError("it starts with a byte order mark")
        header, *rows = filter(None, csv.reader(io.StringIO(text, newline=""), strict=True))
        if len(set(header)) < len(header):
            raise ValueError("a column appears twice")
        if any(len(row) != len(header) for row in rows):
            raise ValueError("a row has more or fewer cells than the header")
    except (ValueError, csv.Error) as error:
        raise invalid(f"the file is not plain UTF-8 CSV with a header: {error}") from None
    return header, [dict(zip(header, row, strict=True)) for row in rows]
