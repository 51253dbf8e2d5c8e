"""The public types as a user writes them. mypy and pyright check this file; nothing runs it.

A `type: ignore` here marks a mistake that both must catch.
"""

# pyright: strict, reportUnnecessaryTypeIgnoreComment=true

from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, assert_type

import attrs
import pydantic

from hexabase_async import (
    AsyncHexabase,
    BulkResult,
    Column,
    Datastore,
    EventsMissed,
    F,
    Filter,
    Hexabase,
    Item,
    ItemEvent,
    Page,
    Related,
)
from hexabase_async.models import ReportRow, User, Workspace


@attrs.define
class Order:
    id: str
    total: Annotated[Decimal | None, Column("合計")]


@dataclass(frozen=True)
class Customer:
    id: str


class Invoice(pydantic.BaseModel):
    id: str
    customer: Customer | None = None


where = (F("Total") >= 1000) & ~(F("Status") == "Open")
assert_type(where, Filter)


async def with_the_async_client() -> None:
    async with AsyncHexabase.from_env(timeout=5) as hx:
        orders = hx.with_token("token").datastore("Shop", "Orders")
        async for item in orders.search(where, order_by=["-Total"]):
            assert_type(item, Item)
            assert_type(item["Total"], Any)
        item = await orders.get("id")
        assert_type(item, Item)
        assert_type(await orders.get_many(["id"]), list[Item])
        assert_type(await orders.create({"Title": "注文"}, idempotent=True), Item)
        assert_type(await orders.update(item, {"Total": 1}, comment="c"), Item)
        assert_type(await orders.modify("id", lambda it: {"Total": it["Total"] + 1}), Item)

        order = await orders.get("id", model=Order)
        assert_type(order, Order)
        assert_type(await orders.search(model=Order).first(), Order | None)
        assert_type(await orders.get_many(["id"], model=Order), list[Order])
        assert_type(await orders.create(order), Order)
        assert_type(await orders.update(order), Order)
        assert_type(await orders.update(order, {"Total": 1}), Order)
        assert_type(await orders.create_many([order], raise_on_error=False), BulkResult)
        assert_type(await hx.workspaces.list(), list[Workspace])

        await orders.count("Total > 1")  # type: ignore[arg-type]
        await orders.get_many(["id"], missing="ignore")  # type: ignore[arg-type]


def with_the_blocking_client() -> None:
    with Hexabase("https://api.example.com", token="token") as hx:
        orders = hx.with_token("token").datastore("Shop", "Orders")
        assert_type(orders, Datastore)
        for item in orders.search(where, order_by=["-Total"]):
            assert_type(item, Item)
        item = orders.get("id")
        assert_type(item, Item)
        assert_type(orders.get_many(["id"]), list[Item])
        assert_type(orders.count(where), int)
        assert_type(orders.create({}, related=[Related.link("Customers", item)]), Item)
        assert_type(orders.update("id", {"Total": 1}, force=True), Item)
        assert_type(orders.attach(item, "Files", Path("請求書.pdf")), Item)

        order = orders.get("id", model=Order)
        assert_type(order, Order)
        assert_type(orders.search(model=Order).all(), list[Order])
        assert_type(orders.search(model=Order).page(1), Page[Order])
        assert_type(orders.get_many(["id"], model=Order), list[Order])
        assert_type(orders.create(order), Order)
        assert_type(orders.update(order, attrs.evolve(order, total=None)), Order)
        assert_type(orders.upsert_many([{"Code": "A"}], key="Code"), BulkResult)
        assert_type(hx.groups.members("SALES").all(), list[User])
        assert_type(hx.report("Shop", "Summary").rows().first(), ReportRow | None)
        with hx.watch([item]) as events:
            assert_type(next(events), ItemEvent | EventsMissed)

        orders.count("Total > 1")  # type: ignore[arg-type]
        orders.search(page_size="500")  # type: ignore[arg-type]
        orders.delete_many(["id"], raise_on_error="no")  # type: ignore[arg-type]


async def with_dataclasses_and_pydantic(hx: AsyncHexabase, blocking: Hexabase) -> None:
    handle, twin = hx.datastore("Shop", "Invoices"), blocking.datastore("Shop", "Invoices")
    customer, invoice = await handle.get("id", model=Customer), twin.get("id", model=Invoice)
    assert_type(await handle.search(model=Invoice).all(), list[Invoice])
    assert_type(await handle.get(invoice, model=Invoice), Invoice)
    assert_type(await handle.create(customer), Customer)
    assert_type(await handle.create(invoice), Invoice)
    assert_type(await handle.update(customer), Customer)
    assert_type(await handle.update("id", invoice, force=True), Invoice)
    assert_type(await handle.update_many([invoice, (customer, {"Name": "商店"})]), BulkResult)
    assert_type(twin.search(model=Customer).first(), Customer | None)
    assert_type(twin.create(customer), Customer)
    assert_type(twin.update(invoice), Invoice)
    assert_type(twin.update(invoice, {"Total": 1}), Invoice)
    assert_type(twin.create_many([invoice]), BulkResult)
    assert_type(twin.upsert_many([customer], key="Name"), BulkResult)
    twin.delete(invoice)
