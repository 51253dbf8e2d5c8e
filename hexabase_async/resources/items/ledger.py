"""The inputs of a bulk write, and the outcome of each."""

from __future__ import annotations

from array import array
from collections.abc import AsyncIterable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal, TypeAlias, TypeVar

from ..._messages import message_of
from ...core.callbacks import collect, is_async, run_callback
from ...errors import ValidationError
from ...models.bulk import OUTCOMES, BulkEntry, BulkResult
from ..base import id_of, require_many

T = TypeVar("T")

WriteKind: TypeAlias = Literal["create", "update", "delete", "action", "skip"]


class Ledger:
    """Fills a `BulkResult`, in which every input that was taken must appear once.

    Attributes:
        lines: For each input, its line in the user's file, if there is a file.
        has_all: Whether `lines` covers the whole file.
        refused: The index of the input that stopped the run before it started, if one did.
    """

    def __init__(
        self, name: str, action: WriteKind, into: BulkResult | None, result: type[BulkResult]
    ) -> None:
        if into is not None:
            _make_ready(into)
        self._name, self._action = name, action
        self.result = self._into = into or result()
        if not isinstance(self.result, result):  # `into` fills too, as the lists are shared
            self.result = result(**{outcome: getattr(into, outcome) for outcome in OUTCOMES})
        self.lines = array("I")
        self.has_all = False
        self.refused: int | None = None
        self._inputs: list[Any] = []
        self._began = False

    @contextmanager
    def refusing(self, index: int) -> Iterator[None]:
        """Say which input a `ValidationError` is about. It stops the run before it starts."""
        try:
            yield
        except ValidationError as error:
            self.refused = index
            reason = message_of(error).rstrip(".")
            raise ValidationError(
                f"{self.place(index)}: " + reason + ". Nothing was written"
            ) from None

    def place(self, index: int) -> str:
        """An input's position in the words that the user knows it by."""
        return f"line {self.lines[index]}" if self.lines else f"index {index}"

    def line(self, index: int) -> int | None:
        """An input's line in the user's file."""
        return self.lines[index] if self.lines else None

    async def take(self, inputs: Iterable[T] | AsyncIterable[T]) -> list[T]:
        """Read all of the inputs, once. From then on each has an outcome, whatever happens."""
        if self.result.total is None:
            require_many(inputs, f"the input of {self._name}")
            if is_async(inputs):
                async for value in inputs:
                    self._inputs.append(value)
            elif isinstance(inputs, Collection):
                self._inputs = await collect(inputs)
            else:
                await run_callback(self._inputs.extend, inputs)
            self.expect(len(self._inputs))
        return self._inputs

    def expect(self, total: int) -> None:
        """Record that the inputs have run out, and how many there were."""
        self.result.total = self._into.total = total

    def abandon(self) -> None:
        """Record every input that was taken as unsent, if the writes never began."""
        if not self._began:
            self._began = True
            for index, value in enumerate(self._inputs or [None] * len(self.lines)):
                item_id = None if self._action == "create" else _item_of(value)
                self._record("unsent", index, self._action, item_id)
            if self.has_all:
                self.expect(self.result.done)
            if not self.result.done:  # so that `into` is as new
                self._into.total = None

    def _record(
        self,
        outcome: str,
        index: int,
        action: WriteKind,
        item_id: str | None,
        error: Exception | None = None,
    ) -> None:
        entry = BulkEntry(
            index=index, id=item_id, action=action, error=error, line=self.line(index)
        )
        getattr(self.result, outcome).append(entry)


def _make_ready(into: BulkResult) -> None:
    """Refuse a result that tells of any write. One from a run that sent nothing starts again."""
    if isinstance(into, BulkResult) and into.done == len(into.unsent) > 0:
        into.unsent, into.total = [], None
    if not isinstance(into, BulkResult) or (into.done, into.total) != (0, None):
        raise ValidationError(
            "into must be a new, empty BulkResult, or one from a run that sent nothing"
        )


def _item_of(value: object) -> str | None:
    """The id in an input that was never checked: an item, an id, or a pair that begins with one."""
    with suppress(ValidationError):
        return id_of(value[0] if isinstance(value, tuple | list) and value else value)
    return None
