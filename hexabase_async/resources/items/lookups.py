"""The schemas by which looked-up rows are read."""

from __future__ import annotations

from collections.abc import Sequence

from ...core.tasks import map_concurrently
from ...errors import HexabaseError, NotFoundError, PermissionDeniedError
from ...models._base import dig
from ...models._schema import Row, Schema
from ...models.fields import Field
from ...models.items import Targets, looked_up_rows
from ..base import Scope


def target_of(scope: Scope, lookup: Field) -> Scope | None:
    """The datastore that a lookup points to, if the server says."""
    if not lookup.lookup_datastore_id:
        return None
    info = "dslookup_info" if "dslookup_info" in lookup.raw else "ds_lookup_info"
    app = dig(lookup.raw, f"{info}.dslookup_project_id")
    return scope.sibling(lookup.lookup_datastore_id, app if isinstance(app, str) else None)


async def with_lookups(scope: Scope, schema: Schema, rows: Sequence[Row]) -> Schema:
    """`schema`, able to read as items the rows that `include_lookups` added to `rows`."""
    if not (found := looked_up_rows(rows)):
        return schema

    async def target(datastore: str) -> Schema | HexabaseError:
        app = found[datastore][0].get("p_id")
        sibling = scope.sibling(datastore, app if isinstance(app, str) else None)
        try:
            return await sibling.schema(found[datastore])
        except (NotFoundError, PermissionDeniedError) as error:  # the search can do without it
            return PermissionDeniedError(
                f"cannot read the looked-up row as an item, because this user cannot read the "
                f"fields of datastore {datastore} ({error}). The row as sent is in ItemRef.raw",
                status=error.status,
            )

    limit = scope.session.settings.max_concurrency
    schemas = await map_concurrently(target, list(found), limit)
    return schema.with_targets(Targets(dict(zip(found, schemas, strict=True))))
