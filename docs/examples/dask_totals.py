"""Read Shop/Orders on a local Dask cluster, and add up the totals by status."""

from collections import Counter

from distributed import Client, LocalCluster

from hexabase_async import Filter, Hexabase


def totals(part: Filter) -> Counter[str]:
    # A filter can be pickled and a client cannot, so each worker builds its own.
    found: Counter[str] = Counter()
    with Hexabase.from_env(max_concurrency=4) as hx:
        for item in hx.datastore("Shop", "Orders").search(part, fields=["Status", "Total"]):
            found[item["Status"]] += item["Total"] or 0
    return found


if __name__ == "__main__":
    with Hexabase.from_env() as hx:
        parts = hx.datastore("Shop", "Orders").partitions(4)

    cluster = LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster) as dask:
        result: Counter[str] = Counter()
        for found in dask.gather(dask.map(totals, parts)):
            result.update(found)

    for status, total in sorted(result.items()):
        print(status, total)
