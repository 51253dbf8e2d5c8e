"""Keeping two upserts of one client from creating the same key twice."""

from __future__ import annotations

from collections.abc import AsyncIterator, Collection, Hashable, Sequence
from contextlib import asynccontextmanager
from contextvars import ContextVar

from attrs import frozen

from ...core.process import guard
from ...core.tasks import Activity
from ...models.fields import Field
from ..base import Scope


@frozen(eq=False)
class _Claim:
    datastore: Hashable
    fields: Sequence[str]
    keys: Collection[int]
    turn: Activity

    def overlaps(self, other: _Claim) -> bool:
        if self.fields != other.fields:  # their keys cannot be compared
            return True
        few, many = sorted((self.keys, other.keys), key=len)
        return not set(few).isdisjoint(many)


_claims: list[_Claim] = []
# An upsert made by another's callback must not wait for it.
_enclosing: ContextVar[tuple[_Claim, ...]] = ContextVar("enclosing_claims", default=())


@asynccontextmanager
async def claimed(scope: Scope, fields: list[Field], keys: Collection[int]) -> AsyncIterator[None]:
    """Wait for earlier upserts that share a key, and make later ones wait for this block."""
    datastore = (scope.session.transport, (await scope.address())[1])
    claim = _Claim(datastore, [field.id for field in fields], keys, Activity())
    enclosing = _enclosing.get()
    with guard():
        earlier = [c for c in _claims if c.datastore == datastore and c not in enclosing]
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
