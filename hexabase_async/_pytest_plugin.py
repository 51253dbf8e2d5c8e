"""Fixtures for users' tests. pytest loads this module on every run, so the sandbox loads on use.

It lives outside `testing` because it needs the clients, which the sandbox must not import.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pytest

from . import AsyncHexabase, Hexabase, Retry

if TYPE_CHECKING:
    from .testing import Sandbox

_QUICK = Retry(wait_initial=0.001, wait_max=0.01)


@pytest.fixture
def hexabase_sandbox() -> Iterator[Sandbox]:
    """An empty Hexabase sandbox on loopback, for this test alone."""
    from .testing import Sandbox

    with Sandbox() as sandbox:
        yield sandbox


@pytest.fixture
def hexabase(hexabase_sandbox: Sandbox) -> Iterator[Hexabase]:
    """A blocking client for `hexabase_sandbox`, with short waits between retries."""
    with Hexabase(**_settings(hexabase_sandbox), retry=_QUICK) as client:
        yield client


@pytest.fixture
def async_hexabase(hexabase_sandbox: Sandbox) -> AsyncHexabase:
    """An async client for `hexabase_sandbox`. Its connections close with the test's event loop.

    This is a plain fixture, so it works with anyio, pytest-asyncio or `asyncio.run`.
    """
    return AsyncHexabase(**_settings(hexabase_sandbox), retry=_QUICK)


@pytest.fixture
def hexabase_env(hexabase_sandbox: Sandbox, monkeypatch: pytest.MonkeyPatch) -> dict[str, str]:
    """Sets the `HEXABASE_*` variables to `hexabase_sandbox`, for code that calls `from_env()`.

    A real `HEXABASE_TOKEN` is unset meanwhile. The value is the variables that were set.
    """
    variables = {f"HEXABASE_{k.upper()}": v for k, v in _settings(hexabase_sandbox).items()}
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("HEXABASE_TOKEN", raising=False)
    return variables


def _settings(sandbox: Sandbox) -> dict[str, Any]:
    return {
        "base_url": sandbox.url,
        "email": sandbox.email,
        "password": sandbox.password,
        "workspace": sandbox.workspace,
        "hub_url": sandbox.hub_url,
    }
