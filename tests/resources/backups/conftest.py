"""An application whose datastores look each other up, in two workspaces."""

from types import SimpleNamespace

import pytest

from hexabase_async.testing import Field


@pytest.fixture
def build(sb, connect):
    """Makes Shop in a workspace. Orders come first, and point to Customers, which point back."""

    def build(workspace, kinds=(("Normal", "通常"), ("Rush", "至急"))):
        if workspace != sb.workspace:
            sb.add_workspace(workspace)
        fields = {
            "Code": "text",
            "No": "autonum",
            "Total": "number",
            "Kind": Field("select", options=dict(kinds)),
            "Tags": Field("checkbox", options={"p": "A", "q": "B", "r": "A,B", "s": "B"}),
            "Owner": "users",
            "Files": "file",
            "Status": Field("status", options={"Open": "受付", "Done": "完了"}),
        }
        orders = sb.add_datastore("Shop", "Orders", fields, workspace=workspace)
        customers = sb.add_datastore("Shop", "Customers", {"Code": "text"}, workspace=workspace)
        orders.add_field("Customer", Field("dslookup", lookup=customers))
        customers.add_field("Parent", Field("dslookup", lookup=customers))
        customers.add_field("Last", Field("dslookup", lookup=orders))
        sb.add_datastore("Shop", "Empty", {"Code": "text"}, workspace=workspace)
        return SimpleNamespace(
            orders=orders, customers=customers, connect=lambda: connect(workspace=workspace)
        )

    return build


@pytest.fixture
def old(sb, build):
    app = build(sb.workspace)
    child, parent, alone = app.customers.seed([{"Code": code} for code in ("子", "親", "自")])
    first = {"Kind": "至急", "Tags": ["r", "s"], "Status": "完了", "Owner": [sb.user_id]}
    a, *_ = app.orders.seed(
        [
            {"Code": "a", "No": "7", "Total": 1, "Customer": child, **first},
            {"Code": "b", "No": "8", "Customer": parent, "Kind": "通常"},
            {"Code": "c", "No": "9", "Customer": alone},
        ]
    )
    app.customers.update(child, {"Parent": parent, "Last": a})
    app.customers.update(alone, {"Parent": alone})
    app.hx = app.connect()
    app.hx.datastore("Shop", "Orders").attach(a, "Files", b"pdf", filename="見積.pdf")
    return app


@pytest.fixture
def folder(old, tmp_path):
    """A backup of `old`."""
    old.hx.backup("Shop", tmp_path / "backup")
    return tmp_path / "backup"


@pytest.fixture
def new(folder, build):
    app = build("Copy")
    app.hx = app.connect()
    return app
