"""A server that does as little as it can: it answers with prepared bytes.

The base URL sets the scene: `http://127.0.0.1:<port>/<latency in ms>/<number of items>`.
"""

import asyncio
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import accumulate
from typing import Any

import orjson

Answer = Callable[[str, bytes, int], bytes]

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
BEGINNING = datetime(2026, 1, 1, tzinfo=UTC)
PER_SECOND = 10  # and the next 500 items begin with the next minute
MINUTE = b"#" * 16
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
        "created_at": f"{MINUTE.decode()}:{n // PER_SECOND:02}Z",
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
ROWS = [row(f"{MARK.decode()}{n:04x}", n) for n in range(PAGE_SIZE)]
ROW = orjson.dumps(row(MARK.decode(), 1)).replace(MINUTE, b"2026-01-01T00:00")
OPTIONS = [{"option_id": f"{n:024x}", "value": label} for n, label in enumerate(LABELS)]
FIELDS = orjson.dumps(
    {
        "fields": {
            name: {"field_id": name, "display_id": name, "dataType": kind, "options": OPTIONS}
            for name, kind in TYPES.items()
        }
    }
)


class Prepared:
    """The bytes of 500 rows, from which any run of items is cut."""

    def __init__(self, rows: list[dict[str, Any]]) -> None:
        encoded = [orjson.dumps(row) + b"," for row in rows]
        self._bytes, self._starts = b"".join(encoded), [0, *accumulate(map(len, encoded))]

    def items(self, start: int, stop: int) -> bytes:
        pieces = []
        while start < stop:
            minute, first = divmod(start, PAGE_SIZE)
            last = min(PAGE_SIZE, first + stop - start)
            stamp = (BEGINNING + timedelta(minutes=minute)).isoformat()[:16].encode()
            piece = self._bytes[self._starts[first] : self._starts[last]]
            pieces.append(piece.replace(MARK, b"%020x" % minute).replace(MINUTE, stamp))
            start += last - first
        return b"".join(pieces)


USUAL, ODD = Prepared(ROWS), Prepared([{**row, "Total": int(row["Total"])} for row in ROWS])


def items_before(stamp: str | None, default: int, seconds_later: int = 0) -> int:
    if stamp is None:
        return default
    seconds = int((datetime.fromisoformat(stamp) - BEGINNING).total_seconds() // 1) + seconds_later
    return max(0, seconds // 60 * PAGE_SIZE + min(PAGE_SIZE, seconds % 60 * PER_SECOND))


def leaves(node: dict[str, Any]) -> list[dict[str, Any]]:
    """The conditions of a request. Those that the benchmarks send are all joined by OR."""
    if "search_value" in node:
        return [node]
    return [leaf for child in node.get("conditions", ()) for leaf in leaves(child)]


def search(query: dict[str, Any], total: int, prepared: Prepared) -> tuple[bytes, int]:
    """The rows of a page, each followed by a comma, and the number of matches."""
    ends = sorted((leaf["search_value"] for leaf in leaves(query)), key=lambda ends: ends[0] or "")
    runs = [
        range(total)[items_before(low, 0) : items_before(high, total, 1)]
        for low, high in ends or [(None, None)]
    ]
    skip, room, rows = (query["page"] - 1) * query["per_page"], query["per_page"], []
    backwards = query.get("sort_order") == "desc"
    for run in runs:
        part = run[:: -1 if backwards else 1][skip : skip + room]
        skip, room = max(0, skip - len(run)), room - len(part)
        if backwards:
            rows += [prepared.items(number, number + 1) for number in part]
        else:
            rows.append(prepared.items(part.start, part.stop))
    return b"".join(rows), 0 if query.get("omit_total_items") else sum(map(len, runs))


def answer(path: str, body: bytes, total: int) -> bytes:
    if path.endswith("/fields"):
        return FIELDS
    if path.endswith("/attachments"):
        return b'{"file_id": "%s"}' % (b"f" * 24)
    if path.endswith("/items/new"):
        return b'{"item_id": "%s"}' % (b"1" * 24)
    query = orjson.loads(body)
    if query.get("return_count_only"):
        rows = b""
    elif (conditions := leaves(query)) and conditions[0]["id"] == "i_id":
        ids = conditions[0]["search_value"]
        rows, total = b"".join(ROW.replace(MARK, i.encode()) + b"," for i in ids), len(ids)
    else:
        rows, total = search(query, total, ODD if ODD_DATASTORE in path else USUAL)
    return b'{"items": [%s], "totalItems": %d}' % (memoryview(rows)[:-1], total)


async def serve(answer: Answer, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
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
def running(module: str = __name__) -> Iterator[str]:
    """The server in a process of its own. Gives its origin."""
    with subprocess.Popen([sys.executable, "-m", module], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout
            yield f"http://127.0.0.1:{int(process.stdout.readline())}"
        finally:
            process.kill()


async def main(answer: Answer) -> None:
    server = await asyncio.start_server(partial(serve, answer), "127.0.0.1", 0)
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main(answer))
