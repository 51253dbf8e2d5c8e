import asyncio
import errno
import gzip
import io
import os
import random
import socket
import stat
import threading
from contextlib import asynccontextmanager
from pathlib import Path, PureWindowsPath

import aiohttp
import anyio
import pytest
from aiohttp import web
from hypothesis import given
from hypothesis import strategies as st

from hexabase_async import (
    AsyncHexabase,
    FileRef,
    HexabaseError,
    OutcomeUnknownError,
    Retry,
    TransportError,
    ValidationError,
)
from hexabase_async.core.operation import Operation
from hexabase_async.testing import Fault
from hexabase_async.transfers.sources import read_source
from hexabase_async.transfers.streaming import open_upload
from hexabase_async.transfers.targets import atomic_output, safe_name
from tests.support import Replay

BIG = random.Random(0).randbytes(3 * 2**20 + 17)
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


class Unseekable(io.RawIOBase):
    """Moves a little at a time, as a pipe does."""

    def __init__(self, content=b""):
        self.inner = io.BytesIO(content)

    def read(self, size):
        return self.inner.read(min(size, 300_000))

    def write(self, chunk):
        return self.inner.write(chunk[:300_000])


@pytest.fixture
def upload(orders, table):
    [item] = table.seed([{}])
    return lambda source, **options: orders.attachments.upload(
        item, "Files", source, **{"filename": "a.bin", **options}
    )


@pytest.fixture
def files(replay, make_client):
    return make_client(replay.url, token="secret-token").files


def dribble(pieces, pause=0.0, *, then_hang=False):
    async def answer(request):
        response = web.StreamResponse()
        await response.prepare(request)
        for piece in pieces:
            await response.write(piece)
            await asyncio.sleep(pause)
        if then_hang:
            await asyncio.Event().wait()
        return response

    return answer


@pytest.mark.parametrize("kind", ["file", "memory", "unseekable", "gzip"])
def test_a_replay_sends_everything_from_the_callers_position(sb, hx, upload, tmp_path, kind):
    (tmp_path / "a").write_bytes(BIG)
    with {
        "file": lambda: (tmp_path / "a").open("rb"),
        "memory": lambda: io.BytesIO(BIG),
        "unseekable": lambda: Unseekable(BIG),
        "gzip": lambda: gzip.GzipFile(fileobj=Unseekable(gzip.compress(BIG, 0)), mode="rb"),
    }[kind]() as source:
        source.read(5)
        sb.inject(Fault.expire_tokens(), "UploadItemFile")
        stored = upload(source)
        assert not source.closed
    assert (sb.count("UploadItemFile"), sb.count("Login")) == (2, 2)
    assert hx.files.read(stored) == BIG[5:]


def test_a_name_cannot_break_the_header(sb, upload):
    name = '請求書 "1"\r\nX-Evil: 1\\.pdf'
    upload(b"x", filename=name)
    assert (sb.requests[-1].form["filename"], sb.requests[-1].files) == (name, {"file": b"x"})


@pytest.mark.parametrize("change", [-1, 1])
def test_a_file_that_changes_size_is_not_stored(sb, upload, change):
    class Changing(io.BytesIO):
        def read(self, size):
            if self.tell():
                self.truncate(len(BIG) - 1)
                self.seek(0, os.SEEK_END)
                self.write(b"x" * (change + 1))
            return super().read(size)

    with pytest.raises(ValidationError, match="size changed from 3,145,745"):
        upload(Changing(BIG))
    assert not [r for r in sb.requests if r.operation == "UploadItemFile" and r.status == 200]


def test_progress_rises_and_ends_at_the_total(hx, upload):
    up, down, empty = [], [], []
    stored = upload(BIG, on_progress=lambda *report: up.append(report))
    hx.files.read(stored, on_progress=lambda *report: down.append(report))
    upload(b"", on_progress=lambda *report: empty.append(report))
    for reports in (up, down):
        assert len(reports) > 1
        assert reports == sorted(set(reports))
        assert reports[-1] == (len(BIG), len(BIG))
    assert empty == [(0, 0)]


@pytest.mark.parametrize("make_client", ["blocking"], indirect=True)
def test_a_blocking_callback_may_use_the_only_slot(connect, table):
    hx, [item], seen = connect(max_concurrency=1), table.seed([{}]), set()
    orders = hx.datastore("Shop", "Orders")

    def report(done, total):
        seen.add((orders.count(), threading.get_ident()))

    [file] = orders.attach(item, "Files", BIG, filename="a", on_progress=report)["Files"]
    assert hx.files.read(file, on_progress=report) == BIG
    assert seen == {(1, threading.get_ident())}


