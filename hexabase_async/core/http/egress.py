"""Which proxy a connection goes through, and which certificate authorities it trusts.

aiohttp's `trust_env` is not used: it would also read `.netrc`, in a thread, for each request.
"""

from __future__ import annotations

import logging
import os
import ssl
import urllib.request
from contextlib import suppress
from functools import cache
from ipaddress import ip_address, ip_network
from typing import Any

from yarl import URL

from ...errors import ValidationError
from ..process import forked

_BUNDLE = "REQUESTS_CA_BUNDLE"


def connection_options(
    url: URL, ca: ssl.SSLContext | str | os.PathLike[str] | None, *, environment: bool
) -> dict[str, Any]:
    """aiohttp's `proxy` and `ssl` arguments for a connection to `url`.

    Args:
        environment: Whether the variables and the system's settings apply.
    """
    options: dict[str, Any] = {}
    scheme = url.scheme.replace("ws", "http")
    if ca is not None:
        options["ssl"] = _trusting(ca, "ca") if isinstance(ca, str | os.PathLike) else ca
    elif environment and scheme == "https" and (bundle := os.environ.get(_BUNDLE)):
        try:
            options["ssl"] = _trusting(bundle, _BUNDLE)
        except ValidationError as error:  # it may have been set for another program
            _warn_once(f"{error}. Only the system's CAs are trusted")
    if environment and (proxy := _proxy(scheme, url)):
        options["proxy"] = proxy
    return options


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("hexabase_async").warning("%s", message)


def _trusting(path: str | os.PathLike[str], name: str) -> ssl.SSLContext:
    context = ssl.create_default_context()
    try:
        context.load_verify_locations(*((None, path) if os.path.isdir(path) else (path,)))
    except (OSError, ValueError) as error:
        raise ValidationError(
            f"{name}: cannot load certificates from {os.fspath(path)!r} ({error}). "
            "Give the path of a PEM file"
        ) from None
    return context


def _proxy(scheme: str, url: URL) -> str | None:
    proxies = urllib.request.getproxies_environment()
    # On macOS, asking the system in a forked child can crash the process.
    from_system = not proxies and not forked()
    if from_system:
        proxies = urllib.request.getproxies()
    key = scheme if scheme in proxies else "all"
    if key not in proxies or _is_exempt(url, proxies.get("no", "")):
        return None
    if from_system and (_is_loopback(url) or urllib.request.proxy_bypass(f"{url.host}:{url.port}")):
        return None
    kind, found, address = proxies[key].partition("://")
    if not found:
        return f"http://{proxies[key]}"
    if kind.lower() in ("http", "https"):
        return proxies[key]
    # Many SOCKS proxies speak HTTP on the same port. Going direct could defeat the user's purpose.
    source = "the system's settings name" if from_system else f"{key.upper()}_PROXY names"
    what = "a SOCKS proxy" if kind.lower().startswith("socks") else "a proxy of an unknown kind"
    _warn_once(  # the address is not shown: it may hold a password
        f"{source} {what}, which is not supported, so it is tried as an HTTP proxy. If that fails, "
        f"set {scheme.upper()}_PROXY to an http:// proxy, or add the API's host to NO_PROXY"
    )
    return f"http://{address}"


def _is_loopback(url: URL) -> bool:
    return _is_exempt(url, "localhost,127.0.0.0/8,::1")


def _is_exempt(url: URL, no_proxy: str) -> bool:
    """Whether `NO_PROXY` has the host: by name, as a subdomain, or in a range of addresses."""
    host = url.host or ""
    for entry in no_proxy.lower().replace(",", " ").split():
        with suppress(ValueError):
            if ip_address(host) in ip_network(entry.strip("[]"), strict=False):
                return True
        names = (f".{host}", f".{host}:{url.port}")
        if entry == "*" or any(name.endswith(f".{entry.lstrip('*.')}") for name in names):
            return True
    return False
