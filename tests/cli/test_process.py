"""What only a real process shows: signals, pipes, locales and terminals."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from hexabase_async import Hexabase
from hexabase_async.testing import Fault, Field
from tests.support import eventually

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and terminals")


def lines_of(label, report):
    found = re.search(rf"^{label}: lines? ([-\d, ]+)$", report, re.MULTILINE)
    ranges = [part.split("-") for part in found[1].split(", ")] if found else []
    return {line for ends in ranges for line in range(int(ends[0]), int(ends[-1]) + 1)}


@pytest.fixture
def numbered(tmp_path):
    """A file in which each row's title is its line."""
    (path := tmp_path / "in.csv").write_text("\n".join(["Title", *map(str, range(2, 202))]))
    return path


@pytest.fixture
def on_terminal(spawn, monkeypatch):
    """Runs a command with one stream on a terminal, and gives what that and the others got."""
    monkeypatch.setenv("TERM", "xterm")

    def run(stream, *arguments):
        ours, theirs = os.openpty()
        process, shown = spawn(*arguments, **{stream: theirs}), b""
        os.close(theirs)
        with open(ours, "rb", buffering=0) as screen, suppress(OSError):
            while chunk := screen.read(4096):
                shown += chunk
        return shown.decode(), b"".join(filter(None, process.communicate())).decode()

    return run


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_the_sandbox_serves_until_it_is_stopped(spawn, monkeypatch, stop):
    process = spawn("sandbox")
    settings = dict(line.split("=") for line in process.stdout.read().decode().splitlines())
    assert list(settings) == ["HEXABASE_BASE_URL", "HEXABASE_EMAIL", "HEXABASE_PASSWORD"]
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    with Hexabase.from_env() as hx:
        assert hx.datastore("Shop", "Orders").count() == 1000
    process.send_signal(stop)
    assert (process.wait(), len(process.stderr.readlines())) == (0, 1)


@pytest.mark.parametrize("flags", [[], ["--schema-only"]])
def test_the_sandbox_serves_a_backup_and_leaves_it_as_it_was(sb, cli, spawn, tmp_path, flags):
    outside = sb.add_datastore("Office", "Staff", {"Name": "text"})
    fields = {"Title": "text", "No": "autonum", "By": Field("dslookup", lookup=outside)}
    sb.add_datastore("Mine", "Notes", fields).seed([{"Title": "控え", "By": outside.seed([{}])[0]}])
    cli("backup", "Mine", tmp_path, *flags)
    before = set(tmp_path.rglob("*"))
    process = spawn("sandbox", "--from", tmp_path)
    url, email, password = (line.split("=")[1] for line in process.stdout.read().decode().split())
    with Hexabase(url, email=email, password=password) as hx:
        rows = [(item["Title"], item["By"]) for item in hx.datastore("Mine", "Notes").search()]
    process.terminate()
    assert rows == ([] if flags else [("控え", None)])
    assert ("point to nothing: Notes.By 1" in process.stderr.read().decode()) == (not flags)
    assert set(tmp_path.rglob("*")) == before


def test_a_folder_with_no_backup_is_one_line(cli, tmp_path):
    done = cli("sandbox", "--from", tmp_path)
    (line,) = done.err
    assert (done.status, done.out) == (1, b"")
    assert line.endswith("holds no finished backup: it has no manifest")


def test_a_busy_port_is_one_line(sb, cli):
    done = cli("sandbox", "--port", port := sb.url.rpartition(":")[2])
    (line,) = done.err
    assert (done.status, done.out) == (1, b"")
    assert f"port {port}: Address already in use" in line


@pytest.mark.parametrize("name", ["SIGINT", "SIGHUP"])
def test_an_interrupted_import_leaves_no_line_in_doubt(sb, table, spawn, numbered, name):
    sb.inject(Fault.delay(0.3), "CreateItem", after=5, times=None)
    process = spawn("import", "Shop", "Orders", numbered)
    eventually(lambda: sb.count("CreateItem") > 16)
    process.send_signal(getattr(signal, name))
    report = process.communicate()[1].decode()
    written = {int(row["Title"]) for row in table.rows()}
    assert process.returncode == 128 + getattr(signal, name)
    assert lines_of("Written", report) == written
    assert lines_of("Not sent", report) == set(range(2, 202)) - written != set()
    assert report.endswith(f"interrupted: {len(written)} of 200 rows written\n")


def test_under_nohup_a_hangup_is_ignored(sb, table, spawn):
    sb.inject(Fault.delay(0.5), "ItemList")
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        process = spawn("count", "Shop", "Orders")
    finally:
        signal.signal(signal.SIGHUP, before)
    eventually(lambda: sb.count("ItemList"))
    process.send_signal(signal.SIGHUP)
    assert process.communicate() == (b"0\n", b"")


def test_a_second_interrupt_stops_at_once(sb, table, spawn, numbered):
    sb.inject(Fault.delay(60), "CreateItem", times=None)
    process = spawn("import", "Shop", "Orders", numbered)
    eventually(lambda: sb.count("CreateItem") == 15)  # a 16th slot is kept for single calls
    process.send_signal(signal.SIGINT)
    assert b"Interrupt again" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    report = process.stderr.read().decode()
    sent = {int(r.json["item"]["Title"]) for r in sb.requests if r.operation == "CreateItem"}
    assert (process.wait(), len(sent)) == (130, 15)
    assert lines_of("Perhaps written, so check first", report) == sent
    assert lines_of("Not sent", report) == set(range(2, 202)) - sent


def test_an_interrupt_before_the_first_write_says_so(sb, table, spawn, numbered):
    sb.inject(Fault.delay(60), "ItemList", times=None)
    process = spawn("import", "Shop", "Orders", numbered, "--key", "Title")
    eventually(lambda: sb.count("ItemList"))
    process.send_signal(signal.SIGINT)
    assert process.communicate()[1] == b"hexabase-async: interrupted. Nothing was written\n"


def test_a_terminated_export_leaves_no_file(sb, table, spawn, tmp_path):
    sb.inject(Fault.delay(60), "ItemList")
    process = spawn("export", "Shop", "Orders", "-o", tmp_path / "a.csv")
    eventually(lambda: sb.count("ItemList"))
    process.terminate()
    assert (process.wait(), list(tmp_path.iterdir())) == (143, [])


def test_stdin_and_stdout_are_bytes_in_any_locale(table, spawn):
    env = {**os.environ, "LC_ALL": "C", "PYTHONIOENCODING": "ascii", "FORCE_COLOR": "1"}
    process = spawn("import", "Shop", "Orders", "-", "--dry-run", stdin=subprocess.PIPE, env=env)
    assert process.communicate("件名\n髙島\n".encode("cp932")) == (
        '{"Title":"髙島"}\n'.encode(),
        b"",
    )


def test_a_closed_pipe_is_quiet(table, spawn):
    process = spawn("export", "Shop", "Orders")
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_progress_goes_to_a_terminal_and_data_to_stdout(customers, on_terminal):
    customers.seed([{"Name": "一"}, {"Name": "\x1b[2J"}])
    shown, piped = on_terminal("stderr", "export", "Shop", "Customers")
    assert re.search("Exporting.*2/2", shown)
    assert piped == "Name\r\n一\r\n\x1b[2J\r\n"
    shown, piped = on_terminal("stdout", "export", "Shop", "Customers")
    assert (shown, piped) == ("Name\r\n一\r\n\\x1b[2J\r\n", "")
