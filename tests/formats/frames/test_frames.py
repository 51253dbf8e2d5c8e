import io
import subprocess
import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import pytz
from aiohttp import web
from hypothesis import given
from hypothesis import strategies as st

from hexabase_async import (
    ConflictError,
    DecodeError,
    F,
    Field,
    HexabaseError,
    Item,
    ValidationError,
)
from hexabase_async.formats.frames.arrow import TableBuilder, cell
from hexabase_async.models._codecs import JAPAN
from hexabase_async.models._schema import Schema
from hexabase_async.testing import Fault

AT = datetime(2026, 4, 1, 0, 30, 0, 120000, UTC)


@pytest.fixture
def filled(sb, table, customers):
    (customer,) = customers.seed([{"Name": "商店"}])
    values = {"Title": "注文", "Code": "007", "Total": 10, "Due": date(2026, 4, 1), "At": AT}
    refs = {"Kind": "至急", "Tags": ["ギフト", "A,B"], "Owner": [sb.user_id], "Customer": customer}
    return table.seed([values | refs, {"Code": ""}])


def test_every_type_has_a_column_with_real_nulls(orders, filled):
    frame = orders.search().to_arrow()
    assert frame.column_names[:3] == ["i_id", "rev_no", "Title"]
    assert frame.to_pydict() == {
        "i_id": filled,
        "rev_no": [1, 1],
        "Title": ["注文", None],
        "Code": ["007", None],
        "Note": [None, None],
        "Total": [10, None],
        "Double": [20, 0],
        "No": ["No-1", "No-2"],
        "Due": [date(2026, 4, 1), None],
        "At": [AT, None],
        "Kind": ["至急", None],
        "Tags": [["ギフト", "A,B"], []],
        "Owner": [["管理者"], []],
        "Customer": ["商店", None],
        "Files": [[], []],
        "Status": ["受付", "受付"],
    }
    assert orders.search().to_polars().to_dicts() == frame.to_pylist()
    for nothing in (F("Total") == 11, F("Total").in_([])):
        assert orders.search(nothing).to_arrow().schema == frame.schema


def test_a_pandas_frame_keeps_its_types_and_survives_parquet(orders, filled):
    frame = orders.search().to_pandas()
    assert (frame["Total"].dtype, frame["Total"][1]) == ("Int64", pd.NA)
    assert (frame["At"].dt.hour[0], frame["Due"].dt.month[0]) == (9, 4)
    assert frame["Tags"][0] == ["ギフト", "A,B"]
    back = pd.read_parquet(io.BytesIO(frame.to_parquet()))
    assert (back["Total"][0], list(back["Tags"][0])) == (10, ["ギフト", "A,B"])
    assert list(orders.search(limit=0).to_pandas()) == list(frame)


@pytest.mark.parametrize(
    ("last", "auto"),
    [
        (2**63 - 1, pa.int64()),
        (Decimal("10.5"), pa.float64()),
        (Decimal("0.30000000000000004"), pa.float64()),
        (Decimal("0.12345678901234567891"), pa.decimal128(22, 20)),
        (2**63 + 1, pa.decimal128(19, 0)),
    ],
)
def test_the_last_row_can_decide_the_type_of_numbers(orders, table, last, auto):
    table.seed([*[{"Total": 10}] * 150, {"Total": last}, {}])
    search = orders.search(fields=["Total"], page_size=100)
    column = search.to_arrow()["Total"]
    assert (column.type, Decimal(str(column[150].as_py()))) == (auto, last)
    assert search.to_arrow(numbers="float")["Total"].to_pylist()[149:] == [10, float(last), None]
    for frame in (search.to_pandas(), search.to_polars()):
        assert list(frame.columns) == ["i_id", "rev_no", "Total"]
        assert (frame["Total"] * 1.1)[0] == pytest.approx(11)


def test_decimals_have_one_type_whatever_the_rows(orders, table):
    table.seed([{"Total": 20}, {"Total": Decimal("19.99")}])
    parts = [orders.search(F("Total") == n, fields=["Total"]) for n in (20, Decimal("19.99"), 0)]
    assert {p.to_arrow(numbers="decimal")["Total"].type for p in parts} == {pa.decimal128(18, 6)}
    frame = pl.concat([part.to_polars(numbers="decimal") for part in parts])
    assert frame["Total"].to_list() == [20, Decimal("19.99")]
    assert {entry.action for entry in orders.update_many(frame).succeeded} == {"skip"}
    totals = parts[0].to_pandas(numbers="decimal")["Total"]
    assert (totals * totals)[0] == 400


@pytest.mark.parametrize(
    ("number", "size"),
    [("1e12", (19, 6)), ("-0.0000001", (19, 7)), ("1e35", (38, 2)), ("1e-30", (38, 30))],
)
def test_a_decimal_column_widens_with_a_logged_warning(orders, table, caplog, number, size):
    table.seed([{"Total": Decimal(number)}, {"Total": 1}])
    column = orders.search(fields=["Total"]).to_arrow(numbers="decimal")["Total"]
    [warning] = caplog.messages
    assert "'Total' does not fit" in warning and "may round" in warning
    assert (column.type, column.to_pylist()) == (pa.decimal128(*size), [Decimal(number), 1])


