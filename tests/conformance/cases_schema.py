from hexabase_async import ValidationError
from hexabase_async.models.field_settings import OptionSpec
from tests.conformance.harness import Case

FIELD_ID = "f" * 24
RUSH = {"o_id": "o1", "display_id": "Rush", "value": {"ja": "至急", "en": "Rush"}, "sort_id": 0}
SETTINGS = {
    "field_id": FIELD_ID,
    "display_id": "Kind",
    "name": {"ja": "区分", "en": "Kind"},
    "dataType": "select",
    "hideOnInput": True,
    "roles": [{"role_id": "r1", "can_use": True}, {"role_id": "r2", "can_use": False}],
    "options": [{**RUSH, "selected": True}],
}
OLDER = {"field_id": FIELD_ID, "name": "区分", "data_type": "select", "hide_on_input": True}
ON_FIELD = {"given": {"GetFieldSettings": SETTINGS}, "path": {"field_id": FIELD_ID}}
FLAGS = dict.fromkeys(
    ("searchable", "show_in_list", "as_title", "full_text", "hide_from_api", "indexed"), True
)


def schema(hx):
    return hx.datastore("Shop", "Orders").schema


def done(result):
    return result is None


CASES = [
    Case(
        "GetFieldSettings",
        lambda hx: schema(hx).field("Kind"),
        [lambda f: (f.name, f.type, f.hide_on_input) == ("区分", "select", True)] * 2,
        replies=[SETTINGS, OLDER],
        sends=lambda r: r.query == {"with_options": "true"},
    ),
    Case(
        "CreateField",
        lambda hx: schema(hx).create_field(
            "色", "text", display_id="C", unique=True, hide_on_input=True, roles=["r1"], **FLAGS
        ),
        [lambda f: (f.id, f.display_id) == ("63c8dd1bc381e7e523178b97", "Fld-MzZNUHau")],
    ),
    Case(
        "UpdateField",
        lambda hx: schema(hx).update_field("Kind", **FLAGS),
        [done],
        replies=[None],
        sends=lambda r: (
            [r.json[key] for key in ("name", "hideOnInput", "roles", "selected")]
            == [SETTINGS["name"], True, ["r1"], "o1"]
        ),
        **ON_FIELD,
    ),
    Case(
        "DeleteField",
        lambda hx: schema(hx).delete_field("Kind"),
        [done],
        replies=[None],
        **ON_FIELD,
    ),
    Case(
        "CreateFieldOptions",
        lambda hx: schema(hx).add_options("Kind", ["赤", OptionSpec("青", enabled=False)]),
        [done],
        sends=lambda r: r.json["options"] == [{"name": "赤"}, {"name": "青", "enabled": False}],
    ),
    Case(
        "UpdateFieldOptions",
        lambda hx: schema(hx).update_options("Kind", {"至急": OptionSpec(position=3)}),
        [done],
        sends=lambda r: r.json["options"] == [{**RUSH, "sort_id": 3}],
        **ON_FIELD,
    ),
    Case(
        "DeleteFieldOptions",
        lambda hx: schema(hx).delete_options("Kind", ["Rush"]),
        [done],
        sends=lambda r: r.json == {"o_ids": ["o1"]},
        **ON_FIELD,
    ),
    Case(
        "GetStatuses",
        lambda hx: schema(hx).statuses(),
        [lambda found: [status.label for status in found] == ["ステータス1", "ステータス2"]],
    ),
    Case(
        "GetItemSearchConditions",
        lambda hx: schema(hx).search_fields(),
        [
            lambda found: (
                [option.label for option in found[1].options] == ["C", "B", "A"]
                and found[2].options[0].label == "新規"
                and found[8].lookup_datastore_id == "5cc25d1e84f4be574418d580"
                and (found[10].min_value, found[10].max_value) == ("10", "99")
            )
        ],
    ),
    Case(
        "GetAutoNumber",
        lambda hx: schema(hx).next_number("No", branch="SUBCODE_", digits=3),
        [
            lambda drawn: (drawn.number, drawn.value) == (4, "PREFIX_SUBCODE_004"),
            lambda drawn: (drawn.number, drawn.value) == (1, "A00001"),
            ValidationError,
            ValidationError,
        ],
        sends=lambda r: r.query == {"branch_key": "SUBCODE_", "zero_padding": "true", "digit": "3"},
    ),
]
