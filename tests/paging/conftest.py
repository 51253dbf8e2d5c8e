import random

import pytest

from hexabase_async import Hexabase
from tests.paging.model import Busy
from tests.support import QUICK


@pytest.fixture
def busy(sb):
    return Busy(sb, "Rows", random.Random(1))


@pytest.fixture
def store(connect, busy):
    return connect(max_concurrency=1).datastore("Shop", "Rows")


@pytest.fixture
def blocking(sb):
    with Hexabase(sb.url, token=sb.issue_token(), retry=QUICK, max_concurrency=4) as hx:
        yield hx