def test_to_dict_gives_a_field_one_type(orders, table):
    table.seed([{"Total": 100}, {"Total": Decimal("0.4")}, {}])
    items = orders.search().all()

    def totals(**options):
        return [repr(item.to_dict(**options)["Total"]) for item in items]

    assert totals() == ["100", "Decimal('0.4')", "None"]
    assert totals(numbers="decimal") == ["Decimal('100')", "Decimal('0.4')", "None"]
    assert totals(numbers="float") == ["100.0", "0.4", "None"]
    assert totals(numbers="decimal", json=True) == ["'100'", "'0.4'", "None"]
    with pytest.raises(ValidationError, match="numbers must be"):
        totals(numbers="int")


def test_what_no_column_can_hold_is_refused(sb, orders, table):
    table.seed([{"Total": 10**40 + 1}])
    with pytest.raises(ValidationError, match=r"'Total' need 41 digits.*numbers='float'"):
        orders.search().to_arrow()
    assert orders.search().to_arrow(numbers="float")["Total"].to_pylist() == [1e40]
    sb.requests.clear()
    for wrong in ({"numbers": "int"}, {"headers": "names"}, {"dates": "day"}, {"on_progress": 1}):
        with pytest.raises(ValidationError, match="must be"):
            orders.search().to_pandas(**wrong)
    assert not sb.requests


def test_captions_order_and_zone(connect, table, filled):
    table.add_field("Other", "text")
    orders = connect(timezone=pytz.timezone("America/New_York")).datastore("Shop", "Orders")
    orders.schema.update_field("Other", name="件名")
    search = orders.search(order_by="Total", fields=["Title", "Other", "Total", "At"])
    frame = search.to_pandas(headers="captions")
    assert list(frame) == ["i_id", "rev_no", "Title", "Other", "金額", "At"]  # two are 件名
    assert (frame["At"][1], frame["At"][1].hour) == (AT, 20)


def test_labels_with_commas_and_a_field_named_as_a_stamp(sb, orders, table):
    table.add_field("updated_at", "text")
    for label in "AB":
        table.add_option("Tags", label)
    ids = table.seed([{"Tags": ["A,B"], "updated_at": "mine"}, {"Tags": ["A", "B"]}])
    table.update(ids[1], {"Total": 1})
    frame = orders.search().to_arrow()
    assert frame["Tags"].to_pylist() == [["A,B"], ["A", "B"]]
    assert frame["updated_at"].to_pylist() == ["mine", None]


def test_a_field_that_goes_away_is_not_read_as_empty(sb, connect, orders, table):
    table.seed({"Code": "x"} for _ in range(2))
    orders.fields()

    def replace(request):
        if request.json["page"] == 2 and "New" not in table.rows()[0]:
            table._column("Code").display_id = "New"
            table.update(table.rows()[1]["i_id"], {})

    sb.inject(Fault.delay(0), "ItemList", times=None, when=replace)
    with pytest.raises(ConflictError, match="'Code'"):
        orders.search(page_size=1).to_arrow()


def test_reports(sb, hx, table, filled):
    sb.add_report("Shop", "Summary", table, columns=["Code", "Total", "Due", "Tags"])
    report = hx.report("Shop", "Summary")
    frame = report.rows(page_size=1).to_arrow()
    assert frame.to_pylist() == [dict(row) for row in report.rows()]
    assert frame["Total"].type == pa.int64()
    assert report.rows(F("Total") == 11).to_arrow().schema == frame.schema


@pytest.mark.parametrize("described", [False, True])
def test_a_column_that_a_later_page_of_a_report_adds(replay, make_client, described):
    rows = [{"A": str(n)} for n in range(10_002)]  # too many for one reply
    rows[6000]["B"] = "late"

    async def answer(request):
        page, size = int(request.query["page"]), int(request.query["per_page"])
        found = rows[(page - 1) * size : page * size]
        names = "AB" if described and page > 1 else "A"
        fields = [{"rpf_id": n.lower(), "display_id": n, "dataType": "text"} for n in names]
        return web.json_response(
            {"report_results": found, "report_fields": fields, "totalItems": len(rows)}
        )

    replay.on("/reports/R", answer)
    report = make_client(replay.url, token="t").report("App", "R").rows(page_size=5000)
    if described:  # the earlier rows have values in it that were never sent
        with pytest.raises(ConflictError, match="'B' changed"):
            report.to_arrow()
    else:
        assert report.to_arrow().to_pydict() == {n: [row.get(n) for row in rows] for n in "AB"}


