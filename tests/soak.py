"""Reads and writes together under every kind of fault, checked against what the sandbox stored.

The suite runs it briefly and the benchmarks run it at length.
"""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate
from random import Random

from hexabase_async import F, HexabaseError, OutcomeUnknownError, PartialFailureError
from hexabase_async.testing import Fault

TIMEOUT = 1.0
STALL = 1.3

# The share of requests that each fault hits.
FAULTS = [
    (0.02, Fault.drop_reply()),
    (0.02, Fault.drop_request()),  # also what a stale keep-alive connection looks like
    (0.02, Fault.cut_reply()),
    (0.002, Fault.delay(STALL)),
    (0.005, Fault.late_commit(0.05)),
    (0.01, Fault.status(429, headers={"Retry-After": "0"})),
    (0.01, Fault.status(429, headers={"Retry-After": formatdate(0, usegmt=True)})),
    (0.01, Fault.status(502, "<html>Bad Gateway</html>")),
    (0.01, Fault.status(502, "<html>Bad Gateway</html>", after_work=True)),
    (0.002, Fault.expire_tokens()),
]


def soak(sandbox, hx, operations, seed):
    """Run the operations, assert the promises, and give the count of each outcome."""
    tables = {
        name: sandbox.add_datastore("Soak", name, {"N": "number"})
        for name in ("Fixed", "Created", "Counters", "Doomed")
    }
    fixed, created, counters, doomed = (hx.datastore("Soak", name) for name in tables)
    random = Random(seed)
    fixed_ids = tables["Fixed"].seed([{"N": n} for n in range(45)])
    counter_ids = tables["Counters"].seed([{"N": 0}] * 50)

    def scan(n):
        assert [item["N"] for item in fixed.search(page_size=10)] == list(range(45))

    def get_many(n):
        wanted = Random(n).sample(fixed_ids, 5)
        assert [item.id for item in fixed.get_many(wanted, missing="skip")] == wanted

    def count(n):
        assert fixed.count(F("N") >= n % 45) == 45 - n % 45

    def create(n):
        assert created.create({"N": n})["N"] == n

    def create_idempotent(n):
        assert created.create({"N": n}, idempotent=True, confirm_within=0.1)["N"] == n

    def increment(n):
        counters.modify(counter_ids[n % 50], lambda item: {"N": item["N"] + 1})

    def delete(n):
        doomed.delete(doomed_ids[n])

    kinds = [scan, get_many, count, create, create_idempotent, increment, delete]
    plan = random.choices(kinds, k=operations)
    to_delete = [n for n, kind in enumerate(plan) if kind is delete]
    doomed_ids = dict(
        zip(to_delete, tables["Doomed"].seed([{"N": n} for n in to_delete]), strict=True)
    )
    for rate, fault in FAULTS:
        sandbox.inject(fault, times=None, rate=rate, seed=random.random())
    for fault in (Fault.search_timeout(), Fault.count_timeout()):
        sandbox.inject(fault, "ItemList", times=None, rate=0.02, seed=random.random())

    def attempt(n):
        try:
            plan[n](n)
        except OutcomeUnknownError:
            return "unknown"
        except PartialFailureError:  # saved, but not read back
            return "done"
        except HexabaseError:
            return "failed"
        return "done"

    with ThreadPoolExecutor(24) as pool:
        outcomes = list(pool.map(attempt, range(operations)))
    time.sleep(STALL)  # a stalled write still lands

    allowed = {"done": {1}, "failed": {0}, "unknown": {0, 1}}
    stored = Counter(row["N"] for row in tables["Created"].rows())
    left = {row["N"] for row in tables["Doomed"].rows()}
    increments = Counter()
    for n, (kind, outcome) in enumerate(zip(plan, outcomes, strict=True)):
        if kind in (create, create_idempotent):
            assert stored[n] in allowed[outcome], f"create {n} was {outcome}: {stored[n]} stored"
        elif kind is delete:
            assert int(n not in left) in allowed[outcome], f"delete {n} was {outcome}"
        elif kind is increment:
            increments[n % 50, outcome] += 1
        else:
            assert outcome != "unknown", "only a write can have an unknown outcome"
    for n, row in enumerate(tables["Counters"].rows()):
        assert 0 <= row["N"] - increments[n, "done"] <= increments[n, "unknown"]
    refused_tokens = {r.token for r in sandbox.requests if r.status == 401}
    used_tokens = {r.token for r in sandbox.requests if r.token}
    assert len(used_tokens) <= len(refused_tokens) + 1, "a login that no 401 called for"
    return Counter(outcomes)
