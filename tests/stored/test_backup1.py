"""A backup and an unfinished journal, both of version 1, still restore. Never write them again."""

import json
import shutil
from datetime import date
from decimal import Decimal
from pathlib import Path

import pytest

from hexabase_async.testing import Field

FOLDER = Path(__file__).parent / "backup1"


def add_shop(sb):
    customers = sb.add_datastore("Shop", "顧客:本店", {"Code": "text"})
    fields = {
        "Code": "text",
        "No": "autonum",
        "Total": "number",
        "Due": "date",
        "Kind": Field("select", options={"Normal": "通常", "Rush": "至急"}),
        "Owner": "users",
        "Customer": Field("dslookup", lookup=customers),
        "Files": "file",
        "Status": Field("status", options={"Open": "受付", "Done": "完了"}),
    }
    return customers, sb.add_datastore("Shop", "Orders", fields)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FOLDER, tmp_path / "backup")


def test_the_backup_restores(sb, hx, folder):
    customers, table = add_shop(sb)
    orders = hx.datastore("Shop", "Orders")
    orders.schema.update_options("Kind", {"Rush": "特急"})
    result = hx.restore(folder, "Shop")
    assert result.created == {"顧客:本店": 1, "Orders": 2}
    assert [each.old for each in result.autonums()] == ["7", "8"]
    row = next(row for row in table.rows() if row["Code"] == "a")
    assert [row[name] for name in ("Total", "Due", "Kind", "Owner", "Customer", "Status")] == [
        Decimal("1200.5"),
        date(2026, 4, 1),
        "特急",
        [sb.user_id],
        customers.rows()[0]["i_id"],
        "完了",
    ]
    assert orders.attachments.read(row["i_id"], "Files") == "見積".encode()


def test_the_journal_is_taken_up(sb, hx, folder):
    """Its run restored the customer, left order a without its status, and was refused order b."""
    customers, table = add_shop(sb)
    [customer] = customers.seed([{"Code": "007"}])
    [order] = table.seed([{"Code": "a", "Customer": customer}])
    journal = folder / "journal.jsonl"
    text = journal.read_text("utf-8")
    header, *notes = map(json.loads, text.splitlines())
    made = [new for event, _, ids in notes if event in ("whole", "begun") for new in ids.values()]
    ours = [table.app_id, customer, order]
    for then, now in zip([header["application"], *made], ours, strict=True):
        text = text.replace(then, now)
    journal.write_text(text, "utf-8")
    assert hx.restore(folder, "Shop", journal=journal).created == {"顧客:本店": 0, "Orders": 1}
    assert [(row["Code"], row["Customer"], row["Status"]) for row in table.rows()] == [
        ("a", customer, "完了"),
        ("b", customer, "受付"),
    ]
