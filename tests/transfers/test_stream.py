import asyncio
import random
import time

import pytest
from aiohttp import web

from hexabase_async import (
    FileRef,
    Hexabase,
    HexabaseError,
    NotFoundError,
    TransportError,
    ValidationError,
)
from hexabase_async.testing import Fault
from tests.support import eventually

CONTENT = random.Random(0).randbytes(3_000_000)


@pytest.fixture
def file(orders):
    return orders.attachments.upload(orders.create({}), "Files", CONTENT, filename="見積.pdf")


def test_a_file_comes_in_chunks(hx, file):
    with hx.files.stream(file) as chunks:
        assert (chunks.name, chunks.size) == ("見積.pdf", len(CONTENT))
        parts = list(chunks)
    assert (b"".join(parts), len(parts) > 1) == (CONTENT, True)
    with hx.files.stream(file.id) as chunks:
        assert (chunks.name, chunks.content_type) == (None, "application/pdf")


def test_an_empty_file_has_no_chunks(hx, orders):
    empty = orders.attachments.upload(orders.create({}), "Files", b"", filename="a")
    with hx.files.stream(empty) as chunks:
        assert (chunks.size, list(chunks)) == (0, [])


def test_entering_logs_in_again_and_raises_a_refusal(sb, hx, file):
    with pytest.raises(NotFoundError):
        hx.files.stream("0" * 24).__enter__()
    sb.expire_tokens()
    sb.inject(Fault.status(503), "GetFile")
    with hx.files.stream(file) as chunks:
        assert b"".join(chunks) == CONTENT


def test_a_download_that_breaks_off_is_resumed_or_raises(sb, hx, file):
    sb.inject(Fault.cut_reply(), "GetFile", times=2)
    with hx.files.stream(file) as chunks:
        assert b"".join(chunks) == CONTENT
    sb.inject(Fault.cut_reply(), "GetFile", times=None)
    with hx.files.stream(file) as chunks:
        for _ in range(2):
            with pytest.raises(TransportError):
                list(chunks)


@pytest.mark.parametrize("second", [CONTENT[::-1], CONTENT + b"more"], ids=["other", "longer"])
def test_two_contents_are_never_joined(sb, hx, file, second):
    sb.inject(Fault.cut_reply(), "GetFile")
    sb.inject(Fault.status(200, second), "GetFile")
    with hx.files.stream(file) as chunks, pytest.raises(TransportError, match="different content"):
        list(chunks)


def test_a_stream_that_is_not_open_never_looks_finished(hx, file):
    chunks = hx.files.stream(file)
    with pytest.raises(ValidationError, match="not open"):
        next(chunks)
    with chunks:
        next(chunks)
    with pytest.raises(ValidationError, match="not open"):
        next(chunks)
    with pytest.raises(ValidationError, match="only once"):
        chunks.__enter__()


def test_the_client_can_be_used_while_a_stream_is_open(connect, file):
    hx = connect(max_concurrency=1)
    with hx.files.stream(file) as chunks:
        assert hx.datastore("Shop", "Orders").count() == 1
        assert b"".join(chunks) == CONTENT


def test_closing_the_client_fails_its_streams(sb, file):
    hx = Hexabase(sb.url, token=sb.issue_token())
    with hx.files.stream(file) as chunks:
        hx.close()
        with pytest.raises(HexabaseError, match="closed"):
            list(chunks)


def test_the_reader_sets_the_pace_and_can_leave(replay, make_client):
    written, ended = [], []

    async def endless(request):
        response = web.StreamResponse()
        await response.prepare(request)
        try:
            while True:
                await response.write(CONTENT[: 2**20])
                written.append(time.monotonic())
                await asyncio.sleep(0)
        finally:
            ended.append(True)

    replay.on("/files/1", endless)
    with make_client(replay.url, token="t").files.stream("1") as chunks:
        assert (bool(next(chunks)), chunks.size) == (True, None)
        eventually(lambda: written and time.monotonic() - written[-1] > 0.2)
        assert len(written) < 64
    eventually(lambda: ended)


def test_a_reply_without_a_length_is_held_against_the_stated_size(replay, make_client):
    async def short(request):
        response = web.StreamResponse()
        await response.prepare(request)
        await response.write(b"abc")
        return response

    replay.on("/files/1", short)
    stream = make_client(replay.url, token="t").files.stream(FileRef(id="1", size=4))
    with stream as chunks, pytest.raises(TransportError, match="3 of 4"):
        list(chunks)


def test_uploads_take_a_content_type(sb, orders):
    item = orders.create({}, files={"Files": [("a.bin", b"a", "image/png"), ("b.txt", b"b")]})
    orders.attach(item, "Files", b"c", filename="c.txt", content_type="application/pdf")
    kinds = [file.content_type for file in orders.attachments.list(item, "Files")]
    assert kinds == ["image/png", "text/plain", "application/pdf"]
    upload = orders.attachments.upload
    stored = upload(item, "Files", b"d", filename="d", content_type='text/csv; charset="utf-8"')
    assert stored.content_type == "text/csv; charset=utf-8"
    for bad in ("pdf", "", "text/plain\r\nX-Other: 1", "text/plain\n", "文書/pdf", 1):
        with pytest.raises(ValidationError, match="media type"):
            upload(item, "Files", b"e", filename="e", content_type=bad)
    assert sb.count("UploadItemFile") == 4
