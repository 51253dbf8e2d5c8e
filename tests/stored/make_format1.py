"""Wrote `format1/`. It is kept as the record of how: only commit 22d6405 may run it."""

import os
import pickle
import subprocess
import sys
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

from hexabase_async import AccessKeys, F, Hexabase, HexabaseError, Related, Retry
from hexabase_async.testing import Field, Sandbox

FOLDER = Path(__file__).parent / "format1"


def failure(call):
    try:
        call()
    except HexabaseError as error:
        return error
    raise AssertionError("it did not fail")


with Sandbox() as sb, Hexabase(sb.url, email=sb.email, password=sb.password) as hx:
    customers = sb.add_datastore("Shop", "Customers", {"Name": "text"})
    (customer,) = customers.seed([{"Name": "東京商店"}])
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
        "Owner": [hx.account.get().id],
        "Customer": customer,
    }
    first = orders.attach(orders.create(values), "Files", b"hello", filename="見積.txt")
    orders.create({"Title": "=SUM(A1)", "Code": "+81-3-1234-5678", "Total": -5})
    orders.create({"Code": "empty"})

    orders.export_csv(FOLDER / "orders.csv")
    environment = os.environ | {
        "HEXABASE_BASE_URL": sb.url,
        "HEXABASE_EMAIL": sb.email,
        "HEXABASE_PASSWORD": sb.password,
    }
    for name, *arguments in [
        ("orders.jsonl", "export", "Shop", "Orders", "--format", "jsonl"),
        ("models.py.txt", "models", "Shop"),
    ]:
        command = [sys.executable, "-m", "hexabase_async", *arguments]
        (FOLDER / name).write_bytes(subprocess.check_output(command, env=environment))

    stored = {
        "item": orders.get(first, include_lookups=True),
        "details": orders.details(first),
        "fields": orders.fields(),
        "page": orders.search(page_size=2).page(1),
        "report_rows": hx.report("Shop", "Summary").rows().all(),
        "filter": ((F("Total") >= 1000) & ~F("Kind").in_(["通常"])) | F("Code").startswith("+81"),
        "field": F("Total"),
        "options": (
            Retry(attempts=2),
            AccessKeys(groups=["Sales"]),
            Related.create("Customers", {"Name": "大阪商店"}),
        ),
        "profile": hx.account.get(),
        "csv_contents": orders.read_csv(FOLDER / "orders.csv"),
        "export_result": orders.export_csv(FOLDER / "orders.csv"),
        "import_result": orders.import_csv(FOLDER / "orders.csv", key="Code"),
        "bulk_result": orders.create_many([{"Code": "new"}]),
        "conflict": failure(lambda: orders.update(first.id, {"Total": 1}, rev_no=0)),
        "bulk_error": failure(lambda: orders.delete_many(["f" * 24])),
        "truth_error": failure(lambda: bool(F("Total") >= 1)),
    }
    for name, value in stored.items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(value))
