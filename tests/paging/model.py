"""A datastore with random writers, on a server with random habits, and what a scan must give."""

import random
import threading
from datetime import UTC, datetime, timedelta

from hexabase_async import ConflictError, F, SearchTimeoutError
from hexabase_async.testing import Fault

MATCHING = F("Flag") == "in"
ORDERS = ["oldest", "newest", "updated", "scattered"]
KEYS = ["N", "-N", "T", "-T", "created_at", "-created_at"]


class Busy:
    """Writes to a table before searches, and remembers which items matched throughout."""

    def __init__(self, sb, name, dice):
        self.sb, self.dice, self.lock = sb, dice, threading.Lock()
        self.table = sb.add_datastore("Shop", name, {"N": "number", "T": "text", "Flag": "text"})
        self.now = datetime(dice.choice([2020, 2040]), 1, 1, tzinfo=UTC)
        sb.clock = lambda: self.now
        self.live, self.created = {}, {}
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
        n = self.dice.randrange(10**9)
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

    def enter(self):
        self.update(self.pick("out"), {"Flag": "in"})

    def leave(self):
        self.update(self.pick("in"), {"Flag": "out"})

    def move(self):
        self.update(item_id := self.pick("in"), self.values("in"))
        self.moved.add(item_id)

    def touch(self):
        self.update(self.pick("in"), {"Flag": "in"})

    def before_searches(self, rate, *writes, step=0.0):
        """Before this share of the searches, make one of the groups of writes."""

        def write(request):
            self.tick(step)
            if self.dice.random() < rate:
                with self.lock:
                    for name in self.dice.choice(writes).split():
                        getattr(self, name)()

        self.sb.inject(Fault.delay(0), "ItemList", times=None, when=write)

    def assert_whole(self, items):
        ids = [item.id for item in items]
        assert len(set(ids)) == len(ids)
        assert self.steady <= set(ids) <= self.ever


WRITES = [
    ["delete create"],
    ["delete enter"],
    ["leave create", "leave enter"],
    ["delete", "create", "leave", "enter", "move", "touch"],
    ["touch", "move"],
    ["delete delete delete"],
    ["create create create"],
]


def run(sb, hx, seed):
    """One random scan. Gives its kind and how it ended, and fails if it was wrong."""
    dice = random.Random(seed)
    sb.clear_faults()
    sb.default_order, sb.cut_stamps = dice.choice(ORDERS), dice.random() < 0.5
    sb.max_page_size = cap = dice.choice([None, None, 4, 7])
    sb.ignored_keys = set()
    busy, size = Busy(sb, f"S{seed}", dice), dice.choice([5, 8, 10])
    ties = dice.choice([1, 1, 3, 25])
    busy.fill(dice.randrange(1, 90), ties=ties, step=dice.choice([0.02, 5]), outside=0.2)
    busy.tick(dice.choice([0, 1000]))
    refusing = dice.choice([None, None, None, "ignores", "refuses"])
    if refusing == "ignores":
        sb.ignored_keys.add("not_match")
    elif not refusing and dice.random() < 0.4:
        sb.ignored_keys.add("sort_field_id")
    elif refusing:
        sb.inject(Fault.status(413), "ItemList", times=None, when=lambda r: "not_" in str(r.json))
    uncounted, empty = dice.choice([0, 0, 0.3, 1]), dice.choice([0, 0, 0.05])
    for fault, rate in [
        (Fault.count_timeout(), uncounted),
        (Fault.search_timeout(), empty),
        (Fault.delay(0.004), dice.choice([0, 0.3])),  # pages are served out of order
    ]:
        if rate:
            sb.inject(fault, "ItemList", times=None, rate=rate, seed=seed)
    rate = dice.choice([0, 0.1, 0.5, 1])
    writes, step = dice.choice(WRITES), dice.choice([0.01, 0.5])
    # A scan outlasts endless arrivals by waiting, which this clock would not show.
    busy.before_searches(rate, *writes, step=0.5 if writes is WRITES[-1] else step)
    store = hx.datastore("Shop", f"S{seed}")
    # Only these may stop a scan: no way to cut a crowded instant, or no item to prove an end by.
    crowded = bool(refusing and (uncounted or cap))
    try:
        if dice.random() < 0.5:
            kind, excused = "plain", crowded
            _plain(busy, store.search(MATCHING, page_size=size))
        else:
            key, limit = dice.choice(KEYS), dice.choice([None, None, 3, 23])
            kind = "all" if dice.random() < 0.6 else "stream"
            local = key.lstrip("-") in ("N", "created_at")
            excused = crowded or (
                rate and not (kind == "all" and (local or not (cap or uncounted)))
            )
            excused = excused or (
                kind == "stream" and "created_at" in key and "sort_field_id" in sb.ignored_keys
            )
            pager = store.search(MATCHING, order_by=key, limit=limit, page_size=size)
            assert_in_order(busy, pager.all() if kind == "all" else list(pager), key, limit)
    except ConflictError:
        assert excused
        return kind, "conflict"
    except SearchTimeoutError:
        assert uncounted
        assert len(busy.steady) < 12 or (kind != "plain" and excused) or empty
        return kind, "time-out"
    return kind, "whole"


def _plain(busy, pager):
    own, items = busy.dice.choice([None, None, "delete", "leave", "touch"]), []
    for item in pager:
        items.append(item)
        with busy.lock:
            if own == "delete":
                busy.delete(item.id)
            elif own:
                busy.update(item.id, {"Flag": "out" if own == "leave" else "in"})
    busy.assert_whole(items)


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
