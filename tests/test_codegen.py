import builtins
import inspect
import keyword
import os
import random
import re
import subprocess
import sys
import types
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Literal, get_args, get_origin

import pytest

from hexabase_async import (
    Column,
    DecodeError,
    F,
    Field,
    Hexabase,
    ItemRef,
    Option,
    ValidationError,
    testing,
)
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

# The models' own modules are all that mypy needs, and far quicker than the whole package.
MYPY_INI = (
    f"[mypy]\nstrict = True\nmypy_path = {ROOT}\n"
    "[mypy-hexabase_async.client,hexabase_async.core.*,hexabase_async.resources.*,"
    "hexabase_async.sync.*]\nfollow_imports = skip\n"
    "[mypy-hexabase_async.*]\nignore_errors = True\n"
)
# Of the two items that the test seeds, each of these matches the first alone.
RIGHT_FILTERS = """
    O.total > 1000
    1000 <= O.total
    O.double.between(Decimal("2999.5"), 3000.5)
    O.title == "注文"
    O.title.startswith("注") & O.title.contains("文")
    O.no.matches("-1")
    O.due < date(2026, 1, 6)
    O.at >= datetime(2026, 1, 5, tzinfo=UTC)
    O.kind == "至急"
    (O.status != "受付") | O.kind.in_(["至急"])
    O.tags.contains_any(["冷蔵", "A,B"])
    O.owner.contains("admin@example.com")
    O.customer == ItemRef(id=customer)
    O.id.in_([first]) & O.updated_at.is_empty() & (O.created_by == "admin@example.com")
    ~O.note.is_empty()
""".strip().split("\n    ")
WRONG_FILTERS = """
    O.totl > 1000
    O.total > "1000"
    O.total == "1000"
    O.total.between(1, None)
    O.total.contains(1)
    O.title == 1
    O.title > "a"
    O.due >= 20260105
    O.kind == "普通"
    O.kind != "受付"
    (O.kind == "普通") & (O.total > 1)
    ~(O.status == "至急")
    O.status.in_(["完了", "済"])
    O.tags.contains("冷凍")
    O.tags == "冷蔵"
    O.customer == 1
    O.files.is_empty()
""".strip().split("\n    ")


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
    """Each model with its filter class."""
    found = [value for value in vars(module).values() if isinstance(value, type)]
    own = [cls for cls in found if cls.__module__ == "generated"]
    return zip(own[::2], own[1::2], strict=True)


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
    yield {"W" * n: [field("w" * m, "radio", labels="a") for m in range(1, 80)] for n in (1, 48)}
    for kind in TYPES:  # each needs other imports
        yield {"One": [field("x", kind, labels=["a"])]}


def test_any_names_give_classes_that_map_every_field_and_label(style):
    for schemas in schema_sets():
        generated = classes(load(generate_models(schemas, style=style)))
        for (cls, filters), fields in zip(generated, schemas.values(), strict=True):
            last = {f.display_id: f for f in fields if f.display_id}
            wanted = {name: f for name, f in last.items() if f.type not in ("label", "separator")}
            mapped = columns(cls)
            assert list(mapped) == list(wanted)
            assert cls() == cls()
            for name, f in wanted.items():
                chooses = f.type in ("select", "radio", "status", "checkbox")
                assert labels_in(mapped[name].type) == {o.label for o in f.options if chooses}
                searchable = f.type not in ("file", "hologram")
                found = vars(filters).get(mapped[name].name)
                assert (found and found.name) == (name if searchable else None)


def test_any_names_pass_ruff_and_mypy(tmp_path):
    for number, schemas in enumerate(schema_sets()):
        for style in STYLES[: 3 if number != 1 else 1]:  # class names are the same in every style
            source = generate_models(schemas, style=style)
            (tmp_path / f"{style}{number}.py").write_text(source, encoding="utf-8")
    (tmp_path / "mypy.ini").write_text(MYPY_INI)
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


def test_a_filter_class_finds_items(sb, orders, table, customers, style):
    (customer,) = customers.seed([{"Name": "商店"}])
    values = {"Title": "注文", "Total": 1500, "Note": "x", "Kind": "至急", "Tags": ["冷蔵"]}
    values |= {"Due": date(2026, 1, 5), "At": datetime(2026, 1, 5, tzinfo=UTC), "Status": "完了"}
    first, _ = table.seed([values | {"Owner": sb.user_id, "Customer": customer}, {"Total": 1}])
    filters = load(generate_models({"Order": orders.fields()}, style=style)).OrderFields
    names = {"O": filters, "first": first, "customer": customer, "ItemRef": ItemRef}
    for text in RIGHT_FILTERS:
        assert [item.id for item in orders.search(eval(text, globals(), names))] == [first], text


@pytest.mark.parametrize("checker", ["mypy", "pyright"])
def test_type_checkers_catch_each_wrong_filter_and_no_right_one(sb, table, tmp_path, checker):
    if not os.environ.get("HEXABASE_REQUIRE_SAMPLES"):
        pytest.importorskip(checker, reason="only the dev extra installs pyright")
    with Hexabase(sb.url, token=sb.issue_token()) as hx:
        schemas = {"Order": hx.datastore("Shop", "Orders").fields()}
    lines = [
        "from datetime import UTC, date, datetime",
        "from decimal import Decimal",
        "from hexabase_async import Filter, ItemRef",
        "def search(where: Filter | None) -> None: ...",
        "first = customer = 'an id'",
        *(f"search({text})" for text in RIGHT_FILTERS + WRONG_FILTERS),
    ]
    for style in STYLES:
        (tmp_path / f"{style}_shop.py").write_text(generate_models(schemas, style=style), "utf-8")
        program = [f"from {style}_shop import OrderFields as O", *lines]
        (tmp_path / f"{style}_use.py").write_text("\n".join(program), "utf-8")
    (tmp_path / "mypy.ini").write_text(MYPY_INI)
    options = ["--pythonpath", sys.executable] if checker == "pyright" else []
    done = subprocess.run(
        [sys.executable, "-m", checker, *options, "."],
        cwd=tmp_path,
        env=os.environ | {"PYRIGHT_PYTHON_IGNORE_WARNINGS": "1"},  # or it asks for a newer version
        capture_output=True,
        encoding="utf-8",
    )
    assert set(re.findall(r"(\w+)\.py:(\d+):.* error", done.stdout)) == {
        (f"{style}_use", str(program.index(f"search({text})") + 1))
        for style in STYLES
        for text in WRONG_FILTERS
    }, done.stdout + done.stderr


def test_a_filter_class_takes_no_name_from_a_datastore_or_a_field():
    module = load(generate_models({"Order": [field("updated_at")], "OrderFields": []}))
    assert module.OrderFields().id == ""
    assert module.OrderFields_2.updated_at_.name == "updated_at"
    assert not hasattr(module.OrderFields_2, "updated_at")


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
