import json
from datetime import date

import pytest

from hexabase_async import Hexabase, HexabaseError, ValidationError
from hexabase_async.testing import Field, Sandbox


@pytest.fixture
def copy():
    with Sandbox() as sandbox:
        yield sandbox


@pytest.fixture
def there(copy, make_client):
    return make_client(copy.url, email=copy.email, password=copy.password)


@pytest.fixture
def manifest(sb, table, tmp_path):
    """The manifest of a backup of the schema of Shop."""
    with Hexabase(sb.url, token=sb.issue_token()) as hx:
        hx.backup("Shop", tmp_path, schema_only=True)
    return json.loads((tmp_path / "manifest.json").read_text("utf-8"))


@pytest.fixture
def load(copy, tmp_path):
    def load(manifest):
        (tmp_path / "manifest.json").write_text(json.dumps(manifest), "utf-8-sig")
        return copy.load(str(tmp_path))

    return load


def saved_field(manifest, name):
    return next(f for f in manifest["datastores"][1]["fields"] if f["display_id"] == name)


def test_a_restore_fills_what_was_loaded(sb, hx, table, customers, copy, there, tmp_path):
    orders = hx.datastore("Shop", "Orders")
    customers.add_field("Latest", Field("dslookup", lookup=table))
    owners = [sb.add_user("user@example.com", name="担当"), sb.user_id]
    (customer,) = customers.seed([{"Name": "商店"}])
    values = {"Title": "注文", "Total": 12, "Due": date(2026, 1, 5), "Kind": "至急"}
    values |= {"Tags": ["A,B", "冷蔵"], "Status": "完了"}
    (order,) = table.seed([values | {"Owner": owners, "Customer": customer}])
    customers.update(customer, {"Latest": order})
    orders.attach(order, "Files", b"bytes", filename="見積.txt")
    hx.backup("Shop", tmp_path)

    tables = copy.load(tmp_path)
    assert {name: t.rows() for name, t in tables.items()} == {"Customers": [], "Orders": []}
    assert there.datastore("Shop", "Orders").fields() == orders.fields()
    there.restore(tmp_path, "Shop")
    (row,), (looked_up,) = tables["Orders"].rows(), tables["Customers"].rows()
    assert {name: row[name] for name in values} == values
    assert (row["Customer"], looked_up["Latest"]) == (looked_up["i_id"], row["i_id"])
    assert (row["Owner"], row["Double"]) == ([owners[0], copy.user_id], None)
    assert there.files.read(row["Files"][0]) == b"bytes"


def test_a_schema_only_backup_has_no_business_data(sb, hx, table, copy, there, tmp_path):
    user = sb.add_user("secret@example.com", name="secret")
    (item,) = table.seed([{"Title": "secret", "Owner": user}])
    hx.backup("Shop", tmp_path, schema_only=True)
    (path,) = tmp_path.iterdir()
    assert not [word for word in ("secret", user, item) if word in path.read_text("utf-8")]

    copy.load(tmp_path)["Orders"].seed([{"Kind": "Rush"}])
    (found,) = there.datastore("Shop", "Orders").search()
    assert (found["Kind"], found["Status"]) == ("至急", "受付")


def test_a_backup_of_the_copy_describes_the_same_application(manifest, load, there, tmp_path):
    manifest["application"]["name"] = "店"
    manifest["datastores"][1]["name"] = "注文"
    manifest["datastores"][1]["first_status"] = saved_field(manifest, "Status")["options"][1]["id"]
    saved_field(manifest, "Title")["as_title"] = False
    saved_field(manifest, "Code").update(as_title=True, unique=True)
    saved_field(manifest, "Kind")["options"][0]["enabled"] = False
    saved_field(manifest, "Note")["type"] = "hologram"
    saved_field(manifest, "At")["type"] = "separator"
    load(manifest)
    there.backup("Shop", tmp_path / "again", schema_only=True)
    again = json.loads((tmp_path / "again" / "manifest.json").read_text("utf-8"))
    assert (again["application"]["name"], again["datastores"]) == ("店", manifest["datastores"])
    item = there.datastore("Shop", "Orders").create({"Code": "1"})
    assert (item.title, item["Status"]) == ("1", "完了")
    with pytest.raises(HexabaseError, match="not unique"):
        there.datastore("Shop", "Orders").create({"Code": "1"})


def test_what_the_server_did_not_say_is_not_needed(manifest, load, there):
    manifest["datastores"][1].update(first_status=None, display_id=manifest["datastores"][1]["id"])
    manifest["users"] = [{"id": letter * 24, "name": None, "email": None} for letter in "ab"]
    saved_field(manifest, "Status")["options"] = []
    saved_field(manifest, "Customer")["lookup_datastore_id"] = None
    for option in saved_field(manifest, "Kind")["options"]:
        option["display_id"] = None
    _, name = load(manifest)
    item = there.datastore("Shop", name).create({"Kind": "至急", "Owner": ["a" * 24, "b" * 24]})
    assert (item["Kind"], item["Status"]) == ("至急", None)


def test_a_lookup_into_another_application(sb, hx, customers, copy, there, tmp_path):
    visits = sb.add_datastore("Office", "Visits", {"To": Field("dslookup", lookup=customers)})
    visits.seed([{"To": customers.seed([{"Name": "商店"}])[0]}])
    for app in ("Shop", "Office"):
        hx.backup(app, tmp_path / app)
    copy.load(tmp_path / "Office")
    with pytest.raises(ValidationError, match="neither in the backup nor"):
        there.restore(tmp_path / "Office", "Office")
    assert there.restore(tmp_path / "Office", "Office", dangling="clear").cleared == {
        "Visits.To": 1
    }

    copy.select_workspace(other := copy.add_workspace("Both"))
    (customer,) = copy.load(tmp_path / "Shop", workspace=other)["Customers"].seed([{"Name": "店"}])
    copy.load(tmp_path / "Office", workspace=other)["Visits"].seed([{"To": customer}])
    with Hexabase(copy.url, token=copy.issue_token()) as both:
        assert [v["To"].title for v in both.datastore("Office", "Visits").search()] == ["店"]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda m: m.update(format="npm"), "some other file"),
        (lambda m: m.update(version=2), "format 2. Upgrade"),
        (lambda m: m["datastores"][1].pop("fields"), "incomplete"),
        (lambda m: m["datastores"].append(m["datastores"][0]), "already has the datastore"),
        (lambda m: saved_field(m, "Note").update(display_id="Code"), "already has the field"),
    ],
)
def test_a_bad_manifest_is_refused_and_adds_nothing(manifest, load, copy, change, reason):
    change(manifest)
    with pytest.raises(ValueError, match=reason):
        load(manifest)
    with Hexabase(copy.url, token=copy.issue_token()) as hx:
        assert hx.applications.list() == []


def test_a_backup_is_loaded_once(manifest, load):
    load(manifest)
    with pytest.raises(ValueError, match="Shop already has the datastore 'Customers'"):
        load(manifest)
