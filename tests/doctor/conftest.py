import json
from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace

import aiohttp
import pytest
from aiohttp import web

from hexabase_async.testing import Field
from tests.cli.conftest import cli, environment  # noqa: F401

START = datetime(2026, 1, 1, 0, 0, 0, 250000, UTC)


@pytest.fixture
def tenant(sb, table, customers):
    """Shop/Orders with every type filled in some items, and empty in others."""
    table.add_field("Size", Field("radio", options=["大", "小"]))
    buyers = customers.seed([{"Name": "秘密商店"}, {"Name": "内緒商店"}])
    for n in range(12):
        values = {
            "Title": f"Secret order {n}",
            "Note": "secret note",
            "Total": 987_000 + n * 5 % 12,
            "Due": date(2026, 4, 1 + n),
            "At": START + timedelta(hours=n),
            "Kind": ["通常", "至急"][n % 2],
            "Size": "大小"[n % 2],
            "Tags": [["ギフト"], ["冷蔵"]][n % 2],
            "Owner": [sb.user_id],
            "Customer": buyers[n % 2],
            "Status": ["受付", "完了"][n % 2],
        }
        ids = table.seed([values, {}], created_at=START + timedelta(minutes=n))
        table.update(ids[0], {"Code": "secret code"})
    return table


@pytest.fixture
def front(sb, replay, monkeypatch):
    """A proxy before the sandbox. Its `request` and `reply` functions may change the JSON."""
    hooks = SimpleNamespace(request=lambda body: None, reply=lambda body: None, headers={})

    async def forward(request):
        body, headers = await request.read(), dict(request.headers)
        headers.pop("Content-Length", None)
        if body and request.content_type == "application/json":
            hooks.request(sent := json.loads(body))
            body = json.dumps(sent)
        async with aiohttp.request(
            request.method, sb.url + request.raw_path, data=body or None, headers=headers
        ) as response:
            body = await response.read()
        if response.content_type == "application/json" and body.startswith(b"{"):
            hooks.reply(received := json.loads(body))
            body = json.dumps(received).encode()
        return web.Response(body=body, status=response.status, headers=hooks.headers)

    replay.on("", forward)
    monkeypatch.setenv("HEXABASE_BASE_URL", replay.url)
    return hooks
