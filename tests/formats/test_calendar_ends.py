"""The first and the last instant, which have no year in most time zones, make the round trip."""

from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pyarrow.parquet
import pytest
import pytz

ENDS = [datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC), datetime(1, 1, 1, tzinfo=UTC)]
ZONES = [timezone(timedelta(hours=9)), ZoneInfo("Asia/Tokyo"), pytz.timezone("America/New_York")]


@pytest.fixture(params=ZONES, ids=str)
def terms(request, sb, connect):
    table = sb.add_datastore("Shop", "Terms", {"At": "datetime", "Due": "date"})
    terms = connect(timezone=request.param).datastore("Shop", "Terms")
    table.seed([{}])
    terms.create({"At": ENDS[0], "Due": date.max})
    terms.create({"At": ENDS[1], "Due": date(1, 1, 2)})
    return terms


def test_through_every_file(sb, terms, tmp_path):
    for suffix in ("csv", "tsv", "xlsx", "jsonl"):
        terms.export(path := tmp_path / f"a.{suffix}", ids=True)
        result = terms.import_file(path, key="i_id")
        assert [entry.action for entry in result.succeeded] == ["skip"] * 3


def test_through_every_frame(terms, tmp_path):
    terms.export(path := tmp_path / "a.parquet", ids=True)
    search, stored = terms.search(), [dict(item) for item in terms.search()]
    frames = [search.to_arrow(), search.to_pandas(), search.to_polars()]
    frames += [pyarrow.parquet.read_table(path)]
    for frame in frames:
        assert [entry.action for entry in terms.update_many(frame).succeeded] == ["skip"] * 3
        made = terms.get_many(entry.id for entry in terms.create_many(frame).succeeded)
        assert [dict(item) for item in made] == stored
