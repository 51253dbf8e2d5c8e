import pytest

from hexabase_async import NotFoundError, OutcomeUnknownError, ValidationError
from hexabase_async.testing import Fault


def linked(orders, item, *args, **options):
    groups = orders.links.list(item, *args, **options)
    return {g.display_id: [i["Name"] for i in g.items] for g in groups if g.items}


@pytest.mark.parametrize("workspace", ["Sales", None])
def test_adding_replacing_and_removing(sb, connect, table, customers, workspace):
    orders = connect(workspace=workspace).datastore("Shop", "Orders")
    (item,) = table.seed([{}])
    a, b, c = customers.seed({"Name": name} for name in "甲乙丙")
    (far,) = sb.add_datastore("Other", "Far", {"Name": "text"}).seed([{"Name": "遠"}])
    orders.links.add(item, "Customers", a)
    assert sb.requests[-1].json["link_datastore_id"] == (customers.id if workspace else "Customers")
    orders.links.add(item, "Customers", b)
    orders.links.add(item, "Far", far, app="Other")
    orders.links.replace(item, "Customers", b, c)
    assert linked(orders, item) == {"Customers": ["甲", "丙"], "Far": ["遠"]}
    assert linked(orders, item, customers.id) == {"Customers": ["甲", "丙"]}
    assert linked(orders, item, "Far", app="Other") == {"Far": ["遠"]}
    orders.links.remove(item, "Customers", a)
    assert linked(orders, item, "Customers") == {"Customers": ["丙"]}
    with pytest.raises(NotFoundError):
        orders.links.remove(item, "Customers", a)
    orders.links.remove_all(item, "Customers")
    assert linked(orders, item) == {"Far": ["遠"]}


def test_an_empty_target_never_removes_every_link(sb, orders, table):
    (item,) = table.seed([{}])
    for target in (None, "", " "):
        with pytest.raises(ValidationError, match="linked item"):
            orders.links.remove(item, "Customers", target)
    assert sb.count("DeleteItemLink") == 0


def test_a_misspelt_datastore_is_not_an_empty_list(orders, table):
    with pytest.raises(NotFoundError, match="Did you mean 'Customers'"):
        orders.links.list(table.seed([{}])[0], "Customer")


def test_a_lost_reply_is_not_resent(sb, orders, table, customers):
    (item,), (target,) = table.seed([{}]), customers.seed([{}])
    orders.links.add(item, "Customers", target)
    sb.inject(Fault.drop_reply(), "DeleteItemLink")
    with pytest.raises(OutcomeUnknownError):
        orders.links.remove(item, "Customers", target)
    assert sb.count("DeleteItemLink") == 1


def test_automatic_links(sb, orders):
    sb.inject(Fault.status(200, {"error": None}), "BuildAutoLink")
    orders.links.rebuild(keys=True)
    assert sb.requests[-1].json == {"async": False, "build_datalink_key": True}
    sb.inject(Fault.status(200, {"error": "no key is set"}), "BuildDatalinkKey")
    with pytest.raises(ValidationError, match="no key is set"):
        orders.links.rebuild_keys()
    sb.inject(Fault.status(200, {"count": 0, "errors": [], "items": None}), "ValidateDatalinkKey")
    assert orders.links.stale_keys().item_ids == ()
