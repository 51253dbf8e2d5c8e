"""The result of a bulk write."""

from __future__ import annotations

from typing import Literal

from attrs import define, field, frozen


@frozen(kw_only=True)
class BulkEntry:
    """What became of one input.

    Attributes:
        index: Its position in the input, from 0. In a pandas frame, use it with `iloc`.
        id: The item's id, if it is known. An unknown idempotent create has its reserved id here.
        action: What was done or tried. `skip` means that there was nothing to change, or that the
            item no longer matched the filter. An upsert that stopped before it had matched its
            rows says `create`.
        error: Why it did not succeed.
        line: Its line in the file, for an import.
    """

    index: int
    id: str | None = None
    action: Literal["create", "update", "delete", "action", "skip"]
    error: Exception | None = None
    line: int | None = None


@define(kw_only=True, repr=False)
class BulkResult:
    """Every input of a bulk write, each in exactly one list. The lists end up sorted by index.

    Attributes:
        succeeded: Written.
        partial: The item was saved, but something that went with it was not.
        failed: Refused, so nothing was written. Safe to send again once the cause is fixed.
        unknown: Sent, with no usable reply. Check before you send these again.
        unsent: Never sent, because the run stopped.
        total: The number of inputs, or None while an iterator has not run out. If the run stopped
            first it stays None, and the inputs from index `done` on are still in your iterator.
    """

    succeeded: list[BulkEntry] = field(factory=list)
    partial: list[BulkEntry] = field(factory=list)
    failed: list[BulkEntry] = field(factory=list)
    unknown: list[BulkEntry] = field(factory=list)
    unsent: list[BulkEntry] = field(factory=list)
    total: int | None = None

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self}>"

    def __str__(self) -> str:
        return ", ".join(f"{len(getattr(self, outcome))} {outcome}" for outcome in OUTCOMES)

    @property
    def done(self) -> int:
        """How many inputs have an outcome."""
        return sum(len(getattr(self, outcome)) for outcome in OUTCOMES)

    @property
    def ok(self) -> bool:
        """Whether every input succeeded."""
        return len(self.succeeded) == self.total


OUTCOMES = ("succeeded", "partial", "failed", "unknown", "unsent")
