"""Wrote `format2/`. It is kept as the record of how: only commit 6562f9d may run it."""

import io
import itertools
import json
import pickle
import sys
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from unittest import mock

import attrs

import hexabase_async
from hexabase_async import (
    AccessKeys,
    Column,
    EventsMissed,
    F,
    Filter,
    Hexabase,
    HexabaseError,
    Invitee,
    Item,
    OptionSpec,
    Problem,
    Related,
    Retry,
    models,
)
from hexabase_async.codegen import generate_models
from hexabase_async.testing import Fault, Field, Sandbox, _wire

FOLDER = Path(__file__).parent / "format2"
NOON = datetime(2026, 4, 1, 3, tzinfo=UTC)
ITEM = ["id", "rev_no", "title", "created_at", "updated_at", "created_by", "updated_by"]
DETAILS = ["statuses", "status_actions", "item_actions", "linked"]


def ids_from(number):
    _wire._ID_PREFIX, _wire._id_counter = "6562f9d0000000", itertools.count(number)


def failure(call):
    try:
        call()
    except HexabaseError as error:
        return error
    raise AssertionError("it did not fail")


def view(value):
    """What a user can read from a value, as JSON."""
    kind, names, seen = value.__class__, [], {}
    if isinstance(value, Exception):
        names = [name for name in vars(value) if not name.startswith("_")]
        seen["text"] = str(value)
    elif isinstance(value, Item):
        names = ITEM + DETAILS * isinstance(value, models.ItemDetails)
    elif isinstance(value, models.Page):
        names = ["number", "total"]
    elif attrs.has(kind) and not isinstance(value, Filter):
        names = [field.name for field in attrs.fields(kind) if field.name != "raw"]
    if names:
        seen["class"] = kind.__name__
        seen["attributes"] = {name: view(getattr(value, name)) for name in names}
    if isinstance(value, Mapping):
        seen["keys"] = {key: view(value[key]) for key in value}
    elif isinstance(value, list | tuple):
        seen["members"] = list(map(view, value))
    return seen or repr(value)


def made_up(kind):
    """An instance of a model that no call below returns."""
    required = [field.alias for field in attrs.fields(kind) if field.default is attrs.NOTHING]
    return kind(**{name: f"the {name}" for name in required})


