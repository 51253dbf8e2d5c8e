import itertools

import pytest

from hexabase_async.testing import _wire


@pytest.fixture
def ids_from(monkeypatch):
    """Makes the sandbox give the ids that the stored files hold."""

    def ids_from(number):
        monkeypatch.setattr(_wire, "_ID_PREFIX", "6562f9d0000000")
        monkeypatch.setattr(_wire, "_id_counter", itertools.count(number))

    return ids_from
