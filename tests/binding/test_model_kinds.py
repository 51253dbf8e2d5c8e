"""Dataclasses and pydantic models, nested models, and models read with `fields=`."""

import dataclasses
import enum
import subprocess
import sys
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Annotated, Any, Literal

import attrs
import pydantic
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic.alias_generators import to_camel

from hexabase_async import (
    Column,
    ConflictError,
    DecodeError,
    Field,
    Item,
    ItemRef,
    Option,
    UserRef,
    ValidationError,
    testing,
)
from hexabase_async.binding.instances import Binding
from hexabase_async.models._schema import Schema


class Kind(enum.Enum):
    NORMAL = "通常"
    RUSH = "至急"


def as_base_model(cls):
    body = {name: value for name, value in vars(cls).items() if not name.startswith("__")}
    body |= {"__annotations__": cls.__annotations__, "__module__": __name__}
    return type(cls.__name__, (pydantic.BaseModel,), body)


KINDS = {
    "attrs": attrs.define(kw_only=True),
    "dataclass": dataclasses.dataclass(kw_only=True, slots=True),
    "pydantic": as_base_model,
    "pydantic dataclass": pydantic.dataclasses.dataclass(kw_only=True),
}


@pytest.fixture(params=KINDS)
def define(request):
    return KINDS[request.param]


def sent(sb, operation):
    return [request.json["item"] for request in sb.requests if request.operation == operation]


def test_every_kind_is_read_and_written_alike(sb, orders, table, define):
    @define
    class Order:
        id: str = ""
        rev_no: int | None = None
        title: str
        amount: Annotated[Decimal, Column("Total")] | None = None
        due: date | None = None
        kind: Kind | None = None
        owner: tuple[UserRef, ...] = ()
        status: str | None = None

    made = orders.create(Order(title="一", amount=Decimal("1.5"), kind=Kind.RUSH))
    assert (type(made), made.kind, made.status) == (Order, Kind.RUSH, "受付")
    table.update(made.id, {"Owner": [sb.user_id]})
    with pytest.raises(ConflictError):
        orders.update(made)
    order = orders.get(made, model=Order)
    order.due = date(2026, 4, 1)
    assert orders.update(order).owner[0].name == "管理者"

    orders.create_many([Order(title="二")])
    first, second = orders.search(model=Order, order_by="Title").all()
    second.amount = Decimal(7)
    assert [e.action for e in orders.update_many([first, second]).succeeded] == ["skip", "update"]
    result = orders.upsert_many([first, Order(title="三")], key="Title")
    assert [entry.action for entry in result.succeeded] == ["skip", "create"]
    assert [list(item) for item in sent(sb, "UpdateItem")] == [["Due"], ["Total"]]


def test_pydantic_aliases_name_fields(sb, orders):
    class Order(pydantic.BaseModel):
        model_config = pydantic.ConfigDict(alias_generator=to_camel, extra="forbid")
        key: str = pydantic.Field("", alias="i_id")
        rev_no: int | None = None
        subject: str = pydantic.Field(alias="Title")
        amount: int = pydantic.Field(validation_alias=pydantic.AliasChoices("sum", "Total"))
        code: str = pydantic.Field(alias="order-number")

    made = orders.create(Order.model_validate({"Title": "一", "sum": 5, "order-number": "A"}))
    assert sent(sb, "CreateItem") == [{"Title": "一", "Total": 5, "Code": "A"}]
    assert (made.rev_no, made.subject, made.amount, made.code) == (1, "一", 5, "A")
    assert orders.get(made.key)["Title"] == "一"


def test_validators_run_and_what_they_change_is_not_written_back(sb, orders, table):
    class Order(pydantic.BaseModel):
        id: str
        rev_no: int
        code: Annotated[str, pydantic.AfterValidator(str.upper)]
        total: int = pydantic.Field(gt=0)

    good, bad = table.seed([{"Code": "a", "Total": 1}, {"Code": "b", "Total": 0}])
    order = orders.get(good, model=Order)
    order.total = 2
    assert (orders.update(order).code, sent(sb, "UpdateItem")) == ("A", [{"Total": 2}])
    with pytest.raises(DecodeError, match=rf"(?s)item {bad} does not fit Order.*total.*than 0"):
        orders.search(model=Order).all()


@pytest.mark.parametrize("error", [ValueError, StopIteration])
def test_a_dataclass_that_rejects_an_item_names_it(orders, table, error):
    @dataclasses.dataclass
    class Order:
        total: int
        double: int = dataclasses.field(init=False)

        def __post_init__(self):
            if self.total == 1:
                raise error

    ids = table.seed([{"Total": n} for n in range(3)])
    with pytest.raises(DecodeError) as caught:
        orders.search(model=Order).all()
    assert caught.value.item_id == ids[1]


def test_a_strict_pydantic_model_gets_the_types_that_it_declares(orders, table):
    class Order(pydantic.BaseModel, strict=True, frozen=True):
        total: Decimal
        kind: Kind
        tags: frozenset[str]

    table.seed([{"Total": 5, "Kind": "至急", "Tags": ["冷蔵"]}])
    wanted = Order(total=Decimal(5), kind=Kind.RUSH, tags=frozenset({"冷蔵"}))
    assert orders.search(model=Order).all() == [wanted]


