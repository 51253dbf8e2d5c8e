"""Instances of the caller's class that were read and are written back."""

from dataclasses import dataclass, field, replace
from datetime import time
from decimal import Decimal
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated

import attrs
import pydantic
import pytest

from hexabase_async import Column, ConflictError, NotFoundError, ValidationError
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


def test_update_many_reads_the_stored_items_together(sb, orders, table):
    ids = table.seed([{"Code": str(n), "Total": n} for n in range(250)])
    found = orders.get_many(ids, model=Rounding)
    found[0].note = found[1].note = found[-1].note = "改"
    table.update(ids[1], {"Total": -1})
    table.delete(ids[2])
    before = sb.count("ItemList")
    result = orders.update_many(found, raise_on_error=False)
    assert [type(entry.error) for entry in result.failed] == [ConflictError, NotFoundError]
    assert [entry.index for entry in result.succeeded if entry.action == "update"] == [0, 249]
    assert sb.count("ItemList") - before < 6
    result = orders.update_many(replace(order, note="流") for order in found[3:40])
    assert [entry.action for entry in result.succeeded] == ["update"] * 37


class Patch(pydantic.BaseModel):
    code: str | None = None
    title: str | None = None
    note: str | None = "既定"
    total: Decimal | None = None


PATCHES = {
    "item": lambda orders, item, new, **kw: orders.update(item, new, **kw),
    "id": lambda orders, item, new, **kw: orders.update(item.id, new, force=True, **kw),
    "many": lambda orders, item, new, **kw: orders.update_many([(item.id, new, item.rev_no)], **kw),
    "upsert": lambda orders, _, new, **kw: orders.upsert_many([new], key="Code", **kw),
}


@pytest.mark.parametrize("write", PATCHES.values(), ids=PATCHES)
def test_attributes_that_were_never_set(orders, table, caplog, write):
    (item_id,) = table.seed([{"Code": "A", "Title": "緑茶", "Note": "秘密", "Total": 0}])

    def stored():
        return [table.rows()[0][name] for name in ("Title", "Note", "Total")]

    write(orders, orders.get(item_id), Patch(code="A", title=None), exclude_unset=True)
    assert (stored(), caplog.messages) == ([None, "秘密", 0], [])
    write(orders, orders.get(item_id), Patch(code="A"))
    assert stored() == [None, "既定", None]
    (warning,) = caplog.messages
    assert all(text in warning for text in ("exclude_unset=True", "['Note', 'Total']", item_id))
    assert "秘密" not in warning
    with pytest.raises(ValidationError, match="needs a pydantic BaseModel"):
        write(orders, orders.get(item_id), Rounding("", None, "A", 1, None), exclude_unset=True)


class Computed(pydantic.BaseModel, extra="allow"):
    id: str = ""
    rev_no: int | None = None
    code: str

    @pydantic.computed_field
    @property
    def title(self) -> str:
        return f"注文 {self.code}"

    @pydantic.computed_field
    @property
    def double(self) -> int:  # the server computes that field
        return 7


@dataclass(kw_only=True)
class Late:
    id: str = ""
    rev_no: int | None = None
    code: str
    subject: Annotated[str, Column("Title")] = field(init=False)
    total: int = field(init=False)  # never assigned
    _note: str = field(init=False, default="私的")

    def __post_init__(self):
        self.subject = f"注文 {self.code}"


@pytest.mark.parametrize("model", [Computed, Late])
def test_derived_attributes_are_created_but_not_updated(orders, table, caplog, model):
    first = orders.create(model(code="A"))
    orders.create_many([model(code="B")])
    orders.upsert_many([model(code="B"), model(code="C")], key="Code")
    orders.update(first)
    expected = [(f"注文 {code}", None) for code in "ABC"]
    assert ([(row["Title"], row["Note"]) for row in table.rows()], caplog.messages) == (
        expected,
        [],
    )
    second = orders.update(model(id=first.id, rev_no=1, code="X"))
    orders.update(second, model(code="Y"))
    orders.upsert_many([model(code="Y")], key="Code")
    assert (table.rows()[0]["Code"], table.rows()[0]["Title"]) == ("Y", "注文 A")
    assert ["['Title']" in warning for warning in caplog.messages] == [True] * 3


def test_extra_values_that_name_a_field_are_created(orders, table):
    orders.create(Computed(code="A", Note="追加", total=5, unknown=1, No="9", Code="other"))
    orders.upsert_many([Computed(code="B")], key="Title")
    assert [(row["Code"], row["Note"], row["Total"]) for row in table.rows()] == [
        ("A", "追加", 5),
        ("B", None, None),
    ]


def converting(kind):
    if isinstance(kind, tuple):
        defaults = {"id": "", "rev_no": None, "note": None}
        others = {name: attrs.field(default=value) for name, value in defaults.items()}
        return attrs.make_class("Model", {"code": attrs.field(converter=kind[0]), **others})
    return pydantic.create_model(
        "Model", code=(kind, ...), id=(str, ""), rev_no=(int, 0), note=(str | None, None)
    )


