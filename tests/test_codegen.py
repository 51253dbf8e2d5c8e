import builtins
import inspect
import keyword
import random
import subprocess
import sys
import types
from datetime import date
from decimal import Decimal
from typing import Literal, get_args, get_origin

import pytest

from hexabase_async import Column, DecodeError, F, Field, Option, ValidationError, testing
from hexabase_async.codegen import generate_models
from tests.support import ROOT

STYLES = ["attrs", "dataclass", "pydantic"]
TYPES = """text textarea autonum number calc date datetime select radio status checkbox users
    dslookup file label separator hologram""".split()  # noqa: SIM905
SYSTEM = ["id", "rev_no", "created_at", "created_by", "updated_at", "updated_by"]
AWKWARD = [
    *keyword.kwlist,
    *keyword.softkwlist,
    *SYSTEM,
    *("date", "datetime", "list", "str", "int", "attrs", "self", "cls", "mro", "attr_dict"),
    *("Any", "Literal", "Annotated", "Column", "Decimal", "UserRef", "ItemRef", "Exception"),
    *("dataclasses", "pydantic", "model_config", "model_dump", "ModelName", "json", "copy"),
    *("schema", "register", "fields", "dict", "construct", "validate", "Config"),
    *("l", "I", "O", "_", "__", "_x", "__init__", "__slots__", "1st", "２番", "x", "x_2", "X"),
    *(
        "ｓｅｌｆ",
        "ｃｌａｓｓ",
        "ﬁle",
        "file",
        "ｶﾞ",
        "ガ",
        "カ\u3099",
        "\u3099",
        "ß",
        "İ",
        "ǆ",
        "ŉ",
        "①",
    ),
    *(
        "",
        " ",
        "\u3000",
        "a b",
        "担当者",
        "氏名・住所",
        "金額（税込）",
        "Fld-nj1ZetGV",
        "😀",
        "שלום",
    ),
    *('"', "'", '"""', "'\"'", "\\", "\\N{", "{x}", "%s", "# noqa", "# type: ignore", "# fmt: off"),
    *("\n", "\r\n", "\t", "\0", "\x1b[2J", "\x7f", "\x85", "\u2028", "\u202e", "\u200b", "\ufeff"),
    *("long " * 40, "長い　名前 " * 40, "w" * 300, "ab " * 19, "幅" * 24, "Option", "Model"),
]


def field(display_id, kind="text", name="", labels=()):
    options = tuple(Option(id=f"o{n}", label=label) for n, label in enumerate(labels))
    return Field(id="f", display_id=display_id, name=name, type=kind, options=options)


@pytest.fixture(params=STYLES)
def style(request):
    return request.param


def load(source):
    module = types.ModuleType("generated")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "generated", module)
        exec(source, vars(module))
    return module


def classes(module):
    found = [value for value in vars(module).values() if isinstance(value, type)]
    return [cls for cls in found if cls.__module__ == "generated"]


def columns(cls):
    """Each attribute but the system ones, by the display id that it maps to."""
    found = {}
    for name, hint in list(inspect.get_annotations(cls).items())[len(SYSTEM) :]:
        notes = [note for note in get_args(hint) if isinstance(note, Column)]
        found[notes[0].display_id if notes else name] = types.SimpleNamespace(name=name, type=hint)
    return found


def labels_in(hint):
    if get_origin(hint) is Literal:
        return set(get_args(hint))
    return set().union(*map(labels_in, get_args(hint)))


def random_schemas(seed, count):
    rng = random.Random(seed)

    def text():
        parts = rng.choices(AWKWARD, k=rng.choice([1, 1, 2, 3]))
        parts += [chr(rng.randrange(0xD800)) for _ in range(rng.choice([0, 0, 3]))]
        return "".join(parts)

    def one():
        labels = [text() for _ in range(rng.choice([0, 1, 1, 2, 5]))]
        return field(text(), rng.choice(TYPES), text(), labels)

    return {text(): [one() for _ in range(rng.randrange(12))] for _ in range(count)}


def schema_sets():
    yield random_schemas(0, 100)
    yield {name: [] for name in [*AWKWARD, *dir(builtins)]}
    yield {"All": [field(n) for n in AWKWARD] + [field(f"z{t}", t, labels=AWKWARD) for t in TYPES]}
    yield {}
    for kind in TYPES:  # each needs other imports
        yield {"One": [field("x", kind, labels=["a"])]}


