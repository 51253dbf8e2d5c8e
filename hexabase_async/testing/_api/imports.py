"""CSV import jobs. The vendor states no encoding or cell formats, so those here are assumed."""

import asyncio
import re
from collections.abc import Callable, Iterator
from datetime import date
from typing import Any

from .._routing import STORE, Call, Routes
from .._rows import cell_writer
from .._values import COMPUTED_TYPES, item_factory, python_reader, revised
from .._wire import (
    Json,
    Reply,
    format_instant,
    invalid,
    not_found,
    now,
    parse_instant,
    parse_number,
    read_csv,
    texts,
)
from .._world import StoredDatastore, StoredField, StoredImportJob
from .files import FILE_KEYS

routes = Routes()

_AUTHOR = "IMPORT"
_CATEGORY = "ReplaceImportData"  # the only import category that is published
_SWITCHES = "replace_all append overwrite_autonumber validate no_queue"
_DAY = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)", re.ASCII)


@routes.add(
    "ImportItems",
    f"POST {STORE}/import",
    body=FILE_KEYS | texts(f"key_field_displayid {_SWITCHES}"),
    required="file filename",
)
def import_items(call: Call) -> Json:
    store, body, world = call.store(), call.body, call.world
    if any(body.get(switch, "true") not in ("true", "false") for switch in _SWITCHES.split()):
        raise invalid(f"each of {_SWITCHES} is 'true' or 'false'")
    key = body.get("key_field_displayid")
    if (key is not None) + (body.get("append") == "true") + (
        body.get("replace_all") == "true"
    ) != 1:
        raise invalid("choose exactly one of key_field_displayid, append and replace_all")
    header, records = read_csv(body["file"].content)
    columns = _columns(store, header, key)
    job = StoredImportJob(store, keyed=key is not None)
    world.imports.append(job)

    def run() -> None:
        with world.lock:
            _prepare(store, body)
            job.errors = _load(store, columns, key, records)
            job.finished_at = now()

    if world.import_delay:
        asyncio.get_running_loop().call_later(world.import_delay, run)
    else:
        run()
    return {"temp_datastore_id": job.temp_datastore_id, "stream_id": job.stream_id}


@routes.add("GetImportResults", "GET /datastores/{datastore_id}/import/{temp_datastore_id}")
def get_import_results(call: Call) -> object:
    store, ref = call.store(), call.path["temp_datastore_id"]
    for job in call.world.imports:
        if job.store is store and job.temp_datastore_id == ref and job.keyed:
            return {"errors": job.errors} if job.errors else Reply()
    raise not_found(f"no import by key has the id {ref}")


@routes.add("GetQueueList", "GET /tasks", query={"all": bool, **texts("category stream_id")})
def get_queue_list(call: Call) -> Json:
    query = call.query
    return {
        job.id: _task(job)
        for job in call.world.imports
        if job.store.app.workspace is call.workspace
        and query.get("stream_id") in (None, job.stream_id)
        and query.get("category") in (None, _CATEGORY)
        and (query.get("all") or not job.finished_at)
    }


def _task(job: StoredImportJob) -> Json:
    task: Json = {
        "qt_id": job.id,
        "category": _CATEGORY,
        "status": {"id": 1, "name": "StatusProgress"},
        "created_at": format_instant(job.created_at),
        "started_at": format_instant(job.created_at),
        "metadata": {
            "w_id": job.store.app.workspace.id,
            "p_id": job.store.app.id,
            "d_id": job.store.id,
        },
    }
    if job.finished_at:
        failed = job.errors and not job.keyed
        task["status"] = (
            {"id": 3, "name": "StatusError"} if failed else {"id": 2, "name": "StatusDone"}
        )
        task["finished_at"] = format_instant(job.finished_at)
    return task


def _columns(store: StoredDatastore, header: list[str], key: str | None) -> dict[str, StoredField]:
    """The field behind each header cell that holds a value."""
    known = {"_status_" if c.type == "status" else c.display_id: c for c in store.columns}
    columns = {}
    for name in header:
        if name in ("_delete_", "_group_id_"):
            continue
        if name not in known:
            raise invalid(f"the column {name!r} is not a field's display id, nor a special column")
        if known[name].type in COMPUTED_TYPES and name != key:
            raise invalid(
                f"the column {name!r} is of type {known[name].type}, and cannot be written"
            )
        columns[name] = known[name]
    if key is not None and key not in columns:
        raise invalid(f"the file has no column for the key field {key!r}")
    return columns


def _prepare(store: StoredDatastore, body: Json) -> None:
    if body.get("replace_all") == "true":
        for item_id in list(store.items):
            store.remove(item_id)
    if body.get("overwrite_autonumber") == "true":
        for column in store.columns:
            column.counters[None] = 0


def _cells(
    record: dict[str, str], readers: dict[str, Callable[[str], Any]]
) -> Iterator[tuple[str, Any]]:
    """Each column's name and value. An empty cell clears its field, but leaves a status alone."""
    for name, read in readers.items():
        if record[name]:
            yield name, read(record[name])
        elif name != "_status_":
            yield name, None


def _load(
    store: StoredDatastore,
    columns: dict[str, StoredField],
    key: str | None,
    records: list[dict[str, str]],
) -> list[Json]:
    """Apply each row that can be applied, and return an error for each of the others."""
    readers = {name: _cell_reader(column) for name, column in columns.items()}
    make, key_of = item_factory(store, _AUTHOR), _key_reader(store, columns.get(key or ""))
    by_key: dict[str | None, list[str]] = {}
    for item in store.items.values():
        by_key.setdefault(key_of(item.values), []).append(item.id)

    def matching(record: dict[str, str], key: str) -> list[str]:
        if not record[key]:
            raise ValueError("the key is empty")
        return by_key.setdefault(key_of({columns[key].id: readers[key](record[key])}), [])

    errors = []
    for line, record in enumerate(records, 2):
        matches: list[str] = []
        try:
            if key is not None:
                matches = matching(record, key)
            if len(matches) > 1:
                raise ValueError("several items have this key")
            values = {columns[name].id: value for name, value in _cells(record, readers)}
        except (ValueError, OverflowError) as error:
            verb = "Update" if matches else "Insert"
            errors.append({"description": f"{verb} ERROR: {error}", "line": line})
            continue
        if record.get("_delete_", "").lower() in ("true", "1"):
            store.remove(matches.pop() if matches else "")
        elif matches:
            store.put(revised(store, store.items[matches[0]], values, _AUTHOR))
        else:
            store.put(item := make(values))
            matches.append(item.id)
    return errors


def _key_reader(store: StoredDatastore, column: StoredField | None) -> Callable[[Json], str | None]:
    if not column:
        return lambda values: None
    show = cell_writer(store, column)
    return lambda values: None if values.get(column.id) is None else show(values[column.id])


def _cell_reader(column: StoredField) -> Callable[[str], Any]:
    read = python_reader(column)
    match column.type:
        case "number" | "calc":
            return parse_number
        case "datetime":
            return parse_instant
        case "date":
            return lambda cell: read(_day(cell))
        case "checkbox" | "users" | "file":
            return lambda cell: read(cell.split(","))
    return read


def _day(cell: str) -> date:
    match = _DAY.fullmatch(cell)
    return date(*map(int, match.groups())) if match else parse_instant(cell)
