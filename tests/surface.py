"""Lists the public names and signatures. `python -m tests.surface` prints `surface.txt`."""

import inspect
import typing
from importlib import import_module

import attrs

from hexabase_async import AsyncHexabase

MODULES = ["hexabase_async", *(f"hexabase_async.{n}" for n in ("models", "codegen", "testing"))]
MODULES += ["hexabase_async.filters.typed"]  # users' generated modules import from it
PROTOCOLS = {"__init__", "__iter__", "__aiter__", "__enter__", "__aenter__"}


def resources(client):
    """Every object that a client hands out, by the expression that gives it."""
    orders = client.datastore("app", "id")
    found = {"hx": client, "ds": orders, "pager": orders.search(), "watch": client.watch("id")}
    found |= {"report": client.report("app", "id"), "chart": client.chart("app", "id")}
    found |= {"changes": orders.changes(), "stream": client.files.stream("id")}
    for prefix in ("hx", "ds"):
        for name, member in members(type(found[prefix])).items():
            if isinstance(member, property):
                found[f"{prefix}.{name}"] = getattr(found[prefix], name)
    return found


def build(client_class):
    return client_class("http://127.0.0.1:1", hub_url="http://127.0.0.1:1")


def members(cls):
    """The public members that this package, rather than Python, gives a class."""
    return {
        name: inspect.getattr_static(cls, name)
        for owner in cls.__mro__
        if owner.__module__.startswith("hexabase_async")
        for name in vars(owner)
        if not name.startswith("_") or name in PROTOCOLS
    }


def signature(function):
    """Names, kinds and defaults, with a TypedDict of options spelt out. Types are left out."""
    function = inspect.unwrap(getattr(function, "__func__", function))
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        hint = parameter.annotation
        if isinstance(hint, str) and hint.startswith("Unpack["):
            (options,) = typing.get_args(eval(hint, function.__globals__))
            parameters += [
                inspect.Parameter(key, parameter.KEYWORD_ONLY, default=...)
                for key in sorted(options.__annotations__)
            ]
        elif parameter.name not in ("self", "cls"):
            parameters.append(parameter.replace(annotation=parameter.empty))
    return str(inspect.Signature(parameters)).replace("=Ellipsis", "=...")


def describe(prefix, cls, *, constructor):
    for name, member in sorted(members(cls).items()):
        if name == "__init__" and not constructor:
            continue
        is_function = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
        is_async = inspect.iscoroutinefunction(member)
        yield f"{prefix}.{name}{signature(member) if is_function else ''}{' async' * is_async}"


def lines():
    handed_out = resources(build(AsyncHexabase))
    for prefix, found in handed_out.items():
        yield from describe(prefix, type(found), constructor=prefix == "hx")
    described = {type(found).__name__.removeprefix("Async") for found in handed_out.values()}
    for module in map(import_module, MODULES):
        for name in sorted(module.__all__):
            value = getattr(module, name)
            suffix = signature(value) if inspect.isfunction(value) else ""
            if isinstance(value, type) and issubclass(value, Exception):
                suffix = f"({', '.join(base.__name__ for base in value.__bases__)})"
            yield f"{module.__name__}.{name}{suffix}"
            key = f"testing.{name}" if "testing" in module.__name__ else name.removeprefix("Async")
            if isinstance(value, type) and key not in described:
                described.add(key)
                yield from describe(key, value, constructor=attrs.has(value) or name == "Sandbox")


if __name__ == "__main__":
    print(*lines(), sep="\n")
