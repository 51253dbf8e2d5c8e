"""The command line rewrites the library's messages by their text, so the two must stay in step."""

import ast
import re

import pytest

from hexabase_async.cli import commands, wording
from hexabase_async.formats.options import CsvOptions
from hexabase_async.testing import Fault
from tests.support import ROOT


@pytest.fixture(scope="module")
def messages():
    """The text of every string in the layers that a command can get an error from."""
    layers = ("core", "formats", "models", "paging", "resources")
    paths = (path for layer in layers for path in (ROOT / "hexabase_async" / layer).rglob("*.py"))
    nodes = (node for path in paths for node in ast.walk(ast.parse(path.read_bytes())))
    return [ast.unparse(node) for node in nodes if isinstance(node, ast.Constant | ast.JoinedStr)]


def test_each_phrase_that_is_rewritten_is_still_in_a_message(messages):
    assert [p for p in wording._FOR_PROGRAMS if not any(map(re.compile(p).search, messages))] == []


def test_each_option_of_a_file_is_respelled_as_a_flag_that_exists():
    flags = {flag for option in commands.import_.params for flag in option.opts}
    for name in CsvOptions.__annotations__:
        assert wording.respell(f"{name}=").split()[0] in flags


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


def test_parquet_gives_no_advice_that_is_for_frames(table, cli, tmp_path):
    table.seed([{"Total": 10**40 + 1}])
    [line] = cli("export", "Shop", "Orders", "-o", tmp_path / "a.parquet").err
    assert line.endswith("holds 38. Leave the field out with --fields, or use another format")
