"""Checks our assumptions against a real tenant. It only reads, and selects no workspace.

Run `make live` with the HEXABASE_* variables set. See docs/assumptions.md.
"""

import os

import pytest

from hexabase_async import AuthenticationError, F, Hexabase

pytestmark = pytest.mark.skipif(
    os.environ.get("HEXABASE_LIVE") != "1", reason="set HEXABASE_LIVE=1 to check a real tenant"
)

SAMPLE = 200


@pytest.fixture(scope="module")
def hx():
    with Hexabase.from_env(workspace=None) as client:
        workspace = os.environ.get("HEXABASE_WORKSPACE") or client.workspaces.current().id
        # A derived client addresses the workspace by internal ids without selecting it.
        yield client.with_token(client.auth.login(), workspace=workspace)


@pytest.fixture(scope="module")
def store(hx):
    """HEXABASE_LIVE_DATASTORE, or else the one with most field types among the first with items."""
    if named := os.environ.get("HEXABASE_LIVE_DATASTORE"):
        return hx.datastore(*named.split("/", 1))
    stores = [hx.datastore(a.id, d.id) for a in hx.applications.list() for d in a.datastores]
    filled = [store for store in stores[:10] if store.count()]
    if not filled:
        pytest.skip("found no datastore with items; set HEXABASE_LIVE_DATASTORE=App/Datastore")
    return max(filled, key=lambda store: len({field.type for field in store.fields()}))


@pytest.fixture(scope="module")
def items(store):
    return store.search(limit=SAMPLE).all()


@pytest.fixture
def agrees(store, items):
    """Asserts that a filter, and its negation, pick the same sample items as a predicate."""

    def check(where, predicate):
        among, wanted = F("i_id").in_(items), {item.id for item in items if predicate(item)}
        assert {item.id for item in store.search(among & where)} == wanted
        assert {item.id for item in store.search(among & ~where)} == {i.id for i in items} - wanted

    return check


def example(store, items, kind):
    """A field of this type, and a value that the sample has in it."""
    names = [field.display_id for field in store.fields() if field.type == kind]
    for name, item in ((name, item) for name in names for item in items):
        if item[name] not in (None, []):
            return name, item
    pytest.skip(f"the sample has no {kind} value")


def test_a_bad_token_gets_401(hx):
    with pytest.raises(AuthenticationError):
        hx.with_token("not-a-token").account.get()


def test_the_order_of_pages_is_stable(store, items):
    assert [i.id for i in store.search(limit=SAMPLE, page_size=17)] == [i.id for i in items]
    assert min(store.count(), SAMPLE) == len(items)


def test_every_value_decodes(items):
    assert all(len(dict(item)) and item.rev_no is not None for item in items)


def test_ids_are_searched_together_and_absence_is_counted(store, items):
    ids = [item.id for item in reversed(items)]
    assert [item.id for item in store.get_many([*ids, "0" * 24], missing="skip")] == ids


def test_details_agree_with_the_row(store, items):
    plain = {"text", "textarea", "number", "date", "select", "radio", "status"}
    names = [field.display_id for field in store.fields() if field.type in plain]
    details = store.details(items[0])
    shown = [name for name in names if name in details]
    assert [details[name] for name in shown] == [items[0][name] for name in shown]


@pytest.mark.parametrize(
    "kind", ["text", "autonum", "number", "calc", "date", "select", "radio", "status"]
)
def test_equality(store, items, agrees, kind):
    name, item = example(store, items, kind)
    agrees(F(name) == item[name], lambda other: other[name] == item[name])


def test_text_is_literal_and_case_matters(store, items, agrees):
    name, item = example(store, items, "text")
    for text in (f"{item[name]}|x", ".*", item[name].swapcase()):
        agrees(F(name) == text, lambda other, text=text: other[name] == text)
    start = item[name][:2]
    agrees(F(name).startswith(start), lambda other: (other[name] or "").startswith(start))


@pytest.mark.parametrize("kind", ["number", "date", "datetime"])
def test_a_bound_is_inclusive(store, items, agrees, kind):
    name, item = example(store, items, kind)
    agrees(
        F(name) >= item[name], lambda other: other[name] is not None and other[name] >= item[name]
    )


def test_a_checkbox_is_searched_by_one_option(store, items, agrees):
    name, item = example(store, items, "checkbox")
    agrees(F(name).contains(item[name][0]), lambda other: item[name][0] in other[name])


@pytest.mark.parametrize("kind", ["users", "dslookup"])
def test_references_are_searched_by_id(store, items, kind):
    name, item = example(store, items, kind)
    value = store.details(item)[name]
    where = F(name).contains(value[0]) if kind == "users" else F(name) == value
    assert store.count(where & (F("i_id") == item)) == 1


def test_sorting(store, items):
    name, _ = example(store, items, "number")
    values = [item[name] for item in store.search(order_by=f"-{name}", limit=SAMPLE)]
    filled = [value for value in values if value is not None]
    assert filled == sorted(filled, reverse=True)
