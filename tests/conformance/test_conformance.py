from importlib import import_module
from pathlib import Path

import pytest

from tests.conformance.harness import operations, replies_of, run
from tests.support import require_samples

CASES = [
    case
    for path in sorted(Path(__file__).parent.glob("cases_*.py"))
    for case in import_module(f"tests.conformance.{path.stem}").CASES
]


@pytest.fixture(autouse=True)
def _samples():
    require_samples()


def test_every_published_operation_has_a_case():
    published = {name for name, found in operations().items() if found["tier"] != "unpublished"}
    assert sorted(published - {case.operation for case in CASES}) == []


def test_every_sample_reply_has_an_expectation():
    assert [c.operation for c in CASES if not 0 < len(c.expect) == len(replies_of(c))] == []


@pytest.mark.parametrize(
    ("case", "index"),
    [
        pytest.param(case, index, id=f"{case.operation}-{index}")
        for case in CASES
        for index in range(len(case.expect))
    ],
)
def test_operation(case, index, replay, make_client):
    run(case, index, replay, make_client)
