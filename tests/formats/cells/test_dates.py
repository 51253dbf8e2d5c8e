from datetime import date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from hexabase_async.formats.cells.dates import parse_date, parse_datetime

JST = timezone(timedelta(hours=9))


@pytest.mark.parametrize(
    "cell",
    ["2026/1/5", "2026-01-05", "2026.1.5", "20260105", "２０２６年１月５日", "2026年1月5日(月)",
     "2026年1月5日月曜日", "令和8年1月5日", "㋿8年1月5日", "R8.1.5", "5-Jan-2026", "Jan 5, 2026",
     "2026/1/5 0:00", "2026-01-04T15:00:00.000Z"],
)  # fmt: skip
def test_dates(cell):
    assert parse_date(cell, JST, None) == date(2026, 1, 5)


@pytest.mark.parametrize(
    "cell",
    ["01/02/2026", "26/1/5", "5-Jan-26", "1月5日", "2026/2/30", "46027", "2026/1/5 9:30",
     "2026/1/5(火)", "2026/1", "令和0年1月5日"],
)  # fmt: skip
def test_doubtful_dates_are_refused(cell):
    with pytest.raises(ValueError):
        parse_date(cell, JST, None)


@pytest.mark.parametrize(
    ("cell", "day"),
    {
        "平成31年4月30日": date(2019, 4, 30), "平成元年1月8日": date(1989, 1, 8),
        "H10.2.3": date(1998, 2, 3), "昭和64年1月7日": date(1989, 1, 7),
        "大正15年12月24日": date(1926, 12, 24), "明治45年7月29日": date(1912, 7, 29),
    }.items(),
)  # fmt: skip
def test_each_era_has_its_first_year(cell, day):
    assert parse_date(cell, JST, None) == day


def test_eras_and_orders():
    assert parse_date("令和元年5月1日", JST, None) == date(2019, 5, 1)
    assert parse_date("01/02/2026", JST, "dmy") == date(2026, 2, 1)
    assert parse_date("01/02/2026", JST, "mdy") == date(2026, 1, 2)
    assert parse_date("25/12/2026", JST, None) == date(2026, 12, 25)


@pytest.mark.parametrize(
    "cell",
    ["2026/1/5 13:30", "2026年1月5日 13時30分", "2026/1/5 午後1:30", "2026/1/5 1:30:00 PM",
     "2026-01-05T04:30:00Z", "2026-01-05 05:30+0100", "2026/1/5(月) 13:30 JST"],
)  # fmt: skip
def test_times(cell):
    assert parse_datetime(cell, JST, None) == datetime(2026, 1, 5, 13, 30, tzinfo=JST)


@pytest.mark.parametrize("times", ["10:00-12:00", "９：００－１７：００", "10:00:00-12:00:00"])
def test_a_range_of_times_is_not_read_as_an_offset(times):
    with pytest.raises(ValueError, match="range"):
        parse_datetime(f"2026/1/5 {times}", JST, None)
    assert parse_datetime("2026-01-05T10:00-05:00", JST, None).astimezone(JST).day == 6


@pytest.mark.parametrize("cell", ["2026/3/8 2:30", "2026/11/1 1:30"])
def test_a_time_at_which_the_clocks_change_is_refused(cell):
    with pytest.raises(ValueError, match="offset"):
        parse_datetime(cell, ZoneInfo("America/New_York"), None)
