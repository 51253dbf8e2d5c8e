"""Print the table in docs/performance.md. Arguments pick groups of rows by name."""

import asyncio
import gc
import inspect
import multiprocessing
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median, quantiles
from tempfile import TemporaryDirectory
from typing import Any

from hexabase_async import Hexabase, Retry
from hexabase_async.testing import Sandbox

from . import backups, baselines, busy, database, imports, limiter, server, tokens, workloads

RUNS = int(os.environ.get("RUNS", 21))
ITEMS = 100_000
CALLS = 2_000


def timed(
    expected: int,
    *contenders: Callable[[], Any],
    clock: Callable[[], float] = time.perf_counter,
    runs: int = RUNS,
) -> list[list[float]]:
    """Each contender's times. They take turns, so that a noisy moment hits them alike."""
    times: list[list[float]] = [[] for _ in contenders]
    for _ in range(runs):
        for contender, taken in zip(contenders, times, strict=True):
            gc.collect()
            began = clock()
            result = contender()
            seen = asyncio.run(result) if inspect.iscoroutine(result) else result
            taken.append(clock() - began)
            assert seen == expected, f"{contender} saw {seen}, not {expected}"
    return times


def line(work: str, baseline: str, ours: str, result: str, target: str, met: object) -> None:
    verdict = target and ("met" if met else "**missed**")
    print(f"| {work} | {baseline} | {ours} | {result} | {target} | {verdict} |")
    sys.stdout.flush()


def paired(ours: list[float], theirs: list[float]) -> tuple[float, str]:
    """The median of each round's ratio, which holds when the machine's speed drifts.

    The text adds the first and third quartiles.
    """
    ratios = [mine / other for mine, other in zip(ours, theirs, strict=True)]
    low, middle, high = quantiles(ratios, n=4, method="inclusive")
    digits = 1 if middle > 5 else 2
    return middle, f"{middle:.{digits}f}x ({low:.{digits}f} to {high:.{digits}f})"


def faster(work: str, name: str, theirs: list[float], ours: list[float], target: int) -> None:
    ratio, shown = paired([median(theirs)] * len(ours), ours)
    times = f"{name}: {median(theirs):.2f} s", f"{median(ours):.2f} s"
    line(work, *times, f"{shown} faster", f"{target}x faster", ratio >= target)


def at_most(
    work: str, name: str, theirs: list[float], ours: list[float], target: float | None
) -> None:
    ratio, shown = paired(ours, theirs)
    times = f"{name}: {median(theirs):.2f} s", f"{median(ours):.2f} s"
    line(work, *times, shown, f"at most {target}x" if target else "", target and ratio <= target)


def in_new_process(work: Callable[[str], Any], url: str) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, url).result()


def scan(origin: str) -> None:
    slow, quick = f"{origin}/50/{ITEMS}", f"{origin}/0/{ITEMS}"
    (plain,) = timed(ITEMS, partial(baselines.requests_scan, slow), runs=3)
    tuned, ours, blocking = timed(
        ITEMS,
        partial(baselines.aiohttp_scan, slow, fast_json=True),
        partial(workloads.scan, slow),
        partial(workloads.blocking_scan, slow),
    )
    faster("Scan 100,000 items, 50 ms latency", "`requests` loop", plain, ours, 10)
    at_most("The same", "aiohttp + orjson", tuned, ours, 1.1)
    at_most("The same, blocking", "our async client", ours, blocking, 1.1)
    typed = partial(workloads.scan, quick, read=True)
    untyped = partial(baselines.aiohttp_scan, quick, fast_json=False, read=True)
    cpu = timed(ITEMS, untyped, typed, clock=time.process_time)
    at_most("No latency, three typed fields (CPU)", "aiohttp + json", cpu[0], cpu[1], 1.2)
    ours, blocking = timed(ITEMS, typed, partial(workloads.blocking_scan, quick, read=True))
    at_most("The same, blocking (time)", "our async client", ours, blocking, 1.1)


def rows(origin: str) -> None:
    url = f"{origin}/0/{ITEMS}"

    def cpu(work: str, name: str, theirs: Any, ours: Any, target: float | None) -> None:
        times = timed(ITEMS, theirs, ours, clock=time.process_time)
        at_most(f"{work} (CPU)", name, times[0], times[1], target)

    frames = (partial(side.pandas_frame, url) for side in (baselines, workloads))
    cpu("Into a typed pandas frame", "aiohttp + orjson + pandas", *frames, 1.15)
    odd = (partial(side.pandas_frame, url, server.ODD_DATASTORE) for side in (baselines, workloads))
    cpu("The same, with one odd column", "aiohttp + orjson + pandas", *odd, 1.15)
    untyped = "aiohttp + json", partial(baselines.aiohttp_scan, url, fast_json=False)
    cpu("`dict(item)` for every row", *untyped, partial(workloads.each_row, url), 2)
    models = partial(workloads.each_row, url, model=workloads.Order)
    cpu("`model=`, seven fields", *untyped, models, 2)
    with TemporaryDirectory() as folder:
        path = Path(folder, "orders.csv")
        both = (partial(work, url, path) for work in (baselines.csv_export, workloads.export))
        cpu("`export_csv`", "aiohttp + orjson + `csv.writer`", *both, 1.5)
        path = Path(folder, "orders.jsonl")
        both = (partial(work, url, path) for work in (baselines.jsonl_export, workloads.export))
        cpu("JSON Lines export", "aiohttp + orjson, rows as sent", *both, None)


