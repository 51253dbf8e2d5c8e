"""Options that several commands take."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import click

from .._messages import Message
from ..filters import Filter
from ..filters.parsing import parse_condition
from ..models._codecs import JAPAN
from ..models._schema import Schema
from ..resources.datastore.handle import AsyncDatastore
from .terminal import say
from .wording import respell

_CLIENT = "hexabase_async.client"

where_option = click.option(
    "--where",
    "conditions",
    multiple=True,
    metavar="CONDITION",
    help='Such as "Total>1000", "Title~tea" or "Due is empty". Repeat it to require several.',
)


async def filter_of(source: AsyncDatastore, conditions: Sequence[str]) -> Filter | None:
    """The filter that the `--where` options make together."""
    if not conditions:
        return None
    schema = Schema(await source.fields(), timezone())
    return Filter.all(*(parse_condition(text, schema) for text in conditions))


def pairs(context: click.Context, option: click.Parameter, given: Sequence[str]) -> dict[str, str]:
    """The callback of a repeated option whose values are `NAME=VALUE`."""
    found: dict[str, str] = {}
    for name, _, value in (text.partition("=") for text in given):
        if not (name and value) or found.setdefault(name, value) != value:
            raise click.BadParameter(f"give {option.metavar}, with each name once.")
    return found


def client_options() -> dict[str, Any]:
    """The keyword arguments for the client that the command line has set."""
    options: dict[str, Any] = click.get_current_context().meta.setdefault(_CLIENT, {})
    return options


def timezone() -> tzinfo:
    """The zone of dates and times."""
    zone: tzinfo = client_options().get("timezone", JAPAN)
    return zone


def shared_options() -> list[click.Option]:
    """The options that may come before or after a command's name."""
    return [
        click.Option(
            ["--timezone"],
            metavar="ZONE",
            callback=_set_timezone,
            expose_value=False,
            help="The zone of dates and times, such as Asia/Bangkok or +07:00. By default +09:00.",
        ),
        click.Option(
            ["-v", "--verbose"],
            is_flag=True,
            callback=_set_verbose,
            expose_value=False,
            help="Log each request to stderr.",
        ),
    ]


def _set_timezone(context: click.Context, option: click.Parameter, name: str | None) -> None:
    if name is None:
        return
    zone: tzinfo | None
    try:
        if offset := re.fullmatch(r"(?:UTC)?([-+]\d\d(?::?\d\d)?)", name):
            zone = datetime.fromisoformat(f"2000-01-01T00:00{offset[1]}").tzinfo
        else:
            zone = {"UTC": UTC, "JST": JAPAN}.get(name.upper()) or ZoneInfo(name)
    except (KeyError, OSError, ValueError):
        raise click.BadParameter(
            f"there is no time zone {name!r}. Give a name such as Asia/Tokyo, or an offset such "
            "as +09:00."
        ) from None
    client_options()["timezone"] = zone


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        text = respell(record.msg) if isinstance(record.msg, Message) else record.getMessage()
        say("Warning: " * (record.levelno >= logging.WARNING) + text)


def _set_verbose(context: click.Context, option: click.Parameter, is_on: bool) -> None:
    """Warnings are always shown."""
    logger, root = logging.getLogger("hexabase_async"), context.find_root()
    if not any(isinstance(handler, _ToStderr) for handler in logger.handlers):
        handler, level = _ToStderr(), logger.level
        logger.addHandler(handler)
        root.call_on_close(lambda: logger.removeHandler(handler))
        root.call_on_close(lambda: logger.setLevel(level))
    if is_on:
        logger.setLevel(logging.DEBUG)
