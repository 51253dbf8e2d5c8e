import enum
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

import attrs
import pytest

from hexabase_async import (
    Column,
    ConflictError,
    DecodeError,
    F,
    PartialFailureError,
    UserRef,
    ValidationError,
)


@attrs.define(kw_only=True)
class Order:
    id: str | None = None
    rev_no: int | None = None
    Title: str
    amount: Annotated[Decimal | None, Column("Total")] = None
    due: date | None = None
    kind: Literal["通常", "至急"] | None = None
    tags: list[str] = attrs.Factory(list)
    owner: tuple[UserRef, ...] = ()
    status: str | None = None
    double: float | None = None


def sent(sb, operation):
    return [request.json["item"] for request in sb.requests if request.operation == operation]


def test_reads_give_the_class(orders, table):
    (item_id,) = table.seed([{"Title": "注文", "Total": 5, "Kind": "至急"}])
    order = Order(
        id=item_id, rev_no=1, Title="注文", amount=5, kind="至急", status="受付", double=10
    )
    assert orders.search(F("Total") == 5, model=Order).all() == [order]
    assert orders.get_many([order], model=Order) == [orders.get(item_id, model=Order)] == [order]
    assert type(orders.get(item_id, model=Order).amount) is Decimal


def test_create_leaves_out_what_is_empty_or_the_servers(sb, orders):
    order = orders.create(Order(Title="注文", amount=0, status="完了", double=1.0))
    assert sent(sb, "CreateItem") == [{"Title": "注文", "Total": 0}]
    assert (type(order), order.rev_no, order.status) == (Order, 1, "受付")


def test_an_update_sends_only_what_changed(sb, orders, table):
    (item_id,) = table.seed([{"Title": "注文", "Tags": ["ギフト"], "Owner": [sb.user_id]}])
    order = orders.get(item_id, model=Order)
    order.amount = Decimal("1.5")
    order.tags.append("冷蔵")
    order = orders.update(order)
    order = orders.update(order, attrs.evolve(order, amount=None))
    order = orders.update(order, {"Title": "改"})
    assert orders.update(order) == order
    assert [list(item) for item in sent(sb, "UpdateItem")] == [
        ["Total", "Tags"],
        ["Total"],
        ["Title"],
    ]
    assert (order.rev_no, len(order.owner)) == (4, 1)


def test_a_stale_or_mismatched_instance_is_refused(orders, table):
    first, second = (orders.create(Order(Title=title)) for title in "一二")
    table.update(first.id, {"Title": "他"})
    with pytest.raises(ConflictError):
        orders.update(first)
    with pytest.raises(ValidationError, match="belong to item"):
        orders.update(first, second)
    with pytest.raises(ValidationError, match="action"):
        orders.update(attrs.evolve(second, status="完了"))
    assert [row["Title"] for row in table.rows()] == ["他", "二"]


def test_bulk_writes_take_instances(orders, table):
    orders.create_many([Order(Title="一"), Order(Title="二")])
    found = orders.search(model=Order, order_by="Title").all()
    found[0].amount = 7
    assert [e.action for e in orders.update_many(found).succeeded] == ["update", "skip"]
    result = orders.upsert_many([Order(Title="一", amount=7), Order(Title="三")], key="Title")
    assert [entry.action for entry in result.succeeded] == ["skip", "create"]


def test_enums_and_private_attributes(orders):
    class Kind(enum.Enum):
        RUSH = "至急"

    class Tag(enum.Enum):
        GIFT = "ギフト"

    @attrs.frozen
    class Small:
        _kind: Annotated[Kind, Column("Kind")]
        tags: list[Tag]

    assert orders.create(Small(Kind.RUSH, [Tag.GIFT])) == Small(Kind.RUSH, [Tag.GIFT])


def test_an_upsert_respects_the_revision_of_an_instance(sb, orders, table):
    (item_id,) = table.seed([{"Title": "一", "Owner": [sb.user_id]}])
    order = attrs.evolve(orders.get(item_id, model=Order), amount=1)
    assert orders.upsert_many([order], key="Title").ok
    table.update(item_id, {"Total": 2})
    (entry,) = orders.upsert_many([order], key="Title", raise_on_error=False).failed
    assert (type(entry.error), table.rows()[0]["Total"]) == (ConflictError, 2)


def test_a_converter_that_fails_after_a_create_says_that_it_was_saved(orders):
    model = attrs.make_class("M", {"No": attrs.field(converter=lambda v: v and v.missing)})
    with pytest.raises(PartialFailureError, match="was saved"):
        orders.create(model(None))


@pytest.mark.parametrize(
    ("hint", "row"), [(str, {}), (int, {"Total": Decimal("1.5")}), (str | None, {"Total": 1})]
)
def test_a_mismatch_names_the_item_and_the_field(orders, table, hint, row):
    model = attrs.make_class("M", {"total": attrs.field(type=hint)})
    (item_id,) = table.seed([row])
    with pytest.raises(DecodeError, match=f"item {item_id}, field 'Total'.*M.total"):
        orders.search(model=model).all()


def test_a_class_that_does_not_suit_is_refused_before_searching(sb, orders):
    with pytest.raises(ValidationError, match=r"M\.totl.*Did you mean 'Total'"):
        orders.search(model=attrs.make_class("M", ["totl"])).all()
    with pytest.raises(ValidationError, match="attrs class, a dataclass or a pydantic"):
        orders.search(model=dict)
    assert sb.count("ItemList") == 0
