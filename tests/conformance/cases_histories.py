from datetime import UTC, datetime

from hexabase_async import PermissionDeniedError
from tests.conformance.harness import Case
from tests.support import ITEM_ID

ENTRY = {"item_id": ITEM_ID, "history_id": "2" * 24}
SINCE = "2020-01-01T09:00:00+09:00"


def histories(hx):
    return hx.datastore("Shop", "Orders").histories


def done(result):
    return result is None


CASES = [
    Case(
        "GetItemHistories",
        lambda hx: histories(hx).list(ITEM_ID, only="actions", since=SINCE, until=SINCE).all(),
        [
            lambda found: (
                [entry.action_name for entry in found] == ["Update", None, "Update", "New"]
                and found[0].created_at == datetime(2021, 3, 6, 13, 33, 30, 290000, UTC)
                and (found[0].user_name, found[0].unread, found[0].edited) == ("user2", True, True)
            ),
            lambda found: (
                [(entry.id, entry.created_at) for entry in found]
                == [("59af71aa0e247958c7011a87", datetime(2017, 9, 6, 3, 55, 22, 409000, UTC))]
            ),
        ],
        sends=lambda r: (
            (r.query["from_index"], r.query["to_index"], r.query["from_datetime"])
            == ("0", "100", "2020-01-01T00:00:00.000Z")
        ),
    ),
    Case(
        "GetItemHistories",
        lambda hx: histories(hx).count_unread(ITEM_ID),
        [lambda count: count == 2, lambda count: count == 0],
    ),
    Case(
        "PostItemComment",
        lambda hx: histories(hx).comment(ITEM_ID, "確認", mark_unread=True),
        [done],
        path={"item_id": ITEM_ID},
    ),
    Case(
        "UpdateItemComment",
        lambda hx: histories(hx).update_comment(*ENTRY.values(), "訂正"),
        [done, PermissionDeniedError],
        path=ENTRY,
    ),
    Case(
        "DeleteItemComment",
        lambda hx: histories(hx).delete_comment(*ENTRY.values()),
        [done, PermissionDeniedError],
        path=ENTRY,
        sends=lambda r: not r.content,
    ),
]
