"""The clients among other people's tools: settings objects, mocks and ORMs."""

import copy
import dataclasses
import inspect
import threading
from unittest import mock

import attrs
import pytest

from hexabase_async import AsyncDatastore, AsyncHexabase, Datastore, Hexabase
from tests import surface


@pytest.mark.parametrize("client", [AsyncHexabase, Hexabase])
@pytest.mark.parametrize(
    ("define", "asdict"),
    [(dataclasses.dataclass, dataclasses.asdict), (attrs.define, attrs.asdict)],
)
def test_a_copy_of_settings_holds_the_same_client_and_handles(client, define, asdict):
    @define
    class Settings:
        handle: object

    for name, handle in surface.resources(surface.build(client)).items():
        assert copy.deepcopy(Settings(handle)).handle is handle, name
        assert asdict(Settings(handle))["handle"] is handle, name


def test_a_mock_of_a_blocking_class_has_plain_methods():
    for found in surface.resources(surface.build(Hexabase)).values():
        mocked = mock.Mock(spec=type(found))
        for name in surface.members(type(found)):
            assert not isinstance(getattr(mocked, name, None), mock.AsyncMock), name
    assert isinstance(mock.Mock(spec=AsyncDatastore).get, mock.AsyncMock)


def test_a_blocking_method_has_the_signature_and_the_docstring_of_its_twin():
    assert inspect.signature(Datastore.get) == inspect.signature(AsyncDatastore.get)
    assert Datastore.get.__doc__ == AsyncDatastore.get.__doc__
    mocked = mock.create_autospec(Datastore, instance=True)
    mocked.count.return_value = 3
    assert mocked.count() == 3
    with pytest.raises(TypeError):
        mocked.get()


class QuerySet:
    """Like Django's, it can be read both ways."""

    def __init__(self, values):
        self.values, self.read_by = values, set()

    def __iter__(self):
        for value in self.values:
            self.read_by.add(threading.current_thread())
            yield value

    async def __aiter__(self):
        for value in self.values:
            self.read_by.add("async for")
            yield value


BULK_CALLS = {
    "create_many": lambda id: {"Title": "new"},
    "update_many": lambda id: (id, {"Title": "new"}, 1),
    "upsert_many": lambda id: {"Code": "A", "Title": "new"},
    "delete_many": str,
    "get_many": str,
    "missing": str,
}


@pytest.mark.parametrize("method", BULK_CALLS)
def test_each_client_reads_an_iterable_of_both_kinds_in_its_own_way(hx, orders, table, method):
    rows = QuerySet([BULK_CALLS[method](id) for id in table.seed([{"Code": "A"}])])
    getattr(orders, method)(rows, **({"key": "Code"} if method == "upsert_many" else {}))
    assert rows.read_by == {threading.current_thread() if type(hx) is Hexabase else "async for"}


def test_the_blocking_client_still_reads_an_iterable_that_is_only_async(orders, table):
    orders.create_many(aiter(QuerySet([{"Title": "A"}])))
    assert len(table.rows()) == 1