with Sandbox() as sb, Hexabase(sb.url, email=sb.email, password=sb.password) as hx:
    sb.clock = lambda: NOON
    customers = sb.add_datastore("Shop", "Customers", {"Name": "text"})
    ids_from(0x1000)
    (customer,) = customers.seed([{"Name": "東京商店"}])
    ids_from(0x2000)
    owner = sb.add_user("owner@example.com", name="担当者")
    ids_from(0x3000)
    table = sb.add_datastore(
        "Shop",
        "Orders",
        {
            "Title": Field("text", name="件名"),
            "Code": "text",
            "Note": "textarea",
            "Total": Field("number", name="金額"),
            "Double": Field("calc", formula=lambda row: (row["Total"] or 0) * 2),
            "No": "autonum",
            "Due": "date",
            "At": "datetime",
            "Kind": Field("select", options={"Normal": "通常", "Rush": "至急"}),
            "Tags": Field("checkbox", options={"Gift": "ギフト", "Cool": "冷蔵", "AB": "A,B"}),
            "Owner": "users",
            "Customer": Field("dslookup", lookup=customers),
            "Files": "file",
            "Status": Field("status", options={"Open": "受付", "Done": "完了"}),
        },
    )
    sb.add_report("Shop", "Summary", table, columns=["Code", "Total", "Due"])
    sb.add_chart("Shop", "Totals", table, label="Code", value="Total")
    orders = hx.datastore("Shop", "Orders")
    values = {
        "Title": "緑茶",
        "Code": "0012",
        "Note": '一行目\n"二行目", 続き',
        "Total": Decimal("1234.56"),
        "Due": date(2026, 4, 1),
        "At": datetime(2026, 4, 1, 0, 30, tzinfo=UTC),
        "Kind": "至急",
        "Tags": ["ギフト", "冷蔵"],
        "Owner": [owner],
        "Customer": customer,
    }
    first = orders.attach(orders.create(values), "Files", b"hello", filename="見積.txt")
    second = orders.create({"Title": "=SUM(A1)", "Code": "+81-3-1234-5678", "Total": -5})
    orders.set_status(second, "完了")
    orders.create({"Code": "empty"})
    orders.links.add(first, "Customers", customer)

    orders.export(FOLDER / "backup.jsonl", attachments=FOLDER / "attachments")
    orders.export(FOLDER / "orders.xlsx", headers="captions")
    orders.export(FOLDER / "orders.tsv")
    orders.export(FOLDER / "orders.parquet")
    for style in "attrs", "dataclass", "pydantic":
        source = generate_models({"Orders": orders.fields()}, style=style)
        (FOLDER / f"models_{style}.py.txt").write_text(source, encoding="utf-8")

    ids_from(0x4000)
    log = sb.add_datastore("Shop", "Log", {"Code": "text", "Total": "number", "Due": "date"})
    ids_from(0x5000)
    log.seed([{"Code": "old", "Total": 1}], created_at=NOON - timedelta(hours=1))
    ids_from(0x6000)
    log.seed([{"Code": "recent", "Total": 1}], created_at=NOON - timedelta(seconds=10))
    some = (F("Total") >= 1) & ~F("Code").in_(["除外"]) | (F("Due") < date(2026, 4, 1))
    cursors = {}
    for name, where in ("all", None), ("filtered", some):
        changes = hx.datastore("Shop", "Log").changes(where=where)
        changes.all()
        cursors[name] = changes.cursor
    (FOLDER / "cursors.json").write_text(json.dumps(cursors, indent=2) + "\n")

    attempts = []
    with Hexabase(sb.url, token=sb.issue_token(sb.email), on_attempt=attempts.append) as watched:
        watched.account.get()
    with mock.patch.dict(sys.modules, {"pyarrow": None}):
        missing_extra = failure(orders.search().to_arrow)
    errors = [
        kind("it failed", operation="ItemList", status=400, problems=[Problem(message="理由")])
        for kind in vars(hexabase_async).values()
        if isinstance(kind, type) and issubclass(kind, HexabaseError)
    ]
    edits = "Code,Total,No\n0012,1234.56,1\nempty,7,3\nnew,8,\n"
    stored = {
        "item": orders.get(first, include_lookups=True),
        "item_with_some_fields": orders.get(first, fields=["Code", "Total"]),
        "looked_up_item": orders.get(first, include_lookups=True)["Customer"].item,
        "lookup": orders.get(first, include_lookups=True)["Customer"],
        "details": orders.details(first, include_lookups=True, include_links=True),
        "linked": orders.links.list(first, "Customers"),
        "page": orders.search(page_size=2).page(1),
        "fields": orders.fields(),
        "field_settings": orders.schema.field("Kind"),
        "report_rows": hx.report("Shop", "Summary").rows().all(),
        "report_columns": hx.report("Shop", "Summary").columns(),
        "chart": hx.chart("Shop", "Totals").data(),
        "form": orders.actions.form(orders.actions.list_create()[0]),
        "histories": orders.histories.list(first).all(),
        "profile": hx.account.get(),
        "applications": hx.applications.list(),
        "groups": hx.groups.tree(),
        "field": F("Total"),
        "filters": {
            "equal": F("Code") == "0012",
            "unequal": F("Total") != 1000,
            "above": F("Total") > Decimal("999.5"),
            "below": F("Due") < date(2026, 4, 2),
            "between": F("At").between(NOON, NOON + timedelta(days=1)),
            "in": F("Kind").in_(["通常"]),
            "contains": F("Code").contains("81"),
            "contains_any": F("Tags").contains_any(["冷蔵"]),
            "startswith": F("Code").startswith("+81"),
            "matches": F("Code").matches("^[0-9]+$"),
            "empty": F("Total").is_empty(),
            "nested": ((F("Total") >= 1000) & ~F("Kind").in_(["通常"])) | (F("Total") <= 1),
            "all": Filter.all(),
        },
        "partitions": hx.datastore("Shop", "Log").partitions(2),
        "options": (
            Retry(attempts=2),
            AccessKeys(groups=["Sales"]),
            Related.create("Customers", {"Name": "大阪商店"}, access_keys=AccessKeys(roles=["A"])),
            OptionSpec("至急", display_id="Rush"),
            Invitee("new@example.com"),
            Column("担当者"),
        ),
        "attempt": attempts[0],
        "events_missed": EventsMissed(reason="overflow"),
        "csv_contents": orders.read_csv(io.StringIO(edits), key="Code"),
        "export_result": orders.export(io.BytesIO(), format="csv"),
        "import_result": orders.import_csv(io.StringIO(edits), key="Code"),
        "import_job": orders.imports.append(io.StringIO("Code,Total\njob,9\n")),
        "bulk_result": orders.create_many([{"Code": "bulk"}]),
        "conflict": failure(lambda: orders.update(first.id, {"Total": 1}, rev_no=0)),
        "bulk_error": failure(lambda: orders.delete_many(["f" * 24])),
        "refused_file": failure(lambda: orders.import_csv(io.StringIO("Code,Total\na,many\n"))),
        "truth_error": failure(lambda: bool(F("Total") >= 1)),
        "missing_extra": missing_extra,
        "errors": errors,
        "sandbox": (Fault.drop_reply(), Field("select", options={"Rush": "至急"})),
    }
    table.pre_script = lambda row: {"reason": "在庫なし"}
    stored["script_error"] = failure(lambda: orders.create({"Code": "refused"}))
    assert type(stored["import_result"].succeeded[0]).__name__ == "_PackedEntry"

    so_far = pickle.dumps(stored)
    kinds = [getattr(models, name) for name in models.__all__]
    stored["other_models"] = [
        made_up(kind)
        for kind in kinds
        if isinstance(kind, type)
        and attrs.has(kind)
        and bytes([len(kind.__name__)]) + kind.__name__.encode() not in so_far
    ]
    (FOLDER / "pickles").mkdir(exist_ok=True)
    for name, value in stored.items():
        (FOLDER / "pickles" / f"{name}.pickle").write_bytes(pickle.dumps(value))
    views = [
        f"{json.dumps(name)}: {json.dumps(view(value), ensure_ascii=False)}"
        for name, value in stored.items()
        if name not in ("filters", "partitions")
    ]
    (FOLDER / "pickles.json").write_text("{\n" + ",\n".join(views) + "\n}\n", encoding="utf-8")
