from hexabase_async.testing import Field


def shop(sb, app):
    customers = sb.add_datastore(app, "Customers", {"Code": "text"})
    fields = {"No": "autonum", "Customer": Field("dslookup", lookup=customers)}
    return customers, sb.add_datastore(app, "Orders", fields)


def test_an_application_is_saved_and_restored(sb, cli, tmp_path):
    (customers, orders), (copies, copied) = shop(sb, "Shop"), shop(sb, "Copy")
    orders.seed([{"No": "A-2", "Customer": customers.seed([{"Code": "c"}])[0]}])
    assert cli("backup", "Shop", tmp_path).err == [
        f"Saved to {tmp_path}: Customers 1, Orders 1; files 0"
    ]
    dry = cli("restore", tmp_path, "Copy", "--dry-run")
    assert dry.err[-1] == "To create: Customers 1, Orders 1. Nothing was written"
    copied.pre_script = lambda values: "closed"
    refused = cli("restore", tmp_path, "Copy")
    assert refused.status == 1
    assert "Orders, line 1" in refused.err[-1]
    copied.pre_script = None
    done = cli("restore", tmp_path, "Copy")
    [row] = copied.rows()
    assert (done.status, done.out.decode()) == (0, f"Orders\tNo\tA-2\t{row['No']}\n")
    assert done.err[-1] == "Created: Customers 0, Orders 1"
    assert row["Customer"] == copies.rows()[0]["i_id"]


def test_advice_names_the_flag(sb, cli, tmp_path):
    (_, orders), _ = shop(sb, "Shop"), shop(sb, "Copy")
    orders.seed([{}])
    cli("backup", "Shop", tmp_path)
    [line] = cli("restore", tmp_path, "Copy", "--create-action", "Orders=Nope").err
    assert "no create action 'Nope'" in line
    assert "with --create-action" in line
    assert cli("restore", tmp_path, "Copy", "--status-action", "Orders").status == 2


def test_import_fills_a_lookup_by_a_key(sb, cli, tmp_path):
    customers, orders = shop(sb, "Shop")
    [item] = customers.seed([{"Code": "c"}])
    (path := tmp_path / "a.csv").write_text("Customer\nc\n")
    assert cli("import", "Shop", "Orders", path, "--lookup", "Customer=Code").status == 0
    assert [row["Customer"] for row in orders.rows()] == [item]
