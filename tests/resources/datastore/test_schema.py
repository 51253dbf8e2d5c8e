import enum
import pickle

import pytest

from hexabase_async import OutcomeUnknownError, ValidationError
from hexabase_async.models.field_settings import OptionSpec
from hexabase_async.testing import Fault


def labels(datastore, name):
    (field,) = (field for field in datastore.fields() if field.display_id == name)
    return [option.label for option in field.options]


def test_the_life_of_a_field(orders):
    schema = orders.schema
    field = schema.create_field("色", "select", display_id="Colour", searchable=True)
    assert (field.display_id, field.name, field.type) == ("Colour", "色", "select")
    blue = OptionSpec({"ja": "青", "en": "Blue"}, display_id="Blue")
    schema.add_options(field, ["赤", blue, "緑"])
    item = orders.create({"Colour": "Blue"})
    schema.update_options("Colour", {"Blue": "紺", "赤": OptionSpec(enabled=False)})
    assert orders.get(item)["Colour"] == "紺"
    settings = schema.field("Colour")
    assert [(o.label, o.enabled) for o in settings.options[:2]] == [("赤", False), ("紺", True)]
    assert pickle.loads(pickle.dumps(settings)) == settings
    schema.delete_options("Colour", [settings.options[0], "緑"])
    assert labels(orders, "Colour") == ["紺"]
    assert "Colour" in [found.display_id for found in schema.search_fields()]
    schema.delete_field("Colour")
    assert "Colour" not in orders.get(item)
    assert [status.display_id for status in schema.statuses()] == ["Open", "Done"]


def test_an_update_sends_the_settings_that_it_keeps(sb, orders):
    orders.schema.update_field("Kind", name={"ja": "区分", "en": "Kind"}, default_option="至急")
    orders.schema.update_field("Kind", indexed=True)
    before = sb.requests[-1].json
    assert before["name"] == {"ja": "区分", "en": "Kind"}
    assert before["selected"] == orders.schema.field("Kind").options[1].id
    assert before.keys() >= {"search", "show_list", "as_title", "hide_from_api", "roles"}
    orders.schema.update_field("Kind", hide_on_input=True, extra={"num_info": {}})
    assert sb.requests[-1].json == {**before, "hideOnInput": True, "num_info": {}}


def test_a_change_with_a_lost_reply_refreshes_every_alias(sb, hx, orders, table):
    aliases = [orders, hx.datastore(table.app_id, table.id), hx.datastore("Shop", table.id)]
    assert [labels(alias, "Kind") for alias in aliases] == [["通常", "至急"]] * 3
    sb.inject(Fault.drop_reply(), "DeleteFieldOptions")
    with pytest.raises(OutcomeUnknownError):
        orders.schema.delete_options("Kind", ["Rush"])
    assert [labels(alias, "Kind") for alias in aliases] == [["通常"]] * 3


def test_a_bad_change_is_not_sent(sb, orders, table):
    schema = orders.schema
    table.add_option("Kind", "Rush")
    for call, message in [
        (lambda: schema.create_field("題", "text", display_id="title"), "reserved"),
        (lambda: schema.create_field({"ja": "題"}, "text"), "name must be"),
        (lambda: schema.create_field("題", "text", serchable=True), "Did you mean 'searchable'"),
        (lambda: schema.update_field("Title", as_title="no"), "True or False"),
        (lambda: schema.update_field("Title", roles="ADMIN"), "must be a list"),
        (lambda: schema.delete_field(""), "non-empty"),
        (lambda: schema.add_options("Kind", "赤青"), "must be a list"),
        (lambda: schema.add_options("Kind", [OptionSpec(display_id="X")]), "needs a label"),
        (lambda: schema.update_options("Kind", {"Normal": "a", "通常": "b"}), "twice"),
        (lambda: schema.delete_options("Kind", ["通常", "Rush"]), "ambiguous"),
        (lambda: schema.delete_options("Kind", ["通常", "なし"]), "no option"),
    ]:
        with pytest.raises(ValidationError, match=message):
            call()
    changes = ("Create", "Update", "Delete")
    assert [r.operation for r in sb.requests if r.operation.startswith(changes)] == []


def test_a_drawn_number_is_never_asked_for_again(sb, orders):
    assert orders.schema.next_number("No", branch="東&", digits=3).value.endswith("東&001")
    for fault in (Fault.drop_reply(), Fault.status(503, after_work=True)):
        sb.inject(fault, "GetAutoNumber")
        with pytest.raises(OutcomeUnknownError):
            orders.schema.next_number("No", branch="東&")
    assert orders.schema.next_number("No", branch="東&").number == 4
    with pytest.raises(ValidationError, match="not an autonum"):
        orders.schema.next_number("Title")


def test_names_may_be_enums_and_a_new_option_is_placed_afterwards(orders):
    Name = enum.Enum("Name", {"FIELD": "Kind", "LABEL": "予約"})
    with pytest.raises(ValidationError, match="update_options"):
        orders.schema.add_options(Name.FIELD, [OptionSpec("予約", position=0)])
    orders.schema.add_options(Name.FIELD, [Name.LABEL])
    orders.schema.update_options(Name.FIELD, {Name.LABEL: OptionSpec(position=9)})
    options = orders.schema.field(Name.FIELD).options
    assert [option.label for option in options if option.raw["sort_id"] == 9] == ["予約"]
