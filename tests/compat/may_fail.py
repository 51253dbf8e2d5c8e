"""A pytest plugin that lets the tests in `may_fail.toml` fail."""

import tomllib
from pathlib import Path

import pytest

REASONS = ("corrected", "lifted", "private")


def allowances(release):
    """Each test that is listed for the release, and the mark that lets it fail."""
    listed = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    for reason, entries in listed.items():
        if reason not in REASONS:
            raise pytest.UsageError(f"may_fail.toml: {reason!r} is not one of {REASONS}")
        for entry in entries:
            mark = pytest.mark.xfail(reason=f"{reason}: {entry['why']}", run=entry.get("run", True))
            if release in entry["releases"]:
                yield from ((test, mark) for test in entry["tests"])


def names(test, item):
    function, _, case = test.removesuffix("]").partition("[")
    in_case = case in item.name.partition("[")[2]
    return function == f"{item.path.name}::{item.originalname}" and in_case


def pytest_addoption(parser):
    parser.addoption("--tests-of", help="the release whose tests these are")


def pytest_collection_modifyitems(config, items):
    for test, mark in allowances(config.getoption("--tests-of")):
        for item in items:
            if names(test, item):
                item.add_marker(mark)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A test that is skipped halfway stays skipped, though its own clean-up then fails."""
    try:
        return (yield)
    except Exception as error:
        if isinstance(error.__context__, pytest.skip.Exception):
            raise error.__context__ from None
        raise
