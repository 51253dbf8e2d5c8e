"""Keep a copy of Shop/Orders in orders.db. Run it every night."""

import json
import sqlite3
from contextlib import closing

from hexabase_async import Hexabase

with Hexabase.from_env() as hx, closing(sqlite3.connect("orders.db")) as db:
    db.execute("CREATE TABLE IF NOT EXISTS orders (id TEXT PRIMARY KEY, data TEXT)")
    db.execute("CREATE TABLE IF NOT EXISTS state (name TEXT PRIMARY KEY, value TEXT)")
    orders = hx.datastore("Shop", "Orders")
    cursor = dict(db.execute("SELECT name, value FROM state")).get("cursor")

    with db:  # one transaction: the items and the cursor are saved together, or not at all
        changes = orders.changes(since=cursor)
        rows = ((i.id, json.dumps(i.to_dict(json=True), ensure_ascii=False)) for i in changes)
        saved = db.executemany("REPLACE INTO orders VALUES (?, ?)", rows).rowcount

        gone = orders.missing([item_id for (item_id,) in db.execute("SELECT id FROM orders")])
        db.executemany("DELETE FROM orders WHERE id = ?", [(item_id,) for item_id in gone])

        db.execute("REPLACE INTO state VALUES ('cursor', ?)", [changes.cursor])

print(saved, "saved,", len(gone), "deleted")
