"""A datastore with random writers, on a server with random habits, and what a scan must give."""

import json
import random
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from itertools import groupby
from unittest import mock

from hexabase_async import ConflictError, F, SearchTimeoutError
from hexabase_async.paging import gaps, in_order, requester, tally
from hexabase_async.testing import Fault
from hexabase_async.testing._api import search as routes

MATCHING = F("Flag") == "in"
ORDERS = ["oldest", "newest", "updated", "scattered"]
KEYS = ["N", "-N", "T", "-T", "created_at", "-created_at"]
MAX_BODY = 16_000
LOWEST_CAP, ONE_REPLY = 25, 60


class Busy:
    """Writes to a table before searches, and remembers which items matched throughout."""

    def __init__(self, sb, name, dice):
        self.sb, self.dice = sb, dice
        self.table = sb.add_datastore("Shop", name, {"N": "number", "T": "text", "Flag": "text"})
        self.lock = self.table._lock  # the sandbox's own, which its searches hold
        self.now = datetime(dice.choice([2020, 2040]), 1, 1, tzinfo=UTC)
        sb.clock = lambda: self.now
        self.live, self.created, self.distinct_values = {}, {}, 10**9
        self.steady, self.ever, self.moved = set(), set(), set()

    def fill(self, count, *, ties, step, outside=0.0):
        while count > 0:
            self.tick(step)
            self.create(min(ties, count), outside)
            count -= ties
        self.steady = set(self.ever)

    def tick(self, seconds):
        self.now += timedelta(milliseconds=round(self.dice.random() * seconds * 1000))

    def values(self, flag):
        n = self.dice.randrange(self.distinct_values)
        return {"N": n, "T": f"{n:09}", "Flag": flag}

    def create(self, count=1, outside=0.0):
        cut = self.sb.cut_stamps
        rows = [self.values("out" if self.dice.random() < outside else "in") for _ in range(count)]
        for item_id, row in zip(self.table.seed(rows), rows, strict=True):
            self.live[item_id] = row
            self.created[item_id] = self.now.replace(microsecond=0) if cut else self.now
            if row["Flag"] == "in":
                self.ever.add(item_id)

    def delete(self, item_id=None):
        if item_id := item_id or self.pick("in"):
            self.steady.discard(item_id)
            if self.live.pop(item_id, None):
                self.table.delete(item_id)

    def update(self, item_id, changes):
        if item_id in self.live:
            self.live[item_id] = row = {**self.live[item_id], **changes}
            self.table.update(item_id, changes)
            (self.ever.add if row["Flag"] == "in" else self.steady.discard)(item_id)

    def pick(self, flag):
        found = [item_id for item_id, row in self.live.items() if row["Flag"] == flag]
        return self.dice.choice(found) if found else None

    def create_late(self):
        """A write that shows long after it was stamped."""
        now, self.now = self.now, self.dice.choice([*self.created.values()])
        self.create()
        self.now = now

    def enter(self):
        self.update(self.pick("out"), {"Flag": "in"})

    def leave(self):
        self.update(self.pick("in"), {"Flag": "out"})

    def toggle(self):
        """One of the same few items leaves or returns."""
        for item_id in self.dice.sample([*self.live][:3], min(1, len(self.live))):
            self.update(item_id, {"Flag": "out" if self.live[item_id]["Flag"] == "in" else "in"})

    def move(self):
        self.update(item_id := self.pick("in"), self.values("in"))
        self.moved.add(item_id)

    def touch(self):
        self.update(self.pick("in"), {"Flag": "in"})

    def write(self, rate, writes):
        if self.dice.random() < rate:
            with self.lock:
                for name in self.dice.choice(writes).split():
                    getattr(self, name)()

    def before_searches(self, rate, *writes, step=0.0):
        """Before this share of the searches, make one of the groups of writes."""

        def write(request):
            self.tick(step)
            self.write(rate, writes)

        self.sb.inject(Fault.delay(0), "ItemList", times=None, when=write)

    def assert_whole(self, items):
        ids = [item.id for item in items]
        assert len(set(ids)) == len(ids)
        assert self.steady <= set(ids) <= self.ever


def settled(busy, count, ties=1):
    busy.fill(count, ties=ties, step=3)
    busy.tick(1000)


def before_page(sb, number, write):
    """Write once, just before a page is served."""
    writes = [write]

    def when(request):
        if request.json["page"] == number and writes:
            writes.pop()()

    sb.inject(Fault.delay(0), "ItemList", when=when)


def searches(sb):
    return [request.json for request in sb.requests if request.operation == "ItemList"]


WRITES = [
    ["delete create"],
    ["delete enter"],
    ["delete create_late"],
    ["leave create", "leave enter"],
    ["delete", "create", "create_late", "leave", "enter", "move", "touch"],
    ["touch", "move"],
    ["toggle", "toggle toggle"],
    ["delete delete delete"],
    ["create create create"],
]


@contextmanager
def scaled_down():
    """Makes a result of a hundred items meet the limits that one of thousands would."""
    with ExitStack() as stack:
        for module in (requester, gaps):
            stack.enter_context(mock.patch.object(module, "LOWEST_CAP", LOWEST_CAP))
        for module in (tally, in_order):
            stack.enter_context(mock.patch.object(module, "ONE_REPLY", ONE_REPLY))
        yield


def counting_apart(write, *, first):
    """The sandbox counts before it takes the rows, or after, and `write` comes between the two."""
    search = routes._search

    def apart(call, store):
        earlier = search(call, store)
        write()
        later = search(call, store)
        count, rows = (earlier, later) if first else (later, earlier)
        return {**rows, "totalItems": count["totalItems"]}

    return mock.patch.object(routes, "_search", apart)


