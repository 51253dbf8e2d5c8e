"""The state of automatic links. The linked items themselves are in `details`."""

from __future__ import annotations

from attrs import frozen

from ._base import Model, wire


@frozen(kw_only=True)
class StaleKeys(Model):
    """The items whose data-link keys are out of date.

    Attributes:
        count: How many there are.
        item_ids: The ids of the first 100.
    """

    count: int
    item_ids: tuple[str, ...] = wire("items", default=())
