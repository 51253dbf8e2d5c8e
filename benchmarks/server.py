"""A server that does as little as it can: it answers with prepared bytes.

The base URL sets the scene: `http://127.0.0.1:<port>/<latency in ms>/<number of items>`.
"""

import asyncio
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import orjson

APP, DATASTORE = "a" * 24, "d" * 24
ODD_DATASTORE = "e" * 24  # its rows hold one column as JSON numbers
PAGE_SIZE = 500
GIBIBYTE = 2**30
MEBIBYTE = bytes(2**20)

TYPES = {
    "Title": "text",
    "Customer": "text",
    "Address": "text",
    "Note": "textarea",
    "Total": "number",
    "Quantity": "number",
    "OrderedAt": "datetime",
    "Due": "date",
    "Kind": "select",
    "Tags": "checkbox",
    "Files": "file",
}
LABELS = ["通常", "至急", "ギフト", "冷蔵"]


def item_id(number: int) -> str:
    return f"{number // PAGE_SIZE:020x}{number % PAGE_SIZE:04x}"


def row(identifier: str, n: int) -> dict[str, Any]:
    return {
        "Title": f"抹茶と和菓子の詰め合わせ {n}",
        "Customer": f"取引先第{n % 97}営業所",
        "Address": f"東京都千代田区丸の内{n % 9 + 1}丁目{n % 31 + 1}番",
        "Note": "午前中の配達を希望します。のし紙をお付けください。",
        "Total": str(n * 37 + 1000),
        "Quantity": str(n % 12 + 1),
        "OrderedAt": f"2026-01-{n % 28 + 1:02}T01:{n % 60:02}:14Z",
        "Due": f"2026-02-{n % 28 + 1:02}T15:00:00Z",
        "Kind": LABELS[n % 2],
        "Tags": ",".join(LABELS[2 : 3 + n % 2]),
        "created_at": "2026-01-01T02:59:45Z",
        "created_by": "5" * 24,
        "d_id": DATASTORE,
        "i_id": identifier,
        "p_id": APP,
        "rev_no": "4",
        "status_id": "6" * 24,
        "title": f"抹茶と和菓子の詰め合わせ {n}",
        "unread": "0",
        "updated_at": "2026-01-02T17:48:04Z",
    }


MARK = b"@" * 20
PAGE = orjson.dumps([row(f"{MARK.decode()}{n:04x}", n) for n in range(PAGE_SIZE)])
ODD_PAGE = orjson.dumps([{**r, "Total": int(r["Total"])} for r in orjson.loads(PAGE)])
ROW = orjson.dumps(row(MARK.decode(), 1))
OPTIONS = [{"option_id": f"{n:024x}", "value": label} for n, label in enumerate(LABELS)]
FIELDS = orjson.dumps(
    {
        "fields": {
            name: {"field_id": name, "display_id": name, "dataType": kind, "options": OPTIONS}
            for name, kind in TYPES.items()
        }
    }
)


def answer(path: str, body: bytes, total: int) -> bytes:
    if path.endswith("/fields"):
        return FIELDS
    if path.endswith("/attachments"):
        return b'{"file_id": "%s"}' % (b"f" * 24)
    if path.endswith("/items/new"):
        return b'{"item_id": "%s"}' % (b"1" * 24)
    query = orjson.loads(body)
    if query.get("return_count_only"):
        rows = b"[]"
    elif query.get("conditions"):
        ids = query["conditions"][0]["search_value"]
        rows, total = b"[%s]" % b",".join(ROW.replace(MARK, i.encode()) for i in ids), len(ids)
    else:
        page = query["page"] - 1
        prepared = ODD_PAGE if ODD_DATASTORE in path else PAGE
        rows = prepared.replace(MARK, b"%020x" % page) if page * PAGE_SIZE < total else b"[]"
    return b'{"items": %s, "totalItems": %d}' % (rows, total)


async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    ok = b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n"
    with suppress(asyncio.IncompleteReadError, ConnectionError):
        while True:
            head = (await reader.readuntil(b"\r\n\r\n")).decode()
            _, latency, total, path = head.split(" ", 2)[1].split("/", 3)
            left = int(head.lower().partition("content-length:")[2].partition("\r")[0] or 0)
            body = b""
            while left:  # of an upload, only the last piece is kept
                body = await reader.readexactly(min(left, len(MEBIBYTE)))
                left -= len(body)
            if "/files/" in path:
                writer.write(ok % GIBIBYTE)
                for _ in range(GIBIBYTE // len(MEBIBYTE)):
                    writer.write(MEBIBYTE)
                    await writer.drain()
                continue
            if int(latency):
                await asyncio.sleep(int(latency) / 1000)
            content = answer(path, body, int(total))
            writer.write(ok % len(content) + content)
    writer.close()


@contextmanager
def running() -> Iterator[str]:
    """The server in a process of its own. Gives its origin."""
    with subprocess.Popen([sys.executable, "-m", __name__], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout
            yield f"http://127.0.0.1:{int(process.stdout.readline())}"
        finally:
            process.kill()


async def main() -> None:
    server = await asyncio.start_server(serve, "127.0.0.1", 0)
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main())
