"""What became of a file's rows, or would: a line for each outcome, with the rows' line numbers."""

from __future__ import annotations

from collections.abc import Iterator

from .._messages import message_of
from ..errors import ConflictError
from ..models.bulk import BulkResult
from .wording import respell

_OUTCOMES = {
    "succeeded": "Written",
    "partial": "Written, with an error",
    "unknown": "Perhaps written, so check first",
    "failed": "Not written",
    "unsent": "Not sent",
}


class Lines:
    """Rows by the lines on which they begin, such as `lines 2-5, 9`. A range is of neighbours."""

    def __init__(self) -> None:
        self.count = 0
        self._ranges: list[tuple[int | None, int | None]] = []
        self._next = -1

    def add(self, index: int, line: int | None) -> None:
        """Take a row, by its position among all rows and its line."""
        first = self._ranges.pop()[0] if index == self._next else line
        self._ranges.append((first, line))
        self._next, self.count = index + 1, self.count + 1

    def __str__(self) -> str:
        ranges = (
            f"{first}" if first == last else f"{first}-{last}" for first, last in self._ranges
        )
        return f"line{'s' if self.count > 1 else ''} {', '.join(ranges)}"


def outcomes(result: BulkResult) -> Iterator[str]:
    """A line for each outcome and reason, which together name every row."""
    for outcome, usual in _OUTCOMES.items():
        groups: dict[tuple[str, str], Lines] = {}
        for entry in getattr(result, outcome):
            label = usual
            if outcome == "succeeded" and entry.action == "skip":
                label = "Unchanged"
            elif outcome == "failed" and isinstance(entry.error, ConflictError):
                label = "Not written, because of a conflict"
            reason = f" ({respell(message_of(entry.error))})" if entry.error else ""
            groups.setdefault((label, reason), Lines()).add(entry.index, entry.line)
        for (label, reason), lines in groups.items():
            yield f"{label}: {lines}{reason}"


def tally(result: BulkResult) -> str:
    """How many rows were written."""
    unchanged = sum(entry.action == "skip" for entry in result.succeeded)
    written = len(result.succeeded) + len(result.partial) - unchanged
    doubt = f", and perhaps {len(result.unknown):,} more" if result.unknown else ""
    rest = f"; {unchanged:,} unchanged" if unchanged else ""
    return f"{written:,} of {result.done:,} rows written{doubt}{rest}"