def test_an_exception_from_the_callback_ends_the_download(replay, files, tmp_path):
    replay.on("/f", dribble([b"x"] * 1000, 0.01))
    with pytest.raises(ZeroDivisionError):
        files.download("f", tmp_path / "a", on_progress=lambda *_: 1 / 0)
    assert (list(tmp_path.iterdir()), len(replay.requests)) == ([], 1)


def test_a_retried_download_doubles_nothing(sb, hx, upload, tmp_path):
    stored, pipe = upload(BIG), Unseekable()
    (tmp_path / "log").write_bytes(b"head")
    with (tmp_path / "log").open("ab") as log:
        for target in (tmp_path / "a", pipe, log):
            sb.inject(Fault.cut_reply(), "GetFile")
            hx.files.download(stored, target)
        assert (tmp_path / "log").read_bytes() == b"head" + BIG
    sb.inject(Fault.cut_reply(), "GetFile")
    assert hx.files.read(stored) == pipe.inner.getvalue() == (tmp_path / "a").read_bytes() == BIG
    assert sb.count("GetFile") == 8


def test_a_download_cut_short_never_lands(sb, hx, upload, tmp_path):
    stored, memory = upload(b"x" * 1000), io.BytesIO()
    (tmp_path / "a").write_bytes(b"old")
    sb.inject(Fault.cut_reply(), "GetFile", times=None)
    for target in (tmp_path / "a", tmp_path / "b", tmp_path, memory):
        with pytest.raises(TransportError):
            hx.files.download(stored, target)
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("a", b"old")]
    assert memory.getvalue() == b""


def test_a_reply_with_no_length_is_held_to_the_stated_size(replay, files, tmp_path):
    replay.on("/f", dribble([b"abc"]))
    with pytest.raises(TransportError, match="3 of 4 bytes"):
        files.download(FileRef(id="f", size=4), tmp_path / "a")
    assert list(tmp_path.iterdir()) == []


def test_a_download_times_out_on_silence_only(replay, make_client):
    files = make_client(replay.url, token="t", timeout=0.3, retry=Retry(attempts=1)).files
    replay.on("/slow", dribble([b"x"] * 10, 0.04))
    replay.on("/silent", dribble([b"x"], then_hang=True))
    assert files.read("slow") == b"x" * 10
    with pytest.raises(TransportError, match="no reply within"):
        files.read("silent")


def test_a_redirect_to_another_host_carries_no_token(replay, files):
    with Replay() as other:
        other.on("/blob", b"content")
        replay.on("/f", b"", 302, headers={"Location": f"{other.url}/blob"})
        assert files.read("f") == b"content"
    assert replay.requests[0].headers["Authorization"] == "Bearer secret-token"
    assert "secret-token" not in repr(vars(other.requests[0]))


def test_bad_targets_are_refused_before_the_request(replay, files, tmp_path):
    (tmp_path / "a").touch()
    with (tmp_path / "a").open("rb") as read_only:
        for target, message in [
            (tmp_path / "missing" / "a", "missing"),
            (f"{tmp_path}/missing/", "missing"),
            ("", "empty path"),
            (io.StringIO(), "text mode"),
            (read_only, "not open for that"),
            (None, "a path or an open binary file"),
        ]:
            with pytest.raises(ValidationError, match=message):
                files.download("f", target)
    assert replay.requests == []


def test_a_full_disk_is_a_clear_error(replay, files, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    replay.on("/f", b"content")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(HexabaseError, match=r"cannot write .*No space left"):
        files.download("f", tmp_path / "a")
    assert (list(tmp_path.iterdir()), len(replay.requests)) == ([], 1)


@posix
def test_permissions_links_and_pipes_survive(replay, files, tmp_path):
    replay.on("/f", b"new")
    (tmp_path / "plain").touch()
    (tmp_path / "private").touch(0o600)
    (tmp_path / "link").symlink_to("private")
    os.mkfifo(tmp_path / "pipe")
    with io.FileIO(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        for name in ("fresh", "link", "pipe"):
            files.download("f", tmp_path / name)
        assert pipe.read() == (tmp_path / "private").read_bytes() == b"new"
    assert (tmp_path / "fresh").stat().st_mode == (tmp_path / "plain").stat().st_mode
    assert stat.S_IMODE((tmp_path / "private").stat().st_mode) == 0o600


def test_a_name_from_the_server_stays_in_the_folder(replay, files, tmp_path):
    replay.on("/f", b"x")
    expected = {
        "../../up.txt": "up.txt",
        "..\\..\\up.txt": "up (1).txt",
        "/abs/up.txt": "up (2).txt",
        "C:evil.txt": "C_evil.txt",
        "..": "file",
        "a\0b\n": "a_b_",
        "con.txt": "_con.txt",
        ".profile ": "profile",
        "": "f",
        "請" * 300 + ".pdf": "請" * 78 + ".pdf",
    }
    for name, safe in expected.items():
        assert files.download(FileRef(id="f", name=name), tmp_path) == tmp_path / safe
    assert {path.name for path in tmp_path.iterdir()} == set(expected.values())


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ('attachment; filename="../請求書 (1).pdf"', "請求書 (1).pdf"),
        ("attachment; filename*=UTF-8''%E8%AB%8B.pdf; filename=\"_.pdf\"", "請.pdf"),
        ("inline", "f"),
    ],
)
def test_the_name_of_a_bare_id_comes_from_the_header(replay, files, tmp_path, header, name):
    replay.on("/f", b"x", headers={"Content-Disposition": header})
    assert files.download("f", tmp_path) == tmp_path / name


