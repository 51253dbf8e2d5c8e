import inspect
import re
import typing
from importlib.metadata import version
from unittest import mock

import pytest

import hexabase_async
from hexabase_async import AsyncHexabase, Hexabase, errors
from tests import surface
from tests.conformance.harness import operations
from tests.support import ROOT, require_samples

ASYNC = surface.resources(surface.build(AsyncHexabase))
BLOCKING = surface.resources(surface.build(Hexabase))
RENAMED = {"aclose": "close", "__aiter__": "__iter__", "__aenter__": "__enter__"}


def test_the_public_names_and_signatures_are_pinned():
    pinned = (ROOT / "tests" / "surface.txt").read_text(encoding="utf-8").splitlines()
    assert list(surface.lines()) == pinned


def parameters(line):
    """The name of a line's subject, and the parameters in its signature, if it has one."""
    name, _, rest = line.partition("(")
    listed, _, kind = rest.rpartition(")")
    return name + kind, re.split(r", (?![^(]*\))", listed) if listed else []


@pytest.mark.parametrize("folder", ["format1", "format2"])
def test_the_released_surface_has_only_gained_names_and_optional_arguments(folder):
    released = ROOT / "tests" / "stored" / folder / "surface.txt"
    current = dict(map(parameters, surface.lines()))
    for name, old in map(parameters, released.read_text(encoding="utf-8").splitlines()):
        new = current[name]
        positional = old[: old.index("*")] if "*" in old else old
        assert new[: len(positional)] == positional, name
        assert set(old) <= set(new), name
        assert all("=" in added or "*" in added for added in set(new) - set(old)), name


def test_only_packages_that_users_import_from_mark_modules_with_an_underscore():
    package = ROOT / "hexabase_async"
    marked = {path.relative_to(package).parts for path in package.rglob("_[!_]*.py")}
    assert {parts[0] for parts in marked if len(parts) > 1} == {"models", "testing"}


def test_every_error_is_exported_under_one_root():
    found = [v for v in vars(errors).values() if isinstance(v, type) and issubclass(v, Exception)]
    assert {error.__name__ for error in found} <= set(hexabase_async.__all__)
    assert all(issubclass(error, hexabase_async.HexabaseError) for error in found)


@pytest.mark.parametrize("name", sorted(ASYNC))
def test_every_annotation_resolves_at_run_time(name):
    for face in ASYNC[name], BLOCKING[name]:
        for key, member in surface.members(type(face)).items():
            function = getattr(member, "fget", member)
            if inspect.isfunction(function) and (key != "__init__" or name == "hx"):
                assert "return" in typing.get_type_hints(function), key


def test_an_exported_name_can_be_patched():
    with mock.patch("hexabase_async.AsyncHexabase") as patched:
        assert hexabase_async.Pager.__name__ == "Pager"
        assert hexabase_async.AsyncHexabase is patched
    assert hexabase_async.AsyncHexabase is AsyncHexabase


def test_the_version_is_the_distributions():
    assert hexabase_async.__version__ == version("hexabase-async")


@pytest.mark.parametrize("name", sorted(ASYNC.keys() | BLOCKING.keys()))
def test_the_two_faces_agree(name):
    def shape(found):
        return {
            RENAMED.get(key, key): isinstance(member, property) or surface.signature(member)
            for key, member in surface.members(type(found)).items()
            if key != "__init__" or name == "hx"
        }

    assert shape(BLOCKING[name]) == shape(ASYNC[name])
    for key, member in surface.members(type(BLOCKING[name])).items():
        if inspect.isfunction(member):
            assert not inspect.iscoroutinefunction(inspect.unwrap(member))
            if not member.__module__.startswith("hexabase_async.sync"):
                twin = getattr(type(ASYNC[name]), key)
                assert member.__qualname__ == twin.__qualname__, "it forwards to another method"


def documented():
    page = (ROOT / "docs" / "operations.md").read_text(encoding="utf-8")
    return re.findall(r"^\| (\w+) \| `(\w+ /\S+)` \| (.+) \|$", page, re.MULTILINE)


def test_the_table_of_operations_has_every_published_route():
    require_samples()
    no_sample = {"UnauthorizedCall", "ResetUserPassword", "UploadStandaloneFile"}
    assert sorted(row[:2] for row in documented() if row[0] not in no_sample) == sorted(
        (name, f"{found['method']} {found['path'].removeprefix('/api/v0')}")
        for name, found in operations().items()
        if found["tier"] != "unpublished"
    )


def test_the_table_of_operations_names_real_methods():
    names = [name for row in documented() for name in re.findall(r"`([\w.]+)`", row[2])]
    assert len(names) >= len(documented()) > 0
    for name in names:
        owner, _, method = name.rpartition(".")
        assert callable(getattr(ASYNC[owner], method))
