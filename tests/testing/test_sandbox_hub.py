import asyncio
import json
from contextlib import asynccontextmanager

import aiohttp
import pytest


async def receive(socket):
    text = await socket.receive_str()
    assert text.endswith("\x1e")
    return json.loads(text[:-1])


@asynccontextmanager
async def connected(sb):
    async with (
        aiohttp.ClientSession() as http,
        http.ws_connect(sb.hub_url, params={"token": sb.issue_token()}) as socket,
    ):
        await socket.send_str('{"protocol":"json","version":1}\x1e{"type":6}\x1e')
        assert await receive(socket) == {}
        assert (await receive(socket))["target"] == "messagereceived"
        yield socket


def test_actions_and_comments_are_announced(sb, api, orders):
    [order] = orders.seed([{}])

    async def main():
        async with connected(sb) as socket:
            assert sb.hub_connections == 1
            api(f"POST items/action/{order}/MoveToDone", {"rev_no": 1})
            api(f"POST items/histories/{order}", {"comment": "確認"})
            return [await receive(socket) for _ in range(2)]

    events = asyncio.run(main())
    assert {event["target"] for event in events} == {f"item_view_{order}_{sb.user_id}"}
    entries = [event["arguments"][0] for event in events]
    assert [(e["actionname"], e["comment"]) for e in entries] == [("完了にする", ""), ("", "確認")]


def test_a_silenced_connection_gets_nothing_until_it_is_dropped(sb, api, orders):
    async def main():
        async with connected(sb) as silenced:
            sb.silence_hub_connections()
            async with connected(sb) as fresh:
                api("POST items/new", {"item": {}})
                assert (await receive(fresh))["type"] == 1
            sb.drop_hub_connections()
            assert sb.hub_connections == 0
            return (await silenced.receive()).type

    assert asyncio.run(main()) in (aiohttp.WSMsgType.CLOSED, aiohttp.WSMsgType.ERROR)


def test_pings_and_closing_with_a_listener(sb, caplog):
    async def main():
        async with connected(sb) as socket:
            assert await receive(socket) == {"type": 6}
            sb.close()

    sb.hub_ping_interval = 0.01
    asyncio.run(main())
    assert caplog.text == ""


def test_a_token_and_a_handshake_are_needed(sb):
    async def main():
        async with aiohttp.ClientSession() as http:
            with pytest.raises(aiohttp.WSServerHandshakeError, match="401"):
                await http.ws_connect(sb.hub_url, params={"access_token": sb.issue_token()})
            async with http.ws_connect(sb.hub_url, params={"token": sb.issue_token()}) as socket:
                await socket.send_str('{"protocol":"json","version":1}')
                assert "error" in await receive(socket)

    asyncio.run(main())
