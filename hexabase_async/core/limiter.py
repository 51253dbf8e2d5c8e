"""How many requests go out, how fast, and which go first."""

from __future__ import annotations

from contextvars import ContextVar

# Set by a task that does bulk work or reads ahead, so that single calls can go before it.
background: ContextVar[bool] = ContextVar("background", default=False)
