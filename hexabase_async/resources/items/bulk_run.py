"""Running many writes so that every input has exactly one outcome, however the run ends."""

from __future__ import annotations

import asyncio
from collections.abc import (
    AsyncIterable,
    AsyncIterator,
    Awaitable,
    Callable,
    Collection,
    Iterable,
    Iterator,
    Sequence,
)
from contextlib import asynccontextmanager
from itertools import chain
from operator import attrgetter
from typing import Any, Protocol, TypeAlias, TypedDict, TypeVar

from attrs import define

from ... import errors
from ..._messages import message_of
from ...core.callbacks import END, reader, require_callback, run_callback
from ...core.limiter import background
from ...core.session import Session, WriteWatch, write_watch
from ...core.tasks import run_all, share_loop
from ...errors import BulkError, HexabaseError, WorkspaceError
from ...models.bulk import OUTCOMES, BulkResult
from ..base import Scope, require_many
from .claims import within_claims
from .ledger import Ledger, WriteKind

T = TypeVar("T")

Many: TypeAlias = Iterable[T] | AsyncIterable[T]

_RAISED: Any = object()

# When the server is down, going on would only turn every remaining row into "unknown".
_MAX_BREAKDOWNS_IN_A_ROW = 100
_BREAKDOWNS = (
    errors.OutcomeUnknownError,
    errors.TransportError,
    errors.ServerError,
    errors.RateLimitError,
)


class BulkOptions(TypedDict, total=False):
    """Keyword arguments of every bulk write.

    Attributes:
        on_progress: Called with the running `BulkResult` after each input. If it raises, nothing
            more is sent.
        raise_on_error: False gives you the result instead of a `BulkError` that carries it.
        into: An empty `BulkResult` to fill, which you still hold after a cancellation or Ctrl-C.
    """

    on_progress: Callable[[BulkResult], object] | None
    raise_on_error: bool
    into: BulkResult | None


@define
class Job:
    """One checked input. `send` may set `id` and `action` as it learns them.

    Attributes:
        error: Why it fails with no request, if that is already known.
        line: Its line in the user's file.
    """

    action: WriteKind
    id: str | None = None
    send: Callable[[Job], Awaitable[object]] | None = None
    error: HexabaseError | None = None
    line: int | None = None


