"""Settings from the `HEXABASE_*` variables."""

from __future__ import annotations

import os
import ssl
from collections.abc import Callable
from datetime import tzinfo
from typing import Any, TypedDict

import aiohttp

from ..errors import ValidationError
from .auth.credentials import TokenProvider, choose
from .settings import HUB_SCHEMES, Attempt, Retry, require_url

_VARIABLES = ("base_url", "email", "password", "token", "workspace", "hub_url")
_LOGIN = {"email", "user_code", "password", "exclusive_w_id"}
_TOKENS = {"token", "token_provider"}


class ClientOptions(TypedDict, total=False):
    """The arguments of a client, for `from_env` to pass on."""

    base_url: str
    email: str
    user_code: str
    password: str
    exclusive_w_id: str
    token: str
    token_provider: TokenProvider
    workspace: str | None
    max_concurrency: int
    timeout: float
    retry: Retry
    timezone: tzinfo
    http_session: aiohttp.ClientSession
    max_reply_size: int
    ca: ssl.SSLContext | str | os.PathLike[str]
    on_attempt: Callable[[Attempt], object]
    hub_url: str
    reselect_workspace: bool


def read_environment(options: ClientOptions) -> dict[str, Any]:
    """The arguments of a client. Errors name the variable, unless an option stands in for it."""

    def spell(name: str) -> str:
        return f"HEXABASE_{name.upper()}" if name in _VARIABLES and name not in options else name

    # Credentials given in code also displace the variables of another kind of credentials.
    displaced = set(options)
    if displaced & _TOKENS:
        displaced |= _LOGIN | _TOKENS
    elif displaced & _LOGIN:
        displaced |= _TOKENS | ({"email"} if "user_code" in options else set())
    found = {name: os.environ.get(spell(name)) for name in _VARIABLES if name not in displaced}
    arguments: dict[str, Any] = {name: value for name, value in found.items() if value} | {
        **options
    }
    if "base_url" not in arguments:
        raise ValidationError("HEXABASE_BASE_URL is not set, and there is no default host")
    require_url(arguments["base_url"], spell("base_url"))
    if "hub_url" in arguments:
        require_url(arguments["hub_url"], spell("hub_url"), HUB_SCHEMES)
    choose(**{name: arguments.get(name) for name in _LOGIN | _TOKENS}, spell=spell)
    return arguments
