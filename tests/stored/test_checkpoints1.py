"""Checkpoints of version 1 and cursors of version 2 still go on. Never write them again."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from hexabase_async import F
from hexabase_async.testing import Field

STORED = json.loads((Path(__file__).parent / "checkpoints1.json").read_bytes())
NOON = datetime(2026, 4, 1, 3, tzinfo=UTC)
WHERE = (F("N") >= 0) & (F("Kind") == "通常")


@pytest.fixture
def table(sb, ids_from):
    """Shop/Log as it was then: 1,200 items, three to a second, up to ten seconds ago."""
    sb.clock = lambda: NOON
    ids_from(0x1000)
    kind = Field("select", options={"Normal": "通常", "Rush": "至急"})
    table = sb.add_datastore("Shop", "Log", {"N": "number", "Kind": kind})
    ids_from(0x2000)
    for second in range(400):
        rows = [{"N": 3 * second + n, "Kind": "通常"} for n in range(3)]
        table.seed(rows, created_at=NOON - timedelta(seconds=410 - second))
    return table


@pytest.fixture
def log(hx, table):
    return hx.datastore("Shop", "Log")


def numbers(items):
    return sorted(int(item["N"]) for item in items)


@pytest.mark.parametrize(
    ("name", "left"), [("oldest first", range(300, 1200)), ("newest first", range(900))]
)
def test_a_search_goes_on_with_the_page_that_was_in_hand(log, name, left):
    """Each was made in the fourth page of 100, while seams were still open."""
    assert STORED[name].startswith("hxs1.")
    found = numbers(log.search(WHERE, resume=STORED[name]))
    assert set(left) <= set(found)
    assert len(found) <= len(left) + 3  # the second in which the page began


def test_a_finished_search_has_nothing_left(log):
    assert log.search(WHERE, resume=STORED["finished"]).all() == []


@pytest.mark.parametrize(("name", "left"), [("cursor", ()), ("changes", range(498, 1200))])
def test_changes_go_on(sb, table, log, caplog, name, left):
    sb.clock = lambda: NOON + timedelta(days=1)
    table.seed([{"N": 2000, "Kind": "通常"}, {"N": 2001, "Kind": "至急"}])
    assert STORED[name].startswith("hxc2.")
    changes = log.changes(STORED[name], where=WHERE)
    assert numbers(changes) == [*left, 2000]
    assert not caplog.records
    assert 2000 not in numbers(log.changes(changes.cursor, where=WHERE))


def test_a_cursor_still_notices_a_renamed_option(log, caplog):
    log.schema.update_options("Kind", {"Rush": "特急"})
    log.changes(STORED["cursor"], where=WHERE).all()
    assert "was renamed or removed" in caplog.text
