"""ExecuteBulkAction, and what its counts prove about each item."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from ... import errors
from ...core.operation import Operation, require_count
from ...core.replies import UNKNOWN_ADVICE, unreadable
from ...errors import HexabaseError, Problem, ValidationError, WorkspaceError
from ...filters import Filter
from ...models._base import dig
from ...models.bulk import BulkResult
from ..base import ItemOrId, Scope, id_of
from ..catalog import DATASTORE
from ..items.bulk_run import Job, Many, Run
from ..items.matching import matching_items, still_matching
from ..items.options import revision
from ..items.query import find_by_id

BULK_ACTION = Operation(
    "ExecuteBulkAction", "POST", DATASTORE + "/items/bulkaction/{action_id}", "write"
)

MAX_BATCH = 300

_ADVICE = "pass items or a filter, not ids, or force=True to act on any revision"
_REFUSALS: dict[str | None, type[HexabaseError]] = {
    "ITEM_REV_CONFLICT": errors.ConflictError,
    "NO_PRIVILEGES": errors.PermissionDeniedError,
    "NOT_FOUND": errors.NotFoundError,
    "INVALID_VALUE": ValidationError,
}


async def run_bulk_action(
    scope: Scope,
    run: Run,
    items: Filter | Many[ItemOrId],
    action_id: str | Mapping[str, str | None],
    shared: Mapping[str, Any],
    force: bool,
    size: int,
) -> BulkResult:
    """Collect the ids, then send them in batches.

    Args:
        action_id: One for all items, or each item's own by its id. None skips an item.
        shared: What goes in every request.
    """
    if (size := require_count(size, "batch_size")) > MAX_BATCH:
        raise ValidationError(f"batch_size can be {MAX_BATCH} at the most, not {size}")
    revisions = await _revisions(scope, run, items, force)
    if "item" in shared and shared.get("use_display_id"):
        field = (await scope.schema()).field
        shared = {**shared, "item": {field(n).display_id: v for n, v in shared["item"].items()}}

    def action_of(item_id: str) -> str | None:
        return action_id if isinstance(action_id, str) else action_id[item_id]

    async def send(jobs: Sequence[Job]) -> list[HexabaseError | None]:
        ids = [str(job.id) for job in jobs if job.action != "skip"]
        if (
            ids and force and isinstance(items, Filter)
        ):  # no revision will show that an item has changed
            ids = [*filter((await still_matching(scope, items, ids)).__contains__, ids)]
            for job in jobs:
                job.action = "action" if job.id in ids else "skip"
        outcomes = dict(zip(ids, await send_ids(ids) if ids else (), strict=True))
        return [outcomes.get(str(job.id)) for job in jobs]

    async def send_ids(ids: list[str]) -> list[HexabaseError | None]:
        body = {
            **shared,
            "conditions": [{"id": "i_id", "search_value": ids, "include_null": False}],
            # A multiple of 10. Should the server match more than this, it processes nothing.
            "max_items": len(ids) + -len(ids) % 10,
        }
        if not force:
            body["item_revisions"] = {item_id: revisions[item_id] for item_id in ids}
        return await _send(scope, str(action_of(ids[0])), ids, body)

    groups: dict[str | None, list[tuple[int, Job]]] = {}
    for index, item_id in enumerate(revisions):
        action = action_of(item_id)
        groups.setdefault(action, []).append((index, Job("action" if action else "skip", item_id)))
    batches = [jobs[i : i + size] for jobs in groups.values() for i in range(0, len(jobs), size)]
    return await run.send_batches(batches, send)


async def _revisions(
    scope: Scope, run: Run, items: Filter | Many[ItemOrId], force: bool
) -> dict[str, int | None]:
    given: list[tuple[Any, int | None]]
    if isinstance(items, Filter):
        given = [(item.id, item.rev_no) async for item in matching_items(scope, items)]
    else:
        given = [(item, None) for item in await run.take(items)]
    found: dict[str, int | None] = {}
    for index, (item, rev_no) in enumerate(given):
        with run.refusing(index):
            if (item_id := id_of(item)) in found:
                raise ValidationError(f"item {item_id} appears twice")
            found[item_id] = None if force else revision(item, rev_no, force, _ADVICE)["rev_no"]
    return found


async def _send(
    scope: Scope, action_id: str, ids: list[str], body: Mapping[str, Any]
) -> list[HexabaseError | None]:
    failure = None
    try:
        answer = await scope.call(BULK_ACTION, action_id, json=body)
    except WorkspaceError:
        raise
    except HexabaseError as error:  # its status is not published, so look for counts under any
        failure, answer = error, error.body
    problems = (failure.problems or [Problem(message=str(failure))]) if failure else ()
    matched, processed = dig(answer, "result.matched"), dig(answer, "result.processed")
    if type(matched) is not int or type(processed) is not int:
        raise _uncounted(failure, ids)
    if isinstance(failure, errors.OutcomeUnknownError) and not processed:
        raise failure  # a server that broke down may never have filled in its counts
    absent: set[str] = set()
    if 0 < matched < len(ids):
        with suppress(HexabaseError):
            absent = set(ids) - (await find_by_id(scope, ids)).keys()
    return _outcomes(ids, matched, processed, problems, absent)


def _uncounted(failure: HexabaseError | None, ids: list[str]) -> HexabaseError:
    """The error for a whole batch. A refusal of one item says nothing about those before it."""
    if failure is None:
        return unreadable(BULK_ACTION, "the reply has no counts")
    of_one_item = isinstance(failure, errors.ScriptRejectedError | errors.ConflictError) or any(
        problem.reference_id in ids for problem in failure.problems
    )
    if isinstance(failure, errors.PartialFailureError) or (of_one_item and len(ids) > 1):
        cause = f"the reply has no counts, but an error (HTTP {failure.status})"
        said = _error(errors.OutcomeUnknownError, cause, failure.problems, None)
        said.status, said.body = failure.status, failure.body
        return said
    return failure


def _outcomes(
    ids: list[str], matched: int, processed: int, problems: Sequence[Problem], absent: set[str]
) -> list[HexabaseError | None]:
    """Each item's error, or None for one that the reply proves to have wholly succeeded.

    Args:
        absent: The items that a search could not find afterwards.
    """
    own: dict[str | None, list[Problem]] = {item_id: [] for item_id in ids}
    general: list[Problem] = []
    for problem in problems:
        own.get(problem.reference_id, general).append(problem)
    refused = {i for i in ids if any(problem.level != "WARN" for problem in own[i])}
    unmatched = set(ids) if matched == 0 else absent - refused
    if len(unmatched) != len(ids) - matched:  # the action itself may have deleted or hidden some
        unmatched = set()
    all_ran = matched == processed == len(ids)
    adds_up = matched == len(ids) - len(unmatched) and processed == matched - len(refused)
    counts = f"of {len(ids)} items the server matched {matched} and processed {processed}"

    def outcome(item_id: str) -> HexabaseError | None:
        said = own[item_id] or general
        refusal = next((_REFUSALS[p.code] for p in said if p.code in _REFUSALS), HexabaseError)
        # An error of the whole request, such as a lack of rights, can also leave nothing matched.
        is_missing = item_id in unmatched and (matched or all(p.level == "WARN" for p in said))
        if is_missing and (adds_up or processed == 0):
            return _error(errors.NotFoundError, "the user can see no such item", (), item_id)
        if processed == 0 or (adds_up and item_id in refused):
            return _error(refusal, "the action did not run", said, item_id)
        if not (adds_up or all_ran):
            if item_id in refused and refusal is not HexabaseError:
                return _error(refusal, "the action did not run", said, item_id)
            return _error(errors.OutcomeUnknownError, f"{counts}, not saying which", said, item_id)
        if said:
            cause = "the action ran, so do not send it again, but the server reported a problem"
            return _error(errors.PartialFailureError, cause, said, item_id)
        return None

    return [outcome(item_id) for item_id in ids]


def _error(
    kind: type[HexabaseError], cause: str, problems: Sequence[Problem], item_id: str | None
) -> HexabaseError:
    said = "; ".join(problem.message for problem in problems[:3] if problem.message)
    message = f"{cause} ({said[:500]})" if said else cause
    return kind(
        f"{message}. {UNKNOWN_ADVICE}" if kind is errors.OutcomeUnknownError else message,
        operation=BULK_ACTION.name,
        code=next((problem.code for problem in problems if problem.code), None),
        problems=problems,
        item_id=item_id,
    )