def test_a_field_named_like_a_stamp_is_the_users(sb, hx, define):
    @define
    class Log:
        id: str = ""
        updated_at: str

    sb.add_datastore("Shop", "Log", {"updated_at": "text"})
    assert hx.datastore("Shop", "Log").create(Log(updated_at="昨日")).updated_at == "昨日"


def test_a_nested_model_is_filled_from_the_lookup_and_written_as_its_id(
    sb, orders, table, customers, define
):
    @define
    class Customer:
        id: str = ""
        name: str

    @define
    class Order:
        id: str = ""
        rev_no: int | None = None
        title: str
        customer: Customer | None = None

    ids = customers.seed([{"Name": "甲"}, {"Name": "乙"}])
    first, second = Customer(id=ids[0], name="甲"), Customer(id=ids[1], name="乙")
    assert orders.create(Order(title="一", customer=first)).customer == first
    orders.create_many([Order(title="二")])
    order, empty = orders.search(model=Order).all()
    assert (order.customer, empty.customer) == (first, None)
    assert orders.upsert_many([order], key="Title").succeeded[0].action == "skip"

    order.title = "改"
    order = orders.update(order)
    order.customer = second
    order = orders.update(order)
    assert order.customer == second
    assert sent(sb, "UpdateItem") == [{"Title": "改"}, {"Customer": ids[1]}]

    order.customer = Customer(name="未登録")
    with pytest.raises(ValidationError, match="Customer"):
        orders.update(order)


@dataclasses.dataclass
class Region:
    name: str


@dataclasses.dataclass
class Shop:
    region: Region | None


@dataclasses.dataclass
class Sale:
    shop: Shop


def test_lookups_are_followed_as_deep_as_the_models_go(sb, hx):
    regions = sb.add_datastore("Shop", "Regions", {"Name": "text"})
    shops = sb.add_datastore("Shop", "Shops", {"Region": testing.Field("dslookup", lookup=regions)})
    table = sb.add_datastore("Shop", "Sales", {"Shop": testing.Field("dslookup", lookup=shops)})
    (region,) = regions.seed([{"Name": "関東"}])
    table.seed([{"Shop": shops.seed([{"Region": region}])[0]}])
    sales = hx.datastore("Shop", "Sales")
    assert sales.search(model=Sale).all() == [Sale(Shop(Region("関東")))]
    with pytest.raises(DecodeError, match=r"Region \| ItemRef \| None"):
        sales.search(model=Sale, include_lookups=True, include_lookups_limit=1).all()

    shop = dataclasses.make_dataclass("Shop", [("region", Region | ItemRef | None)])
    sale = dataclasses.make_dataclass("Sale", [("shop", shop)])
    found = sales.search(model=sale, include_lookups=True, include_lookups_limit=1).first()
    assert found.shop.region.title == "関東"


def test_fields_must_cover_the_model(sb, orders, table, define):
    @define
    class Order:
        id: str = ""
        rev_no: int | None = None
        title: str | None = None
        total: int | None = None

    (item_id,) = table.seed([{"Title": "一", "Total": 1, "Note": "残す"}])
    with pytest.raises(ValidationError, match=r"'Total'.*fields="):
        orders.search(model=Order, fields=["Title"]).all()
    with pytest.raises(ValidationError, match=r"'Total'.*fields="):
        orders.get(item_id, model=Order, fields=["Title"])
    order = orders.get(item_id, model=Order, fields=["Title", "Total"])
    order.total = 2
    orders.update(order)
    assert sent(sb, "UpdateItem") == [{"Total": 2}]


def test_dataclasses_do_not_import_pydantic(sb, table):
    code = f"""
import dataclasses, sys, hexabase_async
Order = dataclasses.make_dataclass("Order", [("title", str)])
with hexabase_async.Hexabase({sb.url!r}, token={sb.issue_token()!r}) as hx:
    print(hx.datastore("Shop", "Orders").create(Order("a")).title, "pydantic" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "a False\n"


OPTIONS = (Option(id="1", label="通常"), Option(id="2", label="至急"))
HINTS = [Any, str | None, int, Decimal | None, float | None, date | None, datetime | None]
HINTS += [list[Literal["通常"]], list[Kind] | None, Literal["通常", "至急"]]
HINTS += [Kind | None, Literal["通常"] | None, list[str], frozenset[Kind], int | Decimal | None]
CELLS = [None, "", "0", "1", "1.50", "1_0", 1, "通常", "通常,至急", ["1"], "2026-04-01T00:00:00Z"]


@settings(max_examples=400)
@given(
    kind=st.sampled_from(["text", "number", "date", "datetime", "select", "checkbox"]),
    hint=st.sampled_from(HINTS),
    cells=st.lists(st.sampled_from(CELLS), max_size=3),
)
def test_building_by_column_gives_what_building_by_item_gives(kind, hint, cells):
    schema = Schema([Field(id="f", display_id="X", type=kind, options=OPTIONS)], UTC)
    model = dataclasses.make_dataclass("M", [("id", str), ("rev_no", int), ("x", hint)])
    items = [Item({"i_id": "i", "rev_no": "1", "X": cell}, schema) for cell in cells]
    binding = Binding(model, schema)

    def outcome(build):
        try:
            return repr(build())
        except DecodeError as error:
            return str(error)

    by_item = outcome(lambda: [binding.build(item) for item in items])
    assert outcome(lambda: binding.build_all(items)) == by_item
