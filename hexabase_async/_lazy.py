"""Exports that load on first use, so that a program pays only for the parts that it uses."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def exports(
    namespace: dict[str, Any], homes: Mapping[str, str]
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a package that exports what its `_public` module does.

    Args:
        homes: The modules of common names, which can then be had without loading `_public`.
    """
    package = namespace["__name__"]

    def load(name: str) -> object:
        if name in homes:
            namespace[name] = getattr(import_module(homes[name], package), name)
        elif name == "__all__" or name[:1].isupper():
            public = import_module("._public", package)
            namespace.update({key: getattr(public, key) for key in ("__all__", *public.__all__)})
        if name not in namespace:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return namespace[name]

    def names() -> list[str]:
        exported: Any = load("__all__")
        return sorted({*exported, *(name for name in namespace if name.startswith("__"))})

    return load, names