NUMBERS = st.from_regex(r"-?[0-9]{1,17}(\.[0-9]{1,4})?", fullmatch=True)
ODD = st.sampled_from([None, "", "0x10", "+5", " 5", "1e3", "-0", "1_0", "５", "nan", 5, 1.5])
TIMES = st.builds(
    lambda moment, form: moment.isoformat() + form,
    st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1)),
    st.sampled_from(["Z", "+09:00", "-0330", ""]),
)
CELLS = {"number": NUMBERS, "datetime": TIMES, "date": TIMES, "text": st.text()}


@pytest.mark.parametrize("kind", CELLS)
@given(data=st.data())
def test_a_column_holds_what_items_read(kind, data):
    field = Field(id="f", display_id="Value", type=kind)
    schema = Schema([field], JAPAN)
    pages = data.draw(st.lists(st.lists(CELLS[kind] | ODD, max_size=3), max_size=3))
    pages = [[{"i_id": "i", "rev_no": "1", "Value": v} for v in page] for page in pages]

    def column():
        columns = TableBuilder(schema)
        for page in pages:
            columns.add(page)
        return columns.table()["Value"].to_pylist()

    try:
        expected = [cell(field, Item(row, schema)["Value"]) for page in pages for row in page]
    except DecodeError:
        with pytest.raises(DecodeError, match="item i, field 'Value'"):
            column()
    else:
        assert [Decimal(repr(v)) if type(v) is float else v for v in column()] == expected


def test_an_unknown_type_is_a_column_of_numbers_or_of_text(orders, table):
    for name in ("Score", "Place"):
        table.add_field(name, "future")
    table.seed([{"Score": 1, "Place": {"x": 1}}, {"Score": 2, "Place": 5}])
    frame = orders.search(page_size=1).to_arrow()
    assert frame["Score"].to_pylist() == [1, 2]
    assert frame["Place"].to_pylist() == ['{"x":1}', "5"]


def test_no_frame_library_is_imported_early_and_a_missing_one_names_its_extra():
    program = """
import sys
from hexabase_async import *
assert not {"pandas", "pyarrow", "numpy", "pydantic", "polars"} & sys.modules.keys()
sys.modules["polars"] = None
try:
    Hexabase("http://127.0.0.1:1").datastore("a", "b").search().to_polars()
except ImportError as error:
    print(isinstance(error, HexabaseError), error)
"""
    said = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert said.startswith("True")
    assert "hexabase-async[polars]" in said


def test_dates_as_datetime64_write_back_as_the_same_days(connect, table):
    table.seed([{"Due": date(2026, 4, 1)}, {"Due": date(2026, 5, 31)}, {"Due": date.max}, {}])
    orders = connect().datastore("Shop", "Orders")
    frame = orders.search().to_pandas(dates="datetime")
    assert (frame["Due"] >= "2026-05-01").tolist() == [False, True, True, False]
    assert frame[:2].resample("MS", on="Due").size().tolist() == [1, 1]
    frame.loc[0, "Due"] += pd.Timedelta(days=1)
    result = orders.update_many(frame)
    assert [entry.action for entry in result.succeeded] == ["update", "skip", "skip", "skip"]
    assert orders.get(frame["i_id"][0])["Due"] == date(2026, 4, 2)


def test_progress_is_told_after_each_page(orders, table):
    table.seed({} for _ in range(5))
    search = orders.search(page_size=2)
    for read in (search.to_arrow, search.to_pandas, search.to_polars):
        told = {}
        read(on_progress=told.__setitem__)
        assert len(told) > 1
        assert [*told.items()][-1] == (5, 5)


def test_frames_of_changes_have_types_that_do_not_depend_on_the_rows(orders, table):
    table.seed([{"Total": 100}])
    first = orders.changes(fields=["Total", "updated_at"])
    frame = first.to_polars()
    table.seed([{"Total": Decimal("0.4")}])
    later = orders.changes(first.cursor, fields=["Total", "updated_at"])
    assert pl.concat([frame, later.to_polars()])["Total"].to_list() == [100, 0.4]
    assert later.to_arrow(numbers="decimal")["Total"].type == pa.decimal128(18, 6)
    nothing = orders.changes(later.cursor, fields=["Total", "updated_at"]).to_pandas()
    assert (len(nothing), nothing["Total"].dtype) == (0, "Float64")


def test_a_frame_of_changes_rounds_nothing_and_earns_no_cursor_if_it_fails(orders, table, caplog):
    table.seed([{"Total": 2**53 + 1}])
    changes = orders.changes(fields=["Total"])
    assert changes.to_arrow()["Total"].to_pylist() == [2**53 + 1]
    assert "does not fit double" in caplog.text
    table.seed([{"Total": 10**40 + 1}])
    with pytest.raises(ValidationError, match="need 41 digits"):
        changes.to_arrow()
    with pytest.raises(HexabaseError, match="cursor is ready only"):
        changes.cursor  # noqa: B018
