import re
import subprocess
import sys

import pytest

from hexabase_async import __version__
from hexabase_async.testing import Fault, Field


def test_ls_lists_datastores_and_fields(sb, table, cli):
    sb.add_datastore("人事", "社員", {})
    listed = [line.split("\t")[:2] for line in cli("ls").out.decode().splitlines()]
    assert listed == [["Shop", "Customers"], ["Shop", "Orders"], ["人事", "社員"]]
    assert cli("ls", "人事").out.decode() == "人事\t社員\t人事\t社員\n"
    fields = cli("ls", "Shop", "Orders").out.decode().splitlines()
    assert {"Title\ttext\t件名\t", "Status\tstatus\tStatus\t受付, 完了"} <= set(fields)


def test_the_servers_text_is_inert(sb, cli):
    sb.add_datastore("Shop", "T", {"A": Field("text", name="[red]\x1b[2J\x9b\u202e\t\n全　角")})
    assert (
        cli("ls", "Shop", "T").out.decode() == "A\ttext\t[red]\\x1b[2J\\x9b\\u202e\\t\\n全　角\t\n"
    )
    sb.inject(Fault.status(403, {"error": "[/b]\x1b]0;x\x07\nmore"}), "GetDatastores")
    (line,) = cli("ls").err
    assert "[/b]" in line
    assert line.isprintable()


def test_models_prints_a_module(table, cli):
    module = {}
    exec(cli("models", "Shop").out, module)
    assert (module["Orders"](kind="至急").tags, module["Customers"]().name) == ([], None)
    assert b"class Orders" not in cli("models", "Shop", "Customers").out


@pytest.mark.parametrize(
    ("command", "variables", "status", "words"),
    [
        ("ls", {"BASE_URL": ""}, 1, "HEXABASE_BASE_URL is not set"),
        ("ls", {"EMAIL": "", "PASSWORD": ""}, 1, "set HEXABASE_EMAIL"),
        ("ls", {"PASSWORD": "hunter2"}, 1, "Login"),
        ("ls", {"WORKSPACE": "Sale"}, 1, "'Sales'"),
        ("ls Shp", {}, 1, "Did you mean 'Shop'"),
        ("models Shp", {}, 1, "Did you mean 'Shop'"),
        ("ls --password=hunter2", {}, 2, "No such option"),
        ("frobnicate", {}, 2, "hexabase-async --help"),
        ("sandbox --port 70000", {}, 2, "--port"),
        ("export Shop", {}, 2, "DATASTORE"),
        ("export Shop Orders --encoding klingon", {}, 1, "no text encoding"),
        ("export Shop Orders --format jsonl --encoding cp932", {}, 2, "always UTF-8"),
        ("export Shop Orders -o no/such/folder.csv", {}, 1, "cannot write"),
        ("export Shop Orders --fields A,,B", {}, 2, "--fields"),
        ("export Shop Orders --attachments files", {}, 1, "--format jsonl"),
        ("export Shop Orders --cursor c --limit 1", {}, 1, "--cursor cannot be combined"),
        ("count Shop Orders --timezone Mars/Base", {}, 2, "no time zone"),
        ("count Shop Orders --timezone +99", {}, 2, "no time zone"),
        ("import Shop Orders no-such.csv", {}, 1, "no-such.csv"),
    ],
)
def test_a_failure_is_one_line(table, cli, monkeypatch, command, variables, status, words):
    for name, value in variables.items():
        monkeypatch.setenv(f"HEXABASE_{name}", value)
    done = cli(*command.split())
    (line,) = done.err
    assert (done.status, done.out) == (status, b"")
    assert words in line
    assert "hunter2" not in line
    assert not re.search(r"\w=|\w\(\)", line)


def test_whoami_names_the_user_and_the_workspace(sb, cli):
    told = dict(line.split("\t") for line in cli("whoami").out.decode().splitlines())
    assert (told["email"], told["user id"], told["workspace"]) == (sb.email, sb.user_id, "Sales")


def test_verbose_logs_each_request_once_and_no_secret(sb, table, cli):
    done = cli("-v", "count", "Shop", "Orders", "-v")
    assert [line.partition(":")[0] for line in done.err].count("ItemList") == 1
    assert (done.out, sb.password in "".join(done.err)) == (b"0\n", False)
    assert cli("count", "Shop", "Orders").err == []


def test_help_and_version(cli):
    assert "Commands:" in cli().err
    assert b"..." not in cli("--help").out.partition(b"Commands:")[2]
    assert __version__.encode() in cli("--version").out


@pytest.mark.parametrize("missing", ["click", "rich"])
def test_without_the_extra_it_says_how_to_install_it(missing):
    code = f"import runpy, sys; sys.modules[{missing!r}] = None\n"
    code += "runpy.run_module('hexabase_async', run_name='__main__')"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert "hexabase-async[cli]" in line
