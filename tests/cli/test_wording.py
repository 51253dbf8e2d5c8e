"""The command line words an error's options as flags."""

import ast
import re
import sys

import click
import pytest

from hexabase_async._messages import for_programs, option
from hexabase_async.cli import commands, main, wording
from hexabase_async.formats.options import CsvOptions
from hexabase_async.testing import Fault
from tests.support import ROOT


def test_each_option_of_a_file_is_worded_as_a_flag_that_exists():
    flags = {flag for parameter in commands.import_.params for flag in parameter.opts}
    for name in CsvOptions.__annotations__:
        assert wording.respell(option(name)).split()[0] in flags


def test_no_message_about_a_file_spells_an_option_out_as_plain_text():
    spelt = re.compile(rf"\b({'|'.join(CsvOptions.__annotations__)})=")
    for folder in ("formats", "resources/datastore/importing"):
        for path in (ROOT / "hexabase_async" / folder).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_bytes())))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            texts = (n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
            assert not [text for text in map(str, texts) if spelt.search(text)], path


def test_advice_for_programs_is_reworded_or_left_out(sb, table, cli, monkeypatch):
    sb.inject(Fault.status(409), "ItemList")
    assert cli("count", "Shop", "Orders").err[0].endswith("Export it again and retry")
    monkeypatch.setenv("HEXABASE_PASSWORD", "wrong")
    assert cli("whoami").err[0].endswith("Repeated failures can lock the account")


@pytest.mark.parametrize(("platform", "quote"), [("linux", "'"), ("win32", '"')])
def test_advice_can_be_typed_into_the_systems_shell(monkeypatch, platform, quote):
    monkeypatch.setattr(sys, "platform", platform)
    message = option("columns", {"#3": ...}) + for_programs(", f(),", " or ")
    message += option("skip_lines", [1, 5]) + " " + option("unescape", False)
    assert wording.respell(message) == (
        f"--column {quote}#3{quote} FIELD or --skip-line 1 --skip-line 5 --no-unescape"
    )


def test_no_argument_is_expanded_on_windows(monkeypatch):
    calls = []
    monkeypatch.setattr(click.Group, "main", lambda *args, **options: calls.append(options))
    main()
    assert calls[0]["windows_expand_args"] is False


def test_unknown_columns_can_be_ignored_with_the_advised_flag(table, cli, tmp_path):
    (path := tmp_path / "a.csv").write_text("Code,Memo\na,x\n")
    assert cli("import", "Shop", "Orders", path).err[0].endswith("--unknown-columns ignore")
    assert cli("import", "Shop", "Orders", path, "--unknown-columns", "ignore").err == [
        "Column 'Memo' is ignored: the datastore has no such field",
        "1 created, 0 updated, 0 unchanged",
    ]


def test_an_import_that_gives_up_says_why(sb, table, cli, tmp_path):
    (path := tmp_path / "a.csv").write_text("Code\n" + "a\n" * 300)
    sb.inject(Fault.status(401), "CreateItem", times=None)
    done = cli("import", "Shop", "Orders", path)
    assert any(line.startswith("It stopped because ") for line in done.err)


def test_a_cursor_file_is_named_in_place_of_the_argument(table, cli, tmp_path):
    for text, words in (("x", "holds no cursor"), ("hxc1.x", "Delete"), ("hxc99.x", "Delete")):
        (path := tmp_path / "cursor").write_text(text)
        [line] = cli("export", "Shop", "Orders", "--cursor", path).err
        assert (words in line, "since" in line) == (True, False)


def test_parquet_gives_its_advice_as_flags(table, cli, tmp_path):
    table.seed([{"Total": 10**40 + 1}])
    [line] = cli("export", "Shop", "Orders", "-o", tmp_path / "a.parquet").err
    assert line.endswith("--numbers float to round them, or leave the field out with --fields")
