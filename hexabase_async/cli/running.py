"""Running a command's coroutine so that Ctrl-C, SIGTERM and SIGHUP all let it tidy up."""

from __future__ import annotations

import asyncio
import os
import signal
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import click
from attrs import evolve

from ..client import AsyncHexabase
from ..transfers.streaming import OnProgress
from .options import client_options

T = TypeVar("T")

_PATIENT_ATTEMPTS = 25  # about three minutes of waiting
_HANGUP = getattr(signal, "SIGHUP", None)  # Windows has none


class Interrupted(Exception):
    """A signal ended the command."""

    def __init__(self, number: int, message: str = "interrupted") -> None:
        super().__init__(message)
        self.number = number


def run(work: Callable[[], Coroutine[Any, Any, T]], wind_down: Callable[[], bool] = bool) -> T:
    """Run `work`, which a signal cancels.

    Args:
        wind_down: Asked at the first signal. If it says True, the work will end by itself and only
            a further signal cancels it.

    Raises:
        Interrupted: The work was cancelled.
    """
    received: list[int] = []
    with asyncio.Runner(debug=False) as runner:
        loop = runner.get_loop()
        task = loop.create_task(work())

        def interrupt(number: int) -> None:
            if received and number == _HANGUP:  # a closing terminal and its shell each send one
                return
            received.append(number)
            if len(received) > 1 or not wind_down():
                task.cancel()

        try:
            with _handling(loop, interrupt):
                return loop.run_until_complete(task)
        except asyncio.CancelledError:
            raise Interrupted(received[0]) from None


def with_client(
    work: Callable[[AsyncHexabase], Awaitable[T]],
    wind_down: Callable[[], bool] = bool,
    **options: Any,
) -> T:
    """`run`, with a client built from the environment and `options`."""
    client = AsyncHexabase.from_env(**client_options() | options)
    if not (os.environ.get("HEXABASE_TOKEN") or os.environ.get("HEXABASE_PASSWORD")):
        raise click.ClickException("set HEXABASE_EMAIL and HEXABASE_PASSWORD, or HEXABASE_TOKEN")

    async def connected() -> T:
        async with client:
            return await work(client)

    return run(connected, wind_down)


def patient_once_begun(hx: AsyncHexabase, show: Callable[[int, int | None], None]) -> OnProgress:
    """`show`, which also makes the client outlast an outage once rows have come.

    Until then a wrong address or a server that is down should fail quickly.
    """
    transport = hx._session.transport
    retry = evolve(transport.settings.retry, attempts=_PATIENT_ATTEMPTS)
    patient = evolve(transport.settings, retry=retry)

    def on_progress(done: int, total: int | None) -> None:
        if done:
            transport.settings = patient
        show(done, total)

    return on_progress


@contextmanager
def _handling(loop: asyncio.AbstractEventLoop, handler: Callable[[int], None]) -> Iterator[None]:
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    if _HANGUP and (earlier := signal.getsignal(_HANGUP)) != signal.SIG_IGN:  # not under nohup
        before[_HANGUP] = earlier
    for number in before:
        try:  # unlike a plain handler, this one cannot be missed just as the loop goes to sleep
            loop.add_signal_handler(number, handler, number)
        except NotImplementedError:  # Windows
            signal.signal(number, lambda got, _: loop.call_soon_threadsafe(handler, got))
    try:
        yield
    finally:
        for number, earlier in before.items():
            with suppress(NotImplementedError):
                loop.remove_signal_handler(number)
            signal.signal(number, earlier)
