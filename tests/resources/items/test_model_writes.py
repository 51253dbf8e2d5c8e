"""Instances of the caller's class that were read and are written back."""

from dataclasses import dataclass, replace
from decimal import Decimal

import pydantic
import pytest

from hexabase_async import ConflictError
from tests.resources.items.test_items import sent

EXACT = Decimal("0.12345678901234567891")


@dataclass
class Rounding:
    id: str
    rev_no: int | None
    code: str
    total: float
    note: str | None


class Aliased(pydantic.BaseModel):
    key: str = pydantic.Field(alias="i_id")
    revision: int = pydantic.Field(alias="rev_no")
    note: str | None


def test_what_the_class_made_of_a_value_is_not_an_edit(sb, orders, table):
    (item_id,) = table.seed([{"Code": "A", "Total": EXACT}])
    for key in ("Code", "i_id"):
        order = orders.get(item_id, model=Rounding)
        assert orders.upsert_many([order], key=key).succeeded[0].action == "skip"
        orders.upsert_many([replace(order, note=key)], key=key)
    order = orders.update(orders.get(item_id), replace(order, note="last"))
    assert [body["item"] for body in sent(sb, "UpdateItem")] == [
        {"Note": note} for note in ("Code", "i_id", "last")
    ]
    orders.upsert_many([replace(order, id="", rev_no=None)], key="Code")  # from another source
    assert table.rows()[0]["Total"] == Decimal(repr(float(EXACT)))


def test_an_id_and_a_revision_under_other_names(orders, table):
    (item_id,) = table.seed([{}])
    stale = orders.get(item_id, model=Aliased)
    orders.upsert_many([stale.model_copy(update={"note": "a"})], key="i_id")
    assert [row["Note"] for row in table.rows()] == ["a"]
    (entry,) = orders.upsert_many([stale], key="i_id", raise_on_error=False).failed
    assert isinstance(entry.error, ConflictError)
    with pytest.raises(ConflictError):
        orders.update(stale)
    fresh = orders.update(orders.get(item_id, model=Aliased).model_copy(update={"note": "b"}))
    assert (fresh.note, orders.set_status(fresh, "完了").revision) == ("b", 4)
    orders.delete(fresh)
    assert table.rows() == []


def test_an_attribute_named_id_can_be_the_key_field(orders, table):
    class Numbered(pydantic.BaseModel):
        id: int = pydantic.Field(alias="Total")

    table.seed([{"Total": 1}])
    result = orders.upsert_many([Numbered(Total=1), Numbered(Total=2)], key="Total")
    assert [entry.action for entry in result.succeeded] == ["skip", "create"]
