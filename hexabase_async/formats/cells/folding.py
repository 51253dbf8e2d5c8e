"""Comparing names as people do."""

from __future__ import annotations

import unicodedata


def fold(name: str) -> str:
    """A name without what people do not see as a difference: case, width and spaces."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().replace("\ufeff", "").split())