CONVERTED = [
    (pydantic.HttpUrl | None, "https://example.com", "https://example.com/"),
    (pydantic.SecretStr, "合言葉", "合言葉"),
    (pydantic.IPvAnyAddress, "::0001", "::1"),
    (IPv4Address, "192.0.2.1", "192.0.2.1"),
    (Path, "書類/", "書類"),
    (int, "007", "7"),
    (bool, "yes", "true"),
    (time, "09:30", "09:30:00"),
    (pydantic.Json[list[int]], "[1, 2]", "[1,2]"),
    ((Path,), "書類/", "書類"),
    (pydantic.Base64Str, "57eR6Iy2\n", "57eR6Iy2"),
    (pydantic.Base64Str | None, "WVdKag==", "WVdKag=="),  # what it decodes to is Base64 too
    (pydantic.Base64Bytes, "57eR6Iy2", "57eR6Iy2"),
    (Annotated[str, pydantic.PlainSerializer(lambda _: "***")], "秘密", "秘密"),
    (
        Annotated[
            str, pydantic.AfterValidator(str.strip), pydantic.PlainSerializer(lambda v: f" {v}")
        ],
        "a",
        "a",
    ),
]


def test_what_a_model_read_it_can_write(orders, table):
    for kind, stored, created in CONVERTED:
        order = orders.get(*table.seed([{"Code": stored}]), model=converting(kind))
        order.note = "改"
        orders.create(orders.update(order))
        old, new = table.rows()[-2:]
        written = new["Code"].removesuffix("\n")  # pydantic 2.9 ends Base64 with one
        assert (old["Code"], old["Note"], written) == (stored, "改", created), kind


def test_a_serializer_is_applied_where_it_undoes_a_validator(orders, table):
    class Priced(pydantic.BaseModel):
        id: str
        rev_no: int
        code: pydantic.Base64Str
        total: Decimal
        note: str

        @pydantic.field_validator("total")
        @classmethod
        def in_thousands(cls, yen):
            return yen / 1000

        @pydantic.field_serializer("total")
        def in_yen(self, thousands):
            return thousands * 1000

        @pydantic.field_serializer("note")
        def masked(self, note):
            return "***"

    order = orders.get(*table.seed([{"Code": "YQ==", "Total": 1500, "Note": "a"}]), model=Priced)
    order.code, order.total, order.note = "緑茶", order.total + 1, "b"
    assert orders.update(order).code == "緑茶"
    (row,) = table.rows()
    assert (row["Code"].strip(), row["Total"], row["Note"]) == ("57eR6Iy2", 2500, "b")
    orders.upsert_many([orders.get(order.id, model=Priced)], key="Note")
    assert table.rows()[0]["rev_no"] == 2


def test_a_float_that_was_only_passed_back_keeps_every_digit(sb, hx):
    fields = {"Code": "text", "Total": "number", "Count": "number", "Note": "text"}
    table, store = sb.add_datastore("Shop", "Sums", fields), hx.datastore("Shop", "Sums")
    (item_id,) = table.seed([{"Code": "A", "Total": EXACT, "Count": 2**53 + 1}])
    writes = [
        store.update,
        lambda item, values: store.update(item, values, force=True),
        lambda item, values: store.update(item.id, values, rev_no=item.rev_no),
        lambda item, values: store.update_many([(item, values)]),
        lambda item, values: store.upsert_many([values], key="Code"),
    ]
    for note, write in zip("abcde", writes, strict=True):
        item = store.get(item_id)
        write(item, item.to_dict(numbers="float") | {"Note": note})
        assert [table.rows()[0][name] for name in fields] == ["A", EXACT, 2**53 + 1, note]
    store.update(store.get(item_id), {"Total": 0.125, "Count": 2**53})
    assert [table.rows()[0][name] for name in ("Total", "Count")] == [0.125, 2**53]


def test_a_converted_value_is_no_edit_and_no_key_though_the_class_has_no_id(orders, table):
    class Site(pydantic.BaseModel):
        code: int
        title: str
        note: pydantic.HttpUrl

    table.seed([{"Code": "007", "Title": "A", "Note": "https://example.com"}])
    (site,) = orders.search(model=Site).all()
    assert orders.upsert_many([site], key="Title").succeeded[0].action == "skip"
    orders.update(orders.search().first(), site.model_copy(update={"code": 8}))
    assert [(row["Code"], row["Note"]) for row in table.rows()] == [("8", "https://example.com")]
    with pytest.raises(ValidationError, match="converts the key 'Code'"):
        orders.upsert_many([site], key="Code")


def test_a_value_with_no_text_blocks_only_its_own_change(orders, table):
    model = converting((lambda text: set(text.split()),))
    order = orders.get(*table.seed([{"Code": "a b"}]), model=model)
    assert orders.update(attrs.evolve(order, code="b a", note="改")).note == "改"
    with pytest.raises(ValidationError, match="expected a str"):
        orders.create(order)
    with pytest.raises(ValidationError, match=r"index 0.*expected a str"):
        orders.update_many(
            [Aliased(i_id=order.id, rev_no=2, note="").model_copy(update={"note": 5})]
        )
