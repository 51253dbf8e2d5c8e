"""Collecting what is wrong with a file, so that one error can list it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..._messages import Message, for_programs
from ...errors import Problem, ValidationError

MOST_PROBLEMS = 100
_SHOWN = 10
_WHERE_LISTED = for_programs(", listed in .problems")


def refusal(problems: Sequence[str]) -> ValidationError:
    """The error for a file. Its message has the first problems, one to a line."""
    kept = problems[:MOST_PROBLEMS]
    lines = [problem.rstrip(".") for problem in kept[:_SHOWN]]
    if len(kept) > _SHOWN:
        least = "at least " if len(kept) == MOST_PROBLEMS else ""
        lines.append(f"... and {least}{len(kept) - _SHOWN} more" + _WHERE_LISTED)
    return ValidationError(
        Message("\n").join(lines) + ("\n" if len(lines) > 1 else ". ") + "Nothing was written",
        problems=[Problem(message=problem) for problem in kept],
    )


class Problems:
    """The problems found so far, by line."""

    def __init__(self) -> None:
        self._found: list[tuple[int, str]] = []

    def __bool__(self) -> bool:
        return bool(self._found)

    @property
    def is_full(self) -> bool:
        """Whether there are so many that reading on is not worth the time."""
        return len(self._found) >= MOST_PROBLEMS

    def add(self, line: int, message: str) -> None:
        """Note a problem. The message names the line."""
        self._found.append((line, message))

    def explain(self, causes: Mapping[int, str]) -> None:
        """Note what is wrong with whole lines, in place of the problems of their cells."""
        self._found = [found for found in self._found if found[0] not in causes]
        self._found += causes.items()

    def messages(self) -> list[str]:
        """The problems in the order of the file."""
        return [message for _, message in sorted(self._found, key=lambda found: found[0])]

    def check(self) -> None:
        """Raise if there are any."""
        if self._found:
            raise refusal(self.messages())
