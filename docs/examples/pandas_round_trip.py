"""Add a fee of 500 yen to each open urgent order, with pandas."""

import sys

from hexabase_async import F, Hexabase

with Hexabase.from_env() as hx:
    orders = hx.datastore("Shop", "Orders")
    original = orders.search(F("Status") == "Open").to_pandas()
    frame = original.copy()
    print(frame.groupby("Kind")["Total"].sum())

    # The note marks the orders that have the fee, so a second run changes nothing.
    due = (frame["Kind"] == "至急") & frame["Note"].isna()
    frame.loc[due, "Total"] += 500
    frame.loc[due, "Note"] = "至急料金を含む"

    result = orders.update_many(frame, original=original, raise_on_error=False)  # only the edits

print(sum(entry.action == "update" for entry in result.succeeded), "orders changed")
for entry in result.failed + result.partial + result.unknown + result.unsent:
    print(frame["Code"].iloc[entry.index], entry.error, file=sys.stderr)
sys.exit(not result.ok)
