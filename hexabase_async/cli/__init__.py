"""The `hexabase-async` command."""

from __future__ import annotations

import sys
from collections.abc import Sequence

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, by default this process's own, and return its exit status."""
    try:
        from .commands import dispatch

        return dispatch(arguments)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in ("click", "rich"):
            raise
        advice = 'the command line needs the cli extra: pip install "hexabase-async[cli]"'
        print(f"hexabase-async: {advice}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