def unstable_ties():
    """The order of items that tie in a sort depends on the offset, as it may in a database."""
    search = routes.search

    def shuffled(scope, body):
        name = body.get("sort_field_id") or (body.get("sort_fields") or [{}])[0].get("id")
        if name is None:
            return search(scope, body)
        field, dice = scope.columns.get(name), random.Random(body["page"] * body["per_page"])
        ties = groupby(search(scope, body), lambda i: i.values[field.id] if field else i.created_at)
        return [item for _, tie in ties for item in sorted(tie, key=lambda _: dice.random())]

    return mock.patch.object(routes, "search", shuffled)


def run(sb, hx, seed):
    """One random scan. Gives its kind and how it ended, and fails if it was wrong."""
    dice = random.Random(seed)
    sb.clear_faults()
    sb.default_order, sb.cut_stamps = dice.choice(ORDERS), dice.random() < 0.5
    sb.max_page_size = cap = dice.choice([None, None, None, 4, 7, LOWEST_CAP, 40])
    sb.ignored_keys = {key for key in ("sort_field_id", "select_fields") if dice.random() < 0.3}
    busy, size = Busy(sb, f"S{seed}", dice), dice.choice([5, 10, LOWEST_CAP, 30])
    busy.distinct_values = dice.choice([4, 10**9])
    count = dice.choice([dice.randrange(1, 200), round((cap or size) / 0.8)])
    ties = dice.choice([1, 1, 3, 60])
    busy.fill(count, ties=ties, step=dice.choice([0.05, 1, 5]), outside=0.2)
    busy.tick(dice.choice([0, 1000]))
    too_long = lambda request: len(json.dumps(request.json)) > MAX_BODY  # noqa: E731
    sb.inject(Fault.status(413), "ItemList", times=None, when=too_long)
    uncounted, empty = dice.choice([0, 0, 0, 0.3, 1]), dice.choice([0, 0, 0.05])
    for fault, rate in [
        (Fault.count_timeout(), uncounted),
        (Fault.search_timeout(), empty),
        (Fault.delay(0.002), dice.choice([0, 0.3])),  # pages are served out of order
    ]:
        if rate:
            sb.inject(fault, "ItemList", times=None, rate=rate, seed=seed)
    rate, writes = dice.choice([0, 0.1, 0.5, 1]), dice.choice(WRITES)
    busy.before_searches(rate, *writes, step=dice.choice([0.1, 0.5]))
    store = hx.datastore("Shop", f"S{seed}")
    with ExitStack() as stack:
        stack.enter_context(scaled_down())
        if unstable := dice.random() < 0.4:
            stack.enter_context(unstable_ties())
        if dice.random() < 0.4 and (cap or LOWEST_CAP) >= LOWEST_CAP:
            between = lambda: busy.write(rate, writes)  # noqa: E731
            stack.enter_context(counting_apart(between, first=dice.random() < 0.5))
        # A scan may stop only if no reply can be shown to hold a result, or an instant, whole.
        piecemeal = bool(cap or uncounted)
        kind = dice.choice(["plain", "plain", "resumed", "all", "loop"])
        try:
            if kind in ("plain", "resumed"):
                excused = piecemeal and rate
                search = lambda **resume: store.search(MATCHING, page_size=size, **resume)  # noqa: E731
                (_plain if kind == "plain" else _resumed)(busy, search)
            else:
                key, limit = dice.choice(KEYS), dice.choice([None, None, 3, 23, 70])
                streamed = kind == "loop" and min(limit or 999, len(busy.live)) > ONE_REPLY
                unsorted = "created_at" in key and "sort_field_id" in sb.ignored_keys
                excused = (piecemeal or streamed) and (rate or unstable or unsorted)
                pager = store.search(MATCHING, order_by=key, limit=limit, page_size=size)
                assert_in_order(busy, pager.all() if kind == "all" else list(pager), key, limit)
        except ConflictError:
            assert excused
            return kind, "conflict"
        except SearchTimeoutError:
            assert uncounted
            assert len(busy.steady) < 12 or excused or empty
            return kind, "time-out"
    return kind, "whole"


def _plain(busy, search):
    own, items = busy.dice.choice([None, None, "delete", "leave", "touch", "create"]), []
    for item in search():
        items.append(item)
        with busy.lock:
            if own == "delete":
                busy.delete(item.id)
            elif own == "create":
                busy.tick(0.2)
                busy.create()
            elif own:
                busy.update(item.id, {"Flag": "out" if own == "leave" else "in"})
    busy.assert_whole(items)


def _resumed(busy, search):
    handled, checkpoint = {}, None
    for stop in [*(busy.dice.randrange(60) for _ in range(3)), None]:
        pager, ids = search(resume=checkpoint), set()
        for index, item in enumerate(pager):
            if index == stop:
                break
            assert item.id not in ids
            ids.add(item.id)
            handled[item.id] = item
        checkpoint = pager.checkpoint
    busy.assert_whole(handled.values())


def assert_in_order(busy, items, key, limit):
    name, sign = key.lstrip("-"), -1 if key.startswith("-") else 1

    def rank(item_id, item=None):
        if name != "created_at":
            return sign * (busy.live[item_id]["N"] if item is None else item["N"])
        return sign * (busy.created[item_id] if item is None else item.created_at).timestamp()

    ranks = [rank(item.id, item) for item in items]
    assert ranks == sorted(ranks)
    if limit is None or len(items) < limit:
        busy.assert_whole(items)
        return
    assert len({item.id for item in items}) == len(items) == limit
    edge = rank(items[-1].id, items[-1])
    skipped = busy.steady - busy.moved - {item.id for item in items}
    assert items[-1].id in busy.moved or not [i for i in skipped if rank(i) < edge]
