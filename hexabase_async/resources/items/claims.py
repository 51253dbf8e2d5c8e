"""Keeping two upserts of one client from creating the same key twice."""

from __future__ import annotations

from collections.abc import AsyncIterator, Callable, Collection, Hashable, Sequence
from contextlib import asynccontextmanager
from contextvars import ContextVar
from typing import TypeVar

from attrs import frozen

from ...core.process import guard
from ...core.tasks import Activity
from ...models.fields import Field
from ..base import Scope

T = TypeVar("T")


@frozen(eq=False)
class _Claim:
    datastore: Hashable
    fields: Sequence[str]
    keys: Collection[int]
    depth: int
    turn: Activity

    def overlaps(self, other: _Claim) -> bool:
        if self.fields != other.fields:  # their keys cannot be compared
            return True
        few, many = sorted((self.keys, other.keys), key=len)
        return not set(few).isdisjoint(many)


_claims: list[_Claim] = []
_enclosing: ContextVar[tuple[_Claim, ...]] = ContextVar("enclosing_claims", default=())


@asynccontextmanager
async def claimed(scope: Scope, fields: list[Field], keys: Collection[int]) -> AsyncIterator[None]:
    """Wait for earlier upserts that share a key, and make later ones wait for this block."""
    datastore = (scope.session.transport, (await scope.address())[1])
    enclosing = _enclosing.get()
    # An upsert in another's callback waits neither for that one nor for those queued behind it.
    depth = sum(outer.datastore == datastore and outer.turn.under_way for outer in enclosing)
    claim = _Claim(datastore, [field.id for field in fields], keys, depth, Activity())
    with guard():
        earlier = [c for c in _claims if c.datastore == datastore and c.depth >= depth]
        _claims.append(claim)
    _enclosing.set((*enclosing, claim))
    try:
        for other in earlier:
            if other.turn.under_way and claim.overlaps(other):
                await other.turn.wait()
        yield
    finally:
        _enclosing.set(enclosing)
        with guard():
            _claims.remove(claim)
        claim.turn.end()


def within_claims(callback: Callable[[T], object]) -> Callable[[T], object]:
    """The callback, knowing which upserts enclose it even on a blocking caller's own thread."""
    enclosing = _enclosing.get()

    def call(argument: T) -> object:
        outside = _enclosing.set(enclosing)
        try:
            return callback(argument)
        finally:
            _enclosing.reset(outside)

    return call
