"""Helpers that tests share."""

import asyncio
import inspect
import json
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest
from aiohttp import web

from hexabase_async import AsyncHexabase, Retry

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT.parent / "shared" / "api" / "operations"
QUICK = Retry(wait_initial=0.001, wait_max=0.01)

APP_ID, DATASTORE_ID, ITEM_ID = "a" * 24, "d" * 24, "1" * 24


def require_samples():
    if not SAMPLES.is_dir():
        missing = pytest.fail if os.environ.get("HEXABASE_REQUIRE_SAMPLES") else pytest.skip
        missing("the vendor's samples are not in ../shared/api/operations")


def sample(operation):
    """An operation's description, with the vendor's sample replies."""
    require_samples()
    return json.loads((SAMPLES / f"{operation}.json").read_text(encoding="utf-8"))


def together(*calls):
    """Run the calls at once, and give each one's result or exception."""
    with ThreadPoolExecutor(len(calls)) as pool:
        futures = [pool.submit(call) for call in calls]
    return [future.exception() or future.result() for future in futures]


def eventually(condition, seconds=10):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)


class LoopThread:
    def __init__(self):
        started = threading.Event()

        async def serve():
            self.loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
            started.set()
            await self._stop.wait()

        self.thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
        self.thread.start()
        started.wait()

    def run(self, awaitable):
        async def wait():
            return await awaitable

        return asyncio.run_coroutine_threadsafe(wait(), self.loop).result()

    def stop(self):
        self.loop.call_soon_threadsafe(self._stop.set)
        self.thread.join()


class Driven:
    """Lets a test in blocking style drive the async client, which runs on a loop of its own."""

    def __init__(self, target, runner):
        self._target, self._runner = target, runner

    @classmethod
    def client(cls, *args, **options):
        return cls(AsyncHexabase(*args, **options), LoopThread())

    def close(self):
        if self._runner.thread.is_alive():
            self._runner.run(self._target.aclose())
            if isinstance(self._target, AsyncHexabase) and not hasattr(self, "_derived"):
                self._runner.stop()

    def _wrap(self, value):
        if inspect.isawaitable(value):
            value = self._runner.run(value)
        if type(value).__name__.startswith("Async") or hasattr(value, "__anext__"):
            value = Driven(value, self._runner)
            value._derived = True
        return value

    def __getattr__(self, name):
        value = getattr(self._target, name)
        if inspect.ismethod(value):
            return lambda *args, **kwargs: self._wrap(value(*args, **kwargs))
        return self._wrap(value)

    def __repr__(self):
        return repr(self._target)

    def __iter__(self):
        return self._wrap(aiter(self._target))

    def __next__(self):
        try:
            return self._wrap(anext(self._target))
        except StopAsyncIteration:
            raise StopIteration from None

    def __enter__(self):
        return self._wrap(self._target.__aenter__())

    def __exit__(self, *exc_info):
        self._wrap(self._target.__aexit__(*exc_info))


class Replay:
    """A plain server that knows nothing of the API: it answers as it is told and keeps a log."""

    def __init__(self, ssl_context=None):
        self.requests, self._rules, self._ssl = [], [], ssl_context

    def on(self, ending, body=None, status=200, *, method=None, headers=None):
        """Answer paths with this ending. The latest rule wins.

        The body is sent as JSON unless it is bytes. It may be an async aiohttp handler.
        """
        self._rules.insert(0, (ending, method, body, status, headers))

    def __enter__(self):
        async def start():
            self._app = web.ServerRunner(web.Server(self._handle), shutdown_timeout=0.05)
            await self._app.setup()
            await web.TCPSite(self._app, "127.0.0.1", 0, ssl_context=self._ssl).start()

        self._runner = LoopThread()
        self._runner.run(start())
        self.port = self._app.addresses[0][1]
        self.url = f"{'https' if self._ssl else 'http'}://127.0.0.1:{self.port}"
        return self

    def __exit__(self, *exc_info):
        self._runner.run(self._app.cleanup())
        self._runner.stop()

    async def _handle(self, request):
        content = await request.read()
        path = request.rel_url.raw_path
        is_json = content and request.content_type == "application/json"
        self.requests.append(
            SimpleNamespace(
                method=request.method,
                path=path,
                query=dict(request.query),
                headers=request.headers,
                content=content,
                json=json.loads(content) if is_json else None,
            )
        )
        for ending, method, body, status, headers in self._rules:
            if path.endswith(ending) and method in (None, request.method):
                if callable(body):
                    return await body(request)
                data = body if isinstance(body, bytes) else json.dumps(body).encode()
                return web.Response(body=data, status=status, headers=headers)
        return web.json_response({"error": f"no rule for {request.method} {path}"}, status=418)
