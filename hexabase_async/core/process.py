"""What forks and gevent do to a process, and the tools that work in spite of both."""

from __future__ import annotations

import _thread
import asyncio
import importlib
import os
import sys
import weakref
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import Any, Generic, TypeVar

T = TypeVar("T")

_FIRST_PID = os.getpid()


def forked() -> bool:
    """Whether this process was forked from the one that imported the package."""
    return os.getpid() != _FIRST_PID


class PerProcess(Generic[T]):
    """A value that is built on first use, and again in a forked child.

    It compares the process id, since uWSGI forks without running Python's fork hooks. Two threads
    may both call `build`, but they get the same value.
    """

    def __init__(self, build: Callable[[], T]) -> None:
        self._build = build
        self._by_pid: dict[int, T] = {}
        _per_process.add(self)

    def get(self) -> T:
        """This process's value."""
        pid = os.getpid()
        if pid not in self._by_pid:
            self._abandon_inherited()
            self._by_pid.setdefault(pid, self._build())
        return self._by_pid[pid]

    def _abandon_inherited(self) -> None:
        """Keep the parent's value from ever being finalized here, even at exit.

        Closing an inherited connection would end the parent's TLS session, and remove the socket
        from the epoll set that both processes share. A global list will not do: exit clears it.
        """
        import ctypes  # on first use, so that a forked child has it already

        for pid in set(self._by_pid) - {os.getpid()}:
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._by_pid.pop(pid, None)))


_per_process: weakref.WeakSet[PerProcess[Any]] = weakref.WeakSet()


def _after_fork() -> None:  # for a child that exits without using its clients
    for value in _per_process:
        if value._by_pid:
            value._abandon_inherited()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def patched_gevent() -> Any:
    """The gevent package if it has monkey-patched this process, or else None."""
    monkey = sys.modules.get("gevent.monkey")
    return sys.modules["gevent"] if monkey and getattr(monkey, "saved", None) else None


def original(module: str, name: str) -> Any:
    """A member of the standard library, as it was before gevent patched it."""
    if gevent := patched_gevent():
        return gevent.monkey.get_original(module, name)
    return getattr(importlib.import_module(module), name)


def real_lock() -> AbstractContextManager[Any]:
    """A re-entrant lock between real threads. gevent leaves this one unpatched."""
    return _thread.RLock()


_guard = PerProcess(real_lock)


def guard() -> AbstractContextManager[Any]:
    """The lock for state that event loops share. Never wait or log while holding it."""
    return _guard.get()


def soon(loop: asyncio.AbstractEventLoop, callback: Callable[..., object], *args: Any) -> bool:
    """Have a loop call `callback`, from any thread. Gives False if the loop is closed."""
    try:
        loop.call_soon_threadsafe(callback, *args)
    except RuntimeError:
        return False
    return True


def finish(waiter: asyncio.Future[None]) -> None:
    """End a wait on the running loop, unless it has ended or been cancelled."""
    if not waiter.done():
        waiter.set_result(None)


def wake(waiters: Iterable[asyncio.Future[None]]) -> None:
    """End these waits, from any thread."""
    for waiter in list(waiters):
        soon(waiter.get_loop(), finish, waiter)
