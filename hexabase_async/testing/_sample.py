"""Japanese sample data: the same on every run."""

from __future__ import annotations

from collections.abc import Callable
from datetime import date, datetime, timedelta

from ._table import Field, Table
from ._wire import JST

_REGIONS = ("北海道", "東北", "関東", "中部", "近畿", "中国", "四国", "九州")
_PRODUCTS = ("緑茶", "ほうじ茶", "抹茶", "急須", "湯呑み", "茶筒", "羊羹")
_STATUSES = {"Open": "受付", "Shipped": "出荷済み", "Closed": "完了"}
_TAGS = {"Gift": "ギフト", "Chilled": "冷蔵", "Fragile": "割れ物"}
_TAG_SETS: tuple[list[str], ...] = ([], ["Gift"], ["Chilled"], ["Gift", "Fragile"])


def sample_orders(
    add_datastore: Callable[[str, str, dict[str, Field]], Table], items: int
) -> Table:
    customers = add_datastore(
        "Shop",
        "Customers",
        {
            "Name": Field("text", name="顧客名"),
            "Region": Field("select", name="地域", options=_REGIONS),
        },
    )
    customer_ids = customers.seed({"Name": f"サンプル商店 {r}店", "Region": r} for r in _REGIONS)
    orders = add_datastore(
        "Shop",
        "Orders",
        {
            "Title": Field("text", name="件名"),
            "Code": Field("text", name="注文番号"),
            "Total": Field("number", name="合計金額"),
            "Status": Field("status", name="ステータス", options=_STATUSES),
            "Kind": Field("select", name="区分", options={"Normal": "通常", "Urgent": "至急"}),
            "Tags": Field("checkbox", name="タグ", options=_TAGS),
            "Due": Field("date", name="納期"),
            "At": Field("datetime", name="受注日時"),
            "Customer": Field("dslookup", name="顧客", lookup=customers),
            "Files": Field("file", name="添付ファイル"),
            "Note": Field("textarea", name="備考"),
        },
    )
    statuses = list(_STATUSES)
    orders.seed(
        {
            "Title": f"{_PRODUCTS[n % len(_PRODUCTS)]}の注文 {n + 1}",
            "Code": f"ORD-{n + 1:06}",
            "Total": 100 * (1 + n * 37 % 200),
            "Status": statuses[n % len(statuses)],
            "Kind": "Urgent" if n % 5 == 4 else "Normal",
            "Tags": _TAG_SETS[n % len(_TAG_SETS)],
            "Due": date(2026, 1, 12) + timedelta(days=n % 365),
            "At": datetime(2026, 1, 5, 9, tzinfo=JST) + timedelta(days=n % 365, minutes=n % 480),
            "Customer": customer_ids[n % len(customer_ids)],
        }
        for n in range(items)
    )
    return orders
