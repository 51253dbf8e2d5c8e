"""Going on with a scan from where an earlier one stopped."""

from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hexabase_async import F, Hexabase, ServerError, ValidationError
from hexabase_async.testing import Fault
from tests.paging.model import MATCHING, settled


@pytest.mark.parametrize("stop", [1, 20, 21, 333, 600])
@pytest.mark.parametrize(("order", "ties"), [("oldest", 1), ("newest", 7), ("scattered", 1)])
def test_the_item_in_hand_comes_again_and_little_more(sb, busy, blocking, order, ties, stop):
    sb.default_order, sb.cut_stamps = order, True
    settled(busy, 600, ties)
    store = blocking.datastore("Shop", "Rows")
    pager = store.search(MATCHING, page_size=20)
    before = [item.id for item in islice(pager, stop)]
    after = [item.id for item in store.search(MATCHING, resume=pager.checkpoint + "\r\n")]
    assert before[-1] in after
    assert len(set(after)) == len(after)
    assert {*before, *after} == set(busy.live)
    assert len(before) + len(after) - 600 <= 2 * 20
    assert pager.checkpoint.isascii()
    assert len(pager.checkpoint) < 1000


def test_another_client_goes_on_after_a_failure(sb, busy, store, connect):
    settled(busy, 300)
    pager, items = store.search(page_size=20), {}
    sb.inject(Fault.status(500), "ItemList", after=8, times=None)
    with pytest.raises(ServerError):
        items.update((item.id, item) for item in pager)
    sb.clear_faults()
    busy.before_searches(1, "delete create")
    rest = connect().datastore(busy.table.app_id, busy.table.id).search(resume=pager.checkpoint)
    assert 20 < len(items) < 300
    later = rest.all()
    assert len(later) < 320 - len(items)
    busy.assert_whole((items | {item.id: item for item in later}).values())


def test_a_checkpoint_describes_the_latest_iteration(sb, busy, store):
    settled(busy, 50)
    pager = store.search(page_size=10)

    def left():
        return len(store.search(resume=pager.checkpoint).all())

    assert left() == 50
    list(pager)
    assert left() == 0
    next(iter(pager))
    assert left() == 50
    sb.inject(Fault.status(500), "ItemList", after=4, times=None)
    with pytest.raises(ServerError):
        pager.all()  # whose items are lost with it
    sb.clear_faults()
    assert left() == 50


def test_a_checkpoint_that_would_skip_items_is_refused(sb, hx, busy, store):
    settled(busy, 30)
    sb.add_datastore("Shop", "Empty", {"Flag": "text"})
    pager = store.search(MATCHING, page_size=10)
    list(islice(pager, 15))
    checkpoint = pager.checkpoint
    for search, cause in [
        (lambda: store.search(resume=checkpoint), "another filter"),
        (lambda: store.search(MATCHING, resume=checkpoint, unread_only=True), "another filter"),
        (lambda: hx.datastore("Shop", "Empty").search(MATCHING, resume=checkpoint), "another data"),
        (lambda: store.search(MATCHING, resume=checkpoint[:-3]), "damaged"),
        (lambda: store.search(MATCHING, resume=checkpoint.replace("1", "2", 1)), "version 2"),
        (lambda: store.search(MATCHING, resume=checkpoint, limit=5), "neither order_by nor"),
        (lambda: store.search(MATCHING, resume=checkpoint, order_by="N"), "neither order_by nor"),
        (lambda: store.changes(since=checkpoint), "must be the cursor"),
    ]:
        with pytest.raises(ValidationError, match=cause):
            search().all()
    with pytest.raises(ValidationError, match="no first item"):
        store.search(MATCHING, resume=checkpoint).first()
    with pytest.raises(ValidationError, match="can be resumed"):
        _ = store.search(F("N") > 1, limit=3).checkpoint


def test_a_checkpoint_from_the_first_page_knows_its_datastore(sb, hx, busy, store):
    settled(busy, 30)
    sb.add_datastore("Shop", "Other", {"Flag": "text"}).seed([{}])
    pager = store.search()
    next(iter(pager))
    with pytest.raises(ValidationError, match="another datastore"):
        hx.datastore("Shop", "Other").search(resume=pager.checkpoint).all()
    sb.requests.clear()
    assert len(store.search(resume=pager.checkpoint).all()) == 30
    assert sb.count("ItemList") == 1


@given(st.text() | st.text().map("hxs1.".__add__) | st.from_regex(r"hxs1\.[\w=-]{20,70}"))
def test_any_other_text_is_refused(text):
    with pytest.raises(ValidationError):
        Hexabase("http://127.0.0.1:1").datastore("a", "b").search(resume=text)
