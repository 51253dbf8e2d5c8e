import pickle
from datetime import UTC, datetime, timedelta

import pytest

from hexabase_async import DecodeError, OutcomeUnknownError, ValidationError
from hexabase_async.testing import Fault


def comments(pager):
    return [entry.comment for entry in pager]


def test_a_long_history_comes_whole_and_newest_first(sb, orders, table):
    (item,) = table.seed([{}])
    texts = [f"コメント {n}" for n in range(105)]
    for text in texts:
        orders.histories.comment(item, text)
    assert comments(orders.histories.list(item)) == texts[::-1]
    assert sb.count("GetItemHistories") == 2
    assert comments(orders.histories.list(item, page_size=35)) == texts[::-1]
    assert comments(orders.histories.list(item, limit=2)) == texts[:-3:-1]


def test_a_new_comment_in_mid_scan_doubles_no_entry(orders, table):
    (item,) = table.seed([{}])
    for text in "一二三四五":
        orders.histories.comment(item, text)
    seen = []
    for entry in orders.histories.list(item, page_size=2):
        seen.append(entry.comment)
        if entry.comment == "五":
            orders.histories.comment(item, "六")
    assert seen == list("五四三二一")


def test_editing_and_filtering(orders):
    item, histories = orders.create({"Title": "注文"}), orders.histories
    histories.comment(item, "確認します")
    (entry,) = histories.list(item, only="comments")
    assert (entry.action_id, entry.edited, pickle.loads(pickle.dumps(entry))) == (
        None,
        False,
        entry,
    )
    histories.update_comment(item, entry, "確認しました")
    edited = histories.list(item).first()
    assert (edited.comment, edited.edited) == ("確認しました", True)
    assert [bool(e.action_id) for e in histories.list(item, only="actions")] == [True]
    later = datetime.now(UTC) + timedelta(hours=1)
    assert histories.list(item, since=later).all() == []
    histories.delete_comment(item, entry.id)
    assert comments(histories.list(item, until=later)) == [""]
    assert histories.count_unread(item) == 0


def test_bad_input_and_bad_replies(sb, orders, table):
    (item,) = table.seed([{}])
    for options, message in [
        ({"page_size": 101}, "100"),
        ({"since": datetime(2026, 1, 1)}, "naive"),
        ({"only": "all"}, "only"),
    ]:
        with pytest.raises(ValidationError, match=message):
            orders.histories.list(item, **options)
    with pytest.raises(ValidationError, match="comment"):
        orders.histories.comment(item, None)
    sb.inject(Fault.status(200, {}), "GetItemHistories")
    with pytest.raises(DecodeError):
        orders.histories.list(item).all()
    sb.inject(Fault.drop_reply(), "PostItemComment")
    with pytest.raises(OutcomeUnknownError):
        orders.histories.comment(item, "一度だけ")
    assert comments(orders.histories.list(item)) == ["一度だけ"]


def test_a_loop_that_comments_on_each_entry_still_sees_every_old_one(orders):
    item = orders.create({})
    for n in range(5):
        orders.histories.comment(item, f"旧{n}")
    seen = []
    for entry in orders.histories.list(item, page_size=2):
        seen.append(entry.comment)
        orders.histories.comment(item, "新")
    assert seen[:5] == [f"旧{n}" for n in reversed(range(5))]