@given(st.text(st.sampled_from("./\\: \0aC請\ud800") | st.characters(), max_size=300))
def test_any_name_becomes_one_ordinary_name(name):
    safe = safe_name(name)
    assert PureWindowsPath(safe).name == Path(safe).name == safe == safe.strip(". ")
    assert 0 < len(safe.encode()) < 250


@pytest.mark.anyio
@pytest.mark.parametrize("scope", [asyncio.timeout, anyio.fail_after])
async def test_cancelling_at_any_moment_leaves_no_draft(tmp_path, scope):
    async def write(seconds):
        async def body():
            async with atomic_output(tmp_path / "a") as output:
                while True:
                    await output.write(b"x")

        if scope is anyio.fail_after:
            with scope(seconds):
                await body()
        async with scope(seconds):
            await body()

    for seconds in (0, 0.0001, 0.001, 0.01):
        with pytest.raises(TimeoutError):
            await write(seconds)
        assert list(tmp_path.iterdir()) == []


@pytest.mark.anyio
async def test_read_source_gives_bytes_and_name(tmp_path):
    (tmp_path / "表.csv").write_bytes(BIG)
    assert await read_source(tmp_path / "表.csv") == (BIG, "表.csv")
    assert await read_source(bytearray(b"x")) == (b"x", None)


@pytest.mark.anyio
async def test_a_borrowed_session_cannot_leave_a_download_packed(replay):
    replay.on("/f", gzip.compress(b"content"), headers={"Content-Encoding": "gzip"})
    async with (
        aiohttp.ClientSession(auto_decompress=False) as http,
        AsyncHexabase(replay.url, token="t", http_session=http) as hx,
    ):
        assert await hx.files.read("f") == b"content"


OK = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n{}"


@asynccontextmanager
async def raw_server(handle, **options):
    """A function that uploads to a server which has read only the request's head."""
    tasks = []

    async def serve(reader, writer):
        tasks.append(asyncio.current_task())
        try:
            head = await reader.readuntil(b"\r\n\r\n")
            await handle(int(head.split(b"Content-Length: ")[1].split()[0]), reader, writer)
            await asyncio.Event().wait()
        except asyncio.CancelledError:
            writer.transport.abort()

    async def send(content):
        async with open_upload(content, filename="a") as upload:
            return await hx._session.call(Operation("Up", "POST", "/up", "write"), upload=upload)

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        try:
            async with AsyncHexabase(url, token_provider=lambda: "t", **options) as hx:
                yield send
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)


@pytest.mark.anyio
async def test_a_401_that_comes_before_the_body_is_read_is_replayed():
    bodies = []

    async def handle(size, reader, writer):
        bodies.append(await reader.readexactly(size) if bodies else None)
        writer.write(OK if bodies[-1] else OK.replace(b"200", b"401"))

    async with raw_server(handle) as send:
        await send(BIG * 8)
    assert bodies[1].split(b"\r\n\r\n", 1)[1].rsplit(b"\r\n--", 1)[0] == BIG * 8


@pytest.mark.anyio
async def test_a_slow_upload_outlasts_the_timeout():
    async def slow(size, reader, writer):
        for _ in range(12):
            size -= len(await reader.readexactly(2**21))
            await asyncio.sleep(0.05)
        await reader.readexactly(size)
        writer.write(OK)

    async with raw_server(slow, timeout=0.5) as send:
        assert await send(BIG * 12) == {}


@posix
@pytest.mark.anyio
async def test_a_stalled_upload_leaves_no_socket_open():
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        before = set(Path("/dev/fd").iterdir())
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        async with (
            AsyncHexabase(url, token="t", timeout=0.1) as hx,
            open_upload(BIG * 8, filename="a") as upload,
        ):
            with pytest.raises(OutcomeUnknownError, match="no reply within"):
                await hx._session.call(Operation("Up", "POST", "/up", "write"), upload=upload)
        assert set(Path("/dev/fd").iterdir()) <= before
