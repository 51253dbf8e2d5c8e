"""An aiohttp server on loopback, in a thread of its own."""

import asyncio
import socket
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future

from aiohttp import web


class ServerThread:
    """Serves from construction until `stop()`."""

    def __init__(self, routes: list[web.RouteDef], port: int) -> None:
        self._socket = socket.create_server(("127.0.0.1", port))
        self.port: int = self._socket.getsockname()[1]
        self._loop = asyncio.SelectorEventLoop()
        self._stopping = asyncio.Event()
        started: Future[None] = Future()
        self._thread = threading.Thread(
            target=self._run, args=(routes, started), name="hexabase-sandbox", daemon=True
        )
        self._thread.start()
        started.result()

    def call(self, function: Callable[[], None]) -> None:
        """Run a function on the server's loop, and wait for it."""
        if threading.current_thread() is self._thread:
            function()
            return

        async def run() -> None:
            function()

        asyncio.run_coroutine_threadsafe(run(), self._loop).result()

    def stop(self) -> None:
        """Close every connection, without waiting for requests in progress."""
        self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join()

    def _run(self, routes: list[web.RouteDef], started: Future[None]) -> None:
        try:
            with self._socket, asyncio.Runner(debug=False, loop_factory=lambda: self._loop) as run:
                run.run(self._serve(routes, started))
        except BaseException as error:
            if started.done():
                raise
            started.set_exception(error)

    async def _serve(self, routes: list[web.RouteDef], started: Future[None]) -> None:
        app = web.Application(client_max_size=sys.maxsize)
        app.add_routes(routes)
        runner = web.AppRunner(app, access_log=None, handler_cancellation=False)
        await runner.setup()
        assert runner.server
        listener = await self._loop.create_server(runner.server, sock=self._socket, backlog=1024)
        started.set_result(None)
        await self._stopping.wait()

        # A socket just accepted takes a few turns of the loop to become a connection.
        self._loop.remove_reader(self._socket)
        for _ in range(4):
            await asyncio.sleep(0)
        listener.close()
        for connection in runner.server.connections:
            if connection.transport:
                connection.transport.abort()
        handlers = asyncio.all_tasks() - {asyncio.current_task()}
        for task in handlers:
            task.cancel()
        await asyncio.gather(*handlers, return_exceptions=True)
        await runner.cleanup()
