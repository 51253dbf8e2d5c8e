"""Keep every datastore of the application Shop in warehouse.duckdb. Run it every night."""

import duckdb

from hexabase_async import Hexabase

SALES_BY_REGION = """
    SELECT c.Region, sum(o.Total)
    FROM shop.Orders o LEFT JOIN shop.Customers c ON c.i_id = o."Customer.i_id"
    GROUP BY ALL ORDER BY ALL
"""


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def mirror(db, store, table, last_layout=None, cursor=None):
    """Bring one table up to date, and return what the next run needs."""
    fields = [f for f in store.fields() if f.type not in ("label", "separator")]
    layout = repr([(f.id, f.display_id, f.type, [o.label for o in f.options]) for f in fields])
    if layout != last_layout:  # a new field or a renamed option updates no item, so start again
        db.execute(f"DROP TABLE IF EXISTS {table}")
        cursor = None

    # A lookup is stored as its item's id, because a title can change or repeat.
    names = [f"{f.display_id}.i_id" if f.type == "dslookup" else f.display_id for f in fields]
    changes = store.changes(since=cursor, fields=[*names, "created_at", "updated_at"])
    db.register("changed", changes.to_arrow(numbers="decimal"))
    db.execute(f"CREATE TABLE IF NOT EXISTS {table} AS FROM changed LIMIT 0")
    # An INSERT would round a number that has more digits than its column. UNION widens the column.
    db.execute(f"""
        CREATE OR REPLACE TABLE {table} AS
        SELECT DISTINCT ON (i_id) * FROM (FROM {table} UNION ALL FROM changed) ORDER BY rev_no DESC
    """)

    ids = [item_id for (item_id,) in db.execute(f"SELECT i_id FROM {table}").fetchall()]
    db.execute(f"DELETE FROM {table} WHERE i_id IN (SELECT unnest(?))", [store.missing(ids)])
    return layout, changes.cursor


with Hexabase.from_env() as hx, duckdb.connect("warehouse.duckdb") as db:
    db.begin()  # one transaction: the tables and the cursors are saved together, or not at all
    db.execute("CREATE TABLE IF NOT EXISTS state (name TEXT, layout TEXT, cursor TEXT)")
    last = {name: rest for name, *rest in db.execute("DELETE FROM state RETURNING *").fetchall()}
    db.execute("DROP SCHEMA IF EXISTS shop CASCADE; CREATE SCHEMA shop")

    for info in hx.applications.datastores("Shop"):
        if not info.deleted:
            table = quoted(f"items_{info.id}")
            state = mirror(db, hx.datastore("Shop", info.id), table, *last.pop(table, []))
            db.execute("INSERT INTO state VALUES (?, ?, ?)", [table, *state])
            db.execute(f"CREATE VIEW shop.{quoted(info.display_id or info.id)} AS FROM {table}")
    for table in last:  # their datastores are gone
        db.execute(f"DROP TABLE {table}")
    db.commit()

    for region, total in db.execute(SALES_BY_REGION).fetchall():
        print(region, total)
