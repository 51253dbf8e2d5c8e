"""Data to stdout, words and progress to stderr. A terminal never gets to obey the server's text."""

from __future__ import annotations

import errno
import io
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import click
from rich import progress
from rich.cells import cell_len
from rich.console import Console

from ..models._text import CONTROLS

_CLOSED_PIPE = 141  # as a shell reports a program that SIGPIPE ended


def inert(text: str) -> str:
    """The text on one line, with control and direction characters spelled out."""
    return CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)


def say(text: str) -> None:
    """One line to stderr. Losing it must not disturb the work."""
    with suppress(OSError):
        sys.stderr.write(inert(text) + "\n")
        sys.stderr.flush()


class Stdout(io.BufferedIOBase):
    """Standard output as bytes, whatever the locale.

    It bypasses Python's buffer, which would complain at exit of what a closed pipe left in it.
    """

    def __init__(self) -> None:
        self._file: Any = getattr(sys.stdout.buffer, "raw", sys.stdout.buffer)

    def isatty(self) -> bool:
        return bool(self._file.isatty())

    def write(self, data: Any) -> int:
        rest = bytes(data)
        if self.isatty():
            lines = re.split(r"\r?\n", rest.decode(errors="replace"))
            rest = "\n".join(map(inert, lines)).encode()
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            if _is_closed_pipe(error):
                raise click.exceptions.Exit(_CLOSED_PIPE) from None
            reason = error.strerror or error
            raise click.ClickException(f"cannot write the output: {reason}") from None
        return len(data)


def _is_closed_pipe(error: OSError) -> bool:
    is_windows_form = sys.platform == "win32" and error.errno == errno.EINVAL
    return isinstance(error, BrokenPipeError) or is_windows_form


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Aligned under a header for a terminal; otherwise the bare rows, separated by tabs."""
    stdout, cells = Stdout(), [[inert(cell) for cell in row] for row in rows]
    if stdout.isatty():
        cells.insert(0, list(header))
        widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
        lines = [
            "  ".join(
                c + " " * (w - cell_len(c)) for c, w in zip(row, widths, strict=True)
            ).rstrip()
            for row in cells
        ]
    else:
        lines = ["\t".join(row) for row in cells]
    stdout.write("".join(f"{line}\n" for line in lines).encode())


@contextmanager
def progress_bar(label: str, *, shown: bool = True) -> Iterator[Callable[[int, int | None], None]]:
    """A function that takes the rows done and the total, and shows them if stderr is a terminal."""
    if not (shown and sys.stderr.isatty()):
        yield lambda done, total: None
        return
    bar = progress.Progress(
        progress.TextColumn(label),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task(label, total=None)
    bar.start()
    try:
        yield lambda done, total: bar.update(task, completed=done, total=total)
    finally:
        with suppress(OSError):  # the terminal may have been closed
            bar.stop()
