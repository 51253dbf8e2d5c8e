"""ExecuteBulkAction, and what its counts prove about each item."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from attrs import frozen

from ... import errors
from ...core.operation import Operation, require_count
from ...core.replies import UNKNOWN_ADVICE, unreadable
from ...errors import HexabaseError, Problem, ValidationError, WorkspaceError
from ...filters import Filter
from ...models._base import dig
from ...models.bulk import BulkResult
from ..base import ItemOrId, Scope, id_of
from ..catalog import DATASTORE
from ..items.bulk_run import BulkRun, Job, Many, NumberedJobs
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
    run: BulkRun,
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
    revisions = await _revisions(run, items, force)
    actions = dict.fromkeys(revisions, action_id) if isinstance(action_id, str) else action_id
    sender = _BatchSender(
        run.scope,
        await _with_matching_keys(run.scope, shared),
        actions,
        revisions=None if force else revisions,
        recheck=items if force and isinstance(items, Filter) else None,
    )
    return await run.send_batches(_batches(revisions, actions, size), sender.send)


@frozen
class _BatchSender:
    """Sends a batch of items that share an action.

    Attributes:
        revisions: None to act on any revision.
        recheck: What the items must still match, where no revision will show a change.
    """

    scope: Scope
    shared: Mapping[str, Any]
    actions: Mapping[str, str | None]
    revisions: Mapping[str, int | None] | None
    recheck: Filter | None

    async def send(self, jobs: Sequence[Job]) -> list[HexabaseError | None]:
        """Each job's error, or None."""
        if not (ids := await self._due(jobs)):
            return [None] * len(jobs)
        found = await _send(self.scope, str(self.actions[ids[0]]), ids, self._body(ids))
        outcomes = dict(zip(ids, found, strict=True))
        return [outcomes.get(str(job.id)) for job in jobs]

    async def _due(self, jobs: Sequence[Job]) -> list[str]:
        """The ids to act on. The jobs of items that have stopped matching become skips."""
        ids = [str(job.id) for job in jobs if job.action != "skip"]
        if not ids or self.recheck is None:
            return ids
        matching = await still_matching(self.scope, self.recheck, ids)
        for job in jobs:
            job.action = "action" if job.id in matching else "skip"
        return [item_id for item_id in ids if item_id in matching]

    def _body(self, ids: list[str]) -> dict[str, Any]:
        body = {
            **self.shared,
            "conditions": [{"id": "i_id", "search_value": ids, "include_null": False}],
            # A multiple of 10. Should the server match more than this, it processes nothing.
            "max_items": len(ids) + -len(ids) % 10,
        }
        if self.revisions is not None:
            body["item_revisions"] = {item_id: self.revisions[item_id] for item_id in ids}
        return body


async def _with_matching_keys(scope: Scope, shared: Mapping[str, Any]) -> Mapping[str, Any]:
    """Under `use_display_id`, which access keys can need, the values go by display id too."""
    if not ("item" in shared and shared.get("use_display_id")):
        return shared
    field = (await scope.schema()).field
    return {**shared, "item": {field(n).display_id: v for n, v in shared["item"].items()}}


def _batches(
    ids: Iterable[str], actions: Mapping[str, str | None], size: int
) -> list[NumberedJobs]:
    """A job for each item, in batches that share an action."""
    groups: dict[str | None, list[tuple[int, Job]]] = {}
    for index, item_id in enumerate(ids):
        action = actions[item_id]
        groups.setdefault(action, []).append((index, Job("action" if action else "skip", item_id)))
    return [jobs[i : i + size] for jobs in groups.values() for i in range(0, len(jobs), size)]


async def _revisions(
    run: BulkRun, items: Filter | Many[ItemOrId], force: bool
) -> dict[str, int | None]:
    given: list[tuple[Any, int | None]]
    if isinstance(items, Filter):
        given = [(item.id, item.rev_no) async for item in matching_items(run.scope, items)]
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
    tally = _ReplyCounts(ids, matched, processed, problems, absent)
    return [tally.outcome(item_id) for item_id in ids]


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


class _ReplyCounts:
    """The counts and problems of one reply.

    Args:
        absent: The items that a search could not find afterwards.
    """

    def __init__(
        self,
        ids: list[str],
        matched: int,
        processed: int,
        problems: Sequence[Problem],
        absent: set[str],
    ) -> None:
        self._sent, self._matched, self._processed = len(ids), matched, processed
        self._own: dict[str | None, list[Problem]] = {item_id: [] for item_id in ids}
        self._general: list[Problem] = []
        for problem in problems:
            self._own.get(problem.reference_id, self._general).append(problem)
        self._refused = {i for i in ids if not _only_warnings(self._own[i])}
        self._unmatched = set(ids) if matched == 0 else absent - self._refused
        if len(self._unmatched) != len(ids) - matched:  # the action may have deleted or hidden some
            self._unmatched = set()
        found = len(ids) - len(self._unmatched)
        self._adds_up = matched == found and processed == matched - len(self._refused)

    def outcome(self, item_id: str) -> HexabaseError | None:
        """An item's error, or None if the reply proves that it wholly succeeded."""
        said = self._own[item_id] or self._general
        refusal = next((_REFUSALS[p.code] for p in said if p.code in _REFUSALS), HexabaseError)
        is_refused = item_id in self._refused
        is_clear = self._adds_up or self._matched == self._processed == self._sent
        if self._is_missing(item_id, said):
            return _error(errors.NotFoundError, "the user can see no such item", (), item_id)
        is_told = self._adds_up or (not is_clear and refusal is not HexabaseError)
        if self._processed == 0 or (is_refused and is_told):
            return _error(refusal, "the action did not run", said, item_id)
        if not is_clear:
            cause = (
                f"of {self._sent} items the server matched {self._matched} and processed "
                f"{self._processed}, not saying which"
            )
            return _error(errors.OutcomeUnknownError, cause, said, item_id)
        if said:
            cause = "the action ran, so do not send it again, but the server reported a problem"
            return _error(errors.PartialFailureError, cause, said, item_id)
        return None

    def _is_missing(self, item_id: str, said: Sequence[Problem]) -> bool:
        if item_id not in self._unmatched or not (self._adds_up or self._processed == 0):
            return False
        # An error of the whole request, such as a lack of rights, can also leave nothing matched.
        return self._matched > 0 or _only_warnings(said)


def _only_warnings(problems: Sequence[Problem]) -> bool:
    return all(problem.level == "WARN" for problem in problems)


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