def test_any_names_give_classes_that_map_every_field_and_label(style):
    for schemas in schema_sets():
        generated = classes(load(generate_models(schemas, style=style)))
        for cls, fields in zip(generated, schemas.values(), strict=True):
            last = {f.display_id: f for f in fields if f.display_id}
            wanted = {name: f for name, f in last.items() if f.type not in ("label", "separator")}
            mapped = columns(cls)
            assert list(mapped) == list(wanted)
            assert cls() == cls()
            for name, f in wanted.items():
                chooses = f.type in ("select", "radio", "status", "checkbox")
                assert labels_in(mapped[name].type) == {o.label for o in f.options if chooses}


def test_any_names_pass_ruff_and_mypy(tmp_path):
    for number, schemas in enumerate(schema_sets()):
        for style in STYLES[: 3 if number != 1 else 1]:  # class names are the same in every style
            source = generate_models(schemas, style=style)
            (tmp_path / f"{style}{number}.py").write_text(source, encoding="utf-8")
    # The models' own modules are all that mypy needs, and far quicker than the whole package.
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nstrict = True\nmypy_path = {ROOT}\n"
        "[mypy-hexabase_async.client,hexabase_async.core.*,hexabase_async.resources.*,"
        "hexabase_async.sync.*]\nfollow_imports = skip\n"
        "[mypy-hexabase_async.*]\nignore_errors = True\n"
    )
    for folder, command in [
        (tmp_path, "ruff check --no-cache --isolated"),
        (tmp_path, "ruff format --no-cache --isolated --diff"),
        (ROOT, "ruff check --no-cache --config pyproject.toml"),
        (ROOT, "ruff format --no-cache --config pyproject.toml --diff"),
        (tmp_path, "mypy"),
    ]:
        arguments = [sys.executable, "-m", *command.split(), tmp_path]
        done = subprocess.run(arguments, cwd=folder, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, f"{command}\n{done.stdout[:3000]}{done.stderr}"


def test_names_read_as_python():
    names = {
        "OrderNo": "order_no",
        "HTTPCode": "http_code",
        "担当者": "担当者",
        "金額（税込）": "金額_税込",
        "Fld-nj1ZetGV": "見出し",
        "class": "class_",
        "ID": "id_",
        "1st": "field_1st",
        "x": "x",
        "X": "x_3",
        "x_2": "x_2",
    }
    module = load(generate_models({"sales-orders": [field(n, name="見出し") for n in names]}))
    assert {name: found.name for name, found in columns(module.SalesOrders).items()} == names


def test_the_classes_search_create_and_update(sb, orders, table, customers, style):
    (customer,) = customers.seed([{"Name": "商店"}])
    table.seed([{"Total": Decimal("1.5"), "Owner": [sb.user_id], "Customer": customer}])
    model = load(generate_models({"Order": orders.fields()}, style=style)).Order
    made = orders.create(model(title="注文", kind="至急", tags=["冷蔵"], due=date(2026, 1, 5)))
    assert (made.status, made.rev_no, made.total) == ("受付", 1, None)

    (found,) = orders.search(F("Total") >= 1, model=model).all()
    assert (found.double, found.customer.title, found.owner[0].name) == (3, "商店", "管理者")
    found.kind = "通常"
    assert orders.update(found).rev_no == 2
    assert [(row["Kind"], row["Tags"] or None, row["Due"]) for row in table.rows()] == [
        ("通常", None, None),
        ("至急", ["冷蔵"], date(2026, 1, 5)),
    ]


def test_awkward_names_reach_their_own_fields(sb, hx, style):
    names = ["id", "self", "list", "attrs", "ｶﾞ", "ガ", 'a"\\\n', "_", "1", "model_config"]
    table = sb.add_datastore("Shop", "Odd", dict.fromkeys(names, "text"))
    odd = hx.datastore("Shop", "Odd")
    model = load(generate_models({"Odd": odd.fields()}, style=style)).Odd
    made = odd.create(model(**{found.name: name for name, found in columns(model).items()}))
    made.id_ = "変更"
    odd.update(made)
    (row,) = table.rows()
    assert [row[name] for name in names] == ["変更", *names[1:]]
    assert odd.get(made.id, model=model).id == row["i_id"]


def test_an_option_added_later_is_a_clear_error(sb, hx):
    table = sb.add_datastore("Shop", "T", {"Kind": testing.Field("select", options=["旧"])})
    model = load(generate_models({"T": hx.datastore("Shop", "T").fields()})).T
    table.add_option("Kind", "新")
    table.seed([{"Kind": "新"}])
    with pytest.raises(DecodeError, match="field 'Kind': '新' does not fit"):
        hx.datastore("Shop", "T").search(model=model).all()


def test_an_unknown_style_is_refused():
    with pytest.raises(ValidationError, match="attrs, dataclass, pydantic"):
        generate_models({}, style="msgspec")