def csv_import(origin: str) -> None:
    url = f"{origin}/0/0"
    with imports.csv_file(10_000) as path:
        both = (partial(work, url, path) for work in (imports.by_hand, imports.import_csv))
        theirs, ours = timed(10_000, *both, clock=time.process_time, runs=5)
    at_most("CSV import of 10,000 rows (CPU)", "`csv` + aiohttp, unchecked", theirs, ours, None)
    size, peak = in_new_process(imports.import_memory, url)
    cells = f"the file: {size:.0f} MB", f"{peak:.0f} MB", "", "under 400 MB"
    line("CSV import of 1,000,000 rows (memory)", *cells, peak < 400)


def sqlite(_: str) -> None:
    for row in database.rows():
        line(*row)


def backup(_: str) -> None:
    for row in backups.rows():
        line(*row)


def writers(_: str) -> None:
    for row in busy.rows():
        line(*row)


def limits(_: str) -> None:
    for row in limiter.rows():
        line(*row)


def end_users(_: str) -> None:
    for row in tokens.rows():
        line(*row)


def get(origin: str) -> None:
    url, ids = f"{origin}/50/{ITEMS}", [server.item_id(n * 7) for n in range(CALLS)]
    (each,) = timed(CALLS, partial(baselines.aiohttp_get_each, url, ids), runs=3)
    (ours,) = timed(CALLS, partial(workloads.get_many, url, ids))
    faster("`get_many` of 2,000 ids, 50 ms latency", "one request each", each, ours, 30)


def calls(origin: str) -> None:
    contenders = (
        baselines.aiohttp_calls,
        workloads.calls,
        baselines.requests_calls,
        workloads.blocking_calls,
    )
    bare, ours, plain, blocking = timed(
        CALLS, *(partial(c, f"{origin}/0/1", CALLS) for c in contenders)
    )
    at_most("2,000 small calls, async", "bare aiohttp", bare, ours, 1.25)
    at_most("2,000 small calls, blocking", "`requests.Session`", plain, blocking, 1.0)


def memory(origin: str) -> None:
    times: dict[int, list[float]] = {ITEMS: [], 10 * ITEMS: []}
    peaks = dict.fromkeys(times, 0.0)
    for count in [*times] * 3:
        seen, seconds, peak = in_new_process(workloads.slow_stream, f"{origin}/0/{count}")
        assert seen == count
        times[count].append(seconds)
        peaks[count] = max(peaks[count], peak)
    (short, long), (small, large) = times.values(), peaks.values()
    line(
        "Stream 1,000,000 items to a slow consumer",
        f"100,000 items: {median(short):.2f} s, {small:.0f} MB",
        f"{median(long):.2f} s, {large:.0f} MB",
        f"{paired(long, short)[1]} the time",
        "linear (at most 11x); under 200 MB",
        paired(long, short)[0] <= 11 and large < 200,
    )
    idle, busy = in_new_process(workloads.transfer, f"{origin}/0/1")
    cells = f"idle client: {idle:.0f} MB", f"{busy:.0f} MB", f"{busy - idle:.0f} MB more"
    line("Download and upload 1 GiB", *cells, "under 64 MB more", busy - idle < 64)


def stalls(origin: str) -> None:
    for latency in (50, 0):
        url = f"{origin}/{latency}/{ITEMS}"
        late = [1000 * s for _ in range(RUNS) for s in asyncio.run(workloads.stalls(url))]
        p99 = quantiles(late, n=100)[-1]
        work = f"Event-loop stalls in a scan, {latency} ms latency"
        line(work, "", f"longest {max(late):.0f} ms", f"p99 {p99:.1f} ms", "under 20 ms", p99 < 20)


def soak(_: str) -> None:
    from tests import soak

    retry = Retry(wait_initial=0.001, wait_max=0.01)
    with Sandbox() as sandbox:
        login = {"email": sandbox.email, "password": sandbox.password, "workspace": "Sales"}
        with Hexabase(sandbox.url, **login, timeout=soak.TIMEOUT, retry=retry) as hx:
            outcomes = soak.soak(sandbox, hx, operations=100_000, seed=2)  # raises on a breach
    counts = ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.most_common())
    line("100,000 operations under faults", "", counts, "no breach", "the promises hold", True)


GROUPS = (
    scan,
    sqlite,
    writers,
    rows,
    get,
    calls,
    memory,
    csv_import,
    backup,
    stalls,
    limits,
    end_users,
    soak,
)

if __name__ == "__main__":
    groups = {group.__name__: group for group in GROUPS}
    if unknown := set(sys.argv[1:]) - groups.keys():
        sys.exit(f"no such group: {', '.join(unknown)}; choose from {', '.join(groups)}")
    print("| Work | Baseline | Ours | Result | Target | |\n|---|---|---|---|---|---|")
    with server.running() as address:
        for name in sys.argv[1:] or groups:
            gc.collect()  # or the sandbox of the group before is freed in the middle of this one
            groups[name](address)
