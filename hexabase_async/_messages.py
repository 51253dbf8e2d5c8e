"""Messages that keep their parts as data, so that nobody has to parse their words."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import takewhile
from typing import Any, TypeAlias

from attrs import frozen

from .errors import HexabaseError


@frozen
class Argument:
    """A keyword argument that a message names. A value of `...` stands for any."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        value = self.value
        if isinstance(value, dict):
            pairs = (f"{k!r}: {'...' if v is ... else repr(v)}" for k, v in value.items())
            return f"{self.name}={{{', '.join(pairs)}}}"
        return f"{self.name}={'' if value is ... else repr(value)}"


@frozen
class ForPrograms:
    """Words that only a program can act on, and what the command line says in their place."""

    words: str
    otherwise: str = ""

    def __str__(self) -> str:
        return self.words


@frozen
class Excerpt:
    """Text from the user's file, which may be a secret."""

    shown: str

    def __str__(self) -> str:
        return self.shown


class _AdviceFollows(str):
    """The punctuation between a cause and its advice."""

    __slots__ = ()


MessagePart: TypeAlias = str | Argument | ForPrograms | Excerpt


class Message(str):
    """Text in the library's words, which remembers what it was made of.

    `+`, `join` and `rstrip` keep the parts. An f-string or a pickle keeps only the text.

    Args:
        advice: What to do about it. It follows a full stop if it begins with a capital, and a
            semicolon if not.
        kind: A name for the cause, where other code acts on it.
    """

    parts: tuple[MessagePart, ...]
    kind: str | None

    def __new__(cls, *cause: MessagePart, advice: str = "", kind: str | None = None) -> Message:
        ending = (_AdviceFollows(". " if advice[0].isupper() else "; "), advice) if advice else ()
        parts: list[MessagePart] = []
        for part in (*cause, *ending):
            if isinstance(part, Message):
                parts += part.parts
                kind = kind or part.kind
            else:
                parts.append(part)
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts, message.kind = tuple(parts), kind
        return message

    @property
    def cause(self) -> Message:
        """The message without its advice."""
        parts = takewhile(lambda part: not isinstance(part, _AdviceFollows), self.parts)
        return Message(*parts, kind=self.kind)

    @property
    def options(self) -> set[str]:
        """The names of the keyword arguments in it."""
        return {part.name for part in self.parts if isinstance(part, Argument)}

    @property
    def masked(self) -> Message:
        """The message without its excerpts."""
        parts = ("[not shown]" if isinstance(part, Excerpt) else part for part in self.parts)
        return Message(*parts, kind=self.kind)

    def __add__(self, other: str) -> Message:
        return Message(self, other)

    def __radd__(self, other: str) -> Message:
        return Message(other, self)

    def join(self, texts: Iterable[str], /) -> Message:
        """The texts with this between them."""
        return Message(*[part for text in texts for part in (self, text)][1:])

    def rstrip(self, characters: str | None = None, /) -> Message:
        """Without these characters at the end of its last words."""
        *rest, last = self.parts or ("",)
        last = last.rstrip(characters) if isinstance(last, str) else last
        return Message(*rest, last, kind=self.kind)

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def option(name: str, value: Any = ...) -> Message:
    """`name=value` to a program, and the matching flag on the command line."""
    return Message(Argument(name, value))


def for_programs(words: str, otherwise: str = "") -> Message:
    """`words` to a program, and `otherwise` on the command line."""
    return Message(ForPrograms(words, otherwise))


def excerpt(shown: str) -> Message:
    """Cells as a message shows them. `Message.masked` leaves them out."""
    return Message(Excerpt(shown))


BASE_URL = for_programs("base_url", "HEXABASE_BASE_URL")


def message_of(error: BaseException) -> Message:
    """`str(error)`, with the parts that it was raised with."""
    if len(error.args) != 1 or not isinstance(message := error.args[0], Message):
        return Message(str(error))
    operation = error.operation if isinstance(error, HexabaseError) else None
    return f"{operation}: " + message if operation else message
