"""The three ways to obtain a token."""

from __future__ import annotations

import re
from collections.abc import Awaitable, Callable
from typing import TypeAlias

from attrs import frozen

from ...errors import ValidationError

TokenProvider: TypeAlias = Callable[[], Awaitable[str] | str]


@frozen(repr=False, kw_only=True)
class Password:
    """The body of a Login."""

    email: str | None
    user_code: str | None
    password: str
    exclusive_w_id: str | None


@frozen(repr=False)
class FixedToken:
    """A token that the client cannot renew."""

    token: str


Credentials: TypeAlias = Password | FixedToken | TokenProvider


def clean_token(value: object) -> str | None:
    """`value` without the line end that a file leaves on it, if a header can carry it."""
    token = value.strip() if isinstance(value, str) else ""
    return token if re.fullmatch(r"[!-~]+", token) else None


def choose(
    *,
    email: str | None = None,
    user_code: str | None = None,
    password: str | None = None,
    exclusive_w_id: str | None = None,
    token: str | None = None,
    token_provider: TokenProvider | None = None,
    spell: Callable[[str], str] = str,
) -> Credentials | None:
    """The one kind of credentials that the arguments describe. `spell` names them in errors."""
    # A variable or a file often leaves a space or a line end. In a password it may be meant.
    email = (email.strip() or email) if isinstance(email, str) else email
    user_code = (user_code.strip("\r\n") or user_code) if isinstance(user_code, str) else user_code
    login = {
        "email": email,
        "user_code": user_code,
        "password": password,
        "exclusive_w_id": exclusive_w_id,
    }
    given = {name: value for name, value in login.items() if value is not None}
    for name, value in given.items():
        if not isinstance(value, str) or not value:
            raise ValidationError(f"{spell(name)} must be a non-empty str")
    _require_one_kind([*given], {"token": token, "token_provider": token_provider}, spell)
    if token is not None:
        if cleaned := clean_token(token):
            return FixedToken(cleaned)
        raise ValidationError(f"{spell('token')} must be non-empty ASCII text without spaces")
    if token_provider is not None and not callable(token_provider):
        raise ValidationError("token_provider must be a function that returns a token")
    return _password(given, spell) if given else token_provider


def _require_one_kind(
    login: list[str], others: dict[str, object], spell: Callable[[str], str]
) -> None:
    """Refuse two ways to log in. `login` names the parts of a password login that are given."""
    kinds = login[:1] + [name for name, value in others.items() if value is not None]
    if len(kinds) > 1 or {"email", "user_code"} <= {*login}:
        first, second = map(spell, kinds[:2] if len(kinds) > 1 else login[:2])
        raise ValidationError(f"give either {first} or {second}, not both")


def _password(given: dict[str, str], spell: Callable[[str], str]) -> Password:
    first = spell(next(iter(given)))
    if not given.keys() & {"email", "user_code"}:
        raise ValidationError(f"{first} needs {spell('email')} or {spell('user_code')}")
    if "password" not in given:
        raise ValidationError(f"{first} needs {spell('password')}")
    return Password(
        email=given.get("email"),
        user_code=given.get("user_code"),
        password=given["password"],
        exclusive_w_id=given.get("exclusive_w_id"),
    )
