"""Changing a password, an address or a user code, so that the client's later logins follow."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...core.auth.login import Login
from ...core.operation import Operation
from ...core.session import Session
from ...errors import AuthenticationError, OutcomeUnknownError


async def change_login(
    session: Session, operation: Operation, body: dict[str, Any], **changes: str
) -> None:
    """Send a change of credentials while no login can run, as it may end every token."""
    login = session.login
    async with login.turn():
        for may_replay in (operation.replay and login.renewable, False):
            grant = await login.grant_in_turn()
            try:
                with amending(login, certain=True, **changes):
                    await session.call(operation, json=body, grant=grant)
                return
            except AuthenticationError:
                if not may_replay:
                    raise
                login.expire(grant)


@contextmanager
def amending(login: Login, *, certain: bool, **changes: str) -> Iterator[None]:
    """Have later logins follow the change that the block sends, whatever its outcome."""
    try:
        yield
    except (OutcomeUnknownError, asyncio.CancelledError):
        login.amend(certain=False, **changes)
        raise
    login.amend(certain=certain, **changes)