class Jobs(Protocol):
    """Jobs whose number is known, though they need not all be in memory."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Job]: ...


class Halt(Exception):
    """Raised before a write, to stop the run. Its text says why, and its cause is the error."""


NumberedJobs: TypeAlias = Sequence[tuple[int, Job]]
SendBatch: TypeAlias = Callable[[Sequence[Job]], Awaitable[Sequence[HexabaseError | None]]]


async def _send_alone(jobs: Sequence[Job]) -> Sequence[HexabaseError | None]:
    (job,) = jobs
    await (job.send(job) if job.send else asyncio.sleep(0))
    return [job.error]


@asynccontextmanager
async def running(
    scope: Scope,
    name: str,
    options: BulkOptions,
    action: WriteKind = "create",
    inputs: object = None,
    *,
    result: type[BulkResult] = BulkResult,
) -> AsyncIterator[BulkRun]:
    """A run, with a fresh schema. An exception that ends it gets the `result`.

    Args:
        action: What an input says that was never checked.
        inputs: The caller's inputs. A collection is taken at once, before any request can fail.
    """
    run = BulkRun(scope.session, name, options, action, result)
    was = background.set(True)  # for the look-ups, and for the workers, which inherit it
    try:
        if isinstance(inputs, Collection):
            await run.take(inputs)
        run.scope = await scope.held()
        if action != "delete":  # a cached schema may have an option under its old name
            await run.scope.fresh_schema()
        yield run
    except BaseException as error:
        run.abandon()
        vars(error)["result"] = run.result
        raise
    finally:
        background.reset(was)


class BulkRun(Ledger):
    """One bulk write. Takes its own keys out of `options`.

    Attributes:
        scope: The datastore, in the workspace where the run began. `running` sets it.
    """

    scope: Scope

    def __init__(
        self,
        session: Session,
        name: str,
        options: BulkOptions,
        action: WriteKind = "create",
        result: type[BulkResult] = BulkResult,
    ) -> None:
        super().__init__(name, action, options.pop("into", None), result)
        self._session = session
        self._on_progress = options.pop("on_progress", None)
        self._raises = options.pop("raise_on_error", True)
        require_callback(self._on_progress, "on_progress")
        self._waiting: list[tuple[int, Job]] = []  # a streamed input, until a worker takes it
        self._breakdowns = 0
        self._stopped: str | None = None
        self._cause: BaseException | None = None
        self._callers_error: Exception | None = None
        self._reporting = asyncio.Lock()

    async def each(self, inputs: Many[T], plan: Callable[[T], Awaitable[Job]]) -> BulkResult:
        """Check and send every input: a collection is checked whole, a stream as it comes."""
        require_many(inputs, f"the input of {self._name}")
        if not isinstance(inputs, Collection):
            refill = self._streamed(await reader(inputs), plan)
            return await self._run(iter(()), _send_alone, refill)
        jobs = []
        for index, value in enumerate(await self.take(inputs)):
            with self.refusing(index):
                jobs.append(await plan(value))
            await share_loop(index)
        return await self.send(jobs)

    async def send(self, jobs: Jobs) -> BulkResult:
        """Send jobs that are all checked."""
        self.expect(len(jobs))
        return await self._run(([numbered] for numbered in enumerate(jobs)), _send_alone)

    async def send_batches(self, batches: Sequence[NumberedJobs], send: SendBatch) -> BulkResult:
        """Send checked jobs with their indexes, a batch to a request.

        `send` gives each one's error, or None.
        """
        self.expect(sum(map(len, batches)))
        return await self._run(iter(batches), send)

    def _streamed(
        self, read: Callable[[], Awaitable[T]], plan: Callable[[T], Awaitable[Job]]
    ) -> Callable[[], Awaitable[None]]:
        taken = 0

        async def refill() -> None:
            nonlocal taken
            value = await self._callers(read)
            if value is END:
                self.expect(taken)
            elif value is not _RAISED:
                # Listed first, so that it has an outcome even if planning is cut off.
                self._waiting.append((taken, Job(self._action)))
                taken += 1
                try:
                    self._waiting[-1] = (taken - 1, await plan(value))
                except Exception as error:
                    self._settle([self._waiting.pop()], [error])
                    await self._report()

        return refill

    async def _run(
        self,
        batches: Iterator[NumberedJobs],
        send: SendBatch,
        refill: Callable[[], Awaitable[None]] | None = None,
    ) -> BulkResult:
        self._began, self._inputs = True, []
        taking = asyncio.Lock()

        async def worker() -> None:
            while True:
                async with taking:
                    while refill and not (self._waiting or self._stopped or self._ran_out):
                        await refill()
                    if self._stopped:
                        return
                    batch = [self._waiting.pop()] if self._waiting else next(batches, None)
                if not batch:
                    return
                await self._send(batch, send)
                await self._report()

        try:
            await run_all(*[worker] * self._session.settings.max_concurrency)
        finally:
            for index, job in chain(self._waiting, chain.from_iterable(batches)):
                self._record("unsent", index, job.action, job.id)
            for outcome in OUTCOMES:
                getattr(self.result, outcome).sort(key=attrgetter("index"))
        if self._callers_error or (self._raises and not self.result.ok):
            raise self.failure() from self._callers_error or self._cause
        return self.result

    @property
    def _ran_out(self) -> bool:
        return self.result.total is not None

    async def _send(self, batch: NumberedJobs, send: SendBatch) -> None:
        watch = WriteWatch()
        write_watch.set(watch)
        try:
            outcomes: Sequence[Exception | None] = await send([job for _, job in batch])
        except (HexabaseError, Halt) as error:
            outcomes = [error] * len(batch)
        except BaseException:
            for index, job in batch:
                outcome = "unknown" if watch.exposed else "unsent"
                self._record(outcome, index, job.action, job.id or watch.item_id)
            raise
        self._settle(batch, outcomes)

    def _settle(self, batch: NumberedJobs, outcomes: Sequence[Exception | None]) -> None:
        last = outcomes[-1]
        if isinstance(last, Halt | WorkspaceError | errors.DeadlineError):
            self._stopped = message_of(last).rstrip(".")
            self._cause = last.__cause__ if isinstance(last, Halt) else last
            for index, job in batch:
                self._record("unsent", index, job.action, job.id)
            return
        for (index, job), met in zip(batch, outcomes, strict=True):
            error = None if job.action == "skip" else met
            outcome = "succeeded" if error is None else "failed"
            if isinstance(error, errors.PartialFailureError | errors.OutcomeUnknownError):
                outcome = "partial" if isinstance(error, errors.PartialFailureError) else "unknown"
                job.id = job.id or error.item_id
            self._record(outcome, index, job.action, job.id, error)
        if all(job.action == "skip" for _, job in batch):
            return  # with no request, it says nothing about the server
        broke = all(isinstance(error, _BREAKDOWNS) for error in outcomes)
        self._breakdowns = self._breakdowns + 1 if broke else 0
        if last and (isinstance(last, errors.AuthenticationError) or self._session.is_closed):
            self._stopped = "the client can make no more requests"
        elif self._breakdowns >= _MAX_BREAKDOWNS_IN_A_ROW:
            self._stopped = f"the server failed {self._breakdowns} times in a row"

    async def _report(self) -> None:
        if (on_progress := self._on_progress) and not self._callers_error:
            async with self._reporting:
                await self._callers(lambda: run_callback(within_claims(on_progress), self.result))

    async def _callers(self, call: Callable[[], Awaitable[Any]]) -> Any:
        """Run the caller's code. If it fails, writes in flight still finish and are counted."""
        try:
            return await call()
        except Exception as error:
            self._callers_error = self._callers_error or error
            self._stopped = f"your iterator or callback raised {type(error).__name__}"
            return _RAISED

    def failure(self) -> BulkError:
        """The error for a run that did not wholly succeed."""
        result = self.result
        message = f"{result}."
        if self._stopped:
            message += f" It stopped because {self._stopped}."
        if troubled := result.unknown + result.partial + result.failed:
            message += f" At {self.place(troubled[0].index)}: {troubled[0].error}."
        error = BulkError(f"{message} See .result for every input", operation=self._name)
        error.result, error.stopped_because = result, self._stopped
        return error
