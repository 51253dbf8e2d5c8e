"""Running many writes so that every input has exactly one outcome, however the run ends."""

from __future__ import annotations

import asyncio
import functools
from collections import deque
from collections.abc import (
    AsyncIterable,
    Awaitable,
    Callable,
    Collection,
    Coroutine,
    Iterable,
    Iterator,
    Sequence,
)
from contextlib import contextmanager
from typing import Any, Literal, ParamSpec, TypeAlias, TypedDict, TypeVar

from attrs import define

from ... import errors
from ...core.callbacks import END, collect, reader, require_callback, run_callback
from ...core.session import Session, WriteWatch, write_watch
from ...core.tasks import run_all, share_loop
from ...errors import BulkError, HexabaseError, ValidationError
from ...models.bulk import OUTCOMES, BulkEntry, BulkResult
from ..base import require_many

T = TypeVar("T")
P = ParamSpec("P")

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
    """One checked input. `send` may set `id` and `action` as it learns them."""

    action: Literal["create", "update", "delete", "action", "skip"]
    id: str | None = None
    send: Callable[[Job], Awaitable[object]] | None = None


SendBatch: TypeAlias = Callable[[Sequence[Job]], Awaitable[Sequence[HexabaseError | None]]]


async def _send_alone(jobs: Sequence[Job]) -> Sequence[None]:
    (job,) = jobs
    await (job.send(job) if job.send else asyncio.sleep(0))
    return [None]


def accounted(
    method: Callable[P, Coroutine[Any, Any, T]],
) -> Callable[P, Coroutine[Any, Any, T]]:
    """Give a cancellation a `result` even if it comes before the first write: an empty one."""

    @functools.wraps(method)
    async def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return await method(*args, **kwargs)
        except asyncio.CancelledError as cancellation:
            vars(cancellation).setdefault("result", kwargs.get("into") or BulkResult())
            raise

    return wrapper


class Run:
    """One bulk write. Takes its own keys out of `options`.

    Args:
        lines: For each input, its line in the user's file.
    """

    def __init__(
        self, session: Session, name: str, options: BulkOptions, lines: Sequence[int] | None = None
    ) -> None:
        self._session, self._name, self._lines = session, name, lines
        self._on_progress = options.pop("on_progress", None)
        self._raises = options.pop("raise_on_error", True)
        into = options.pop("into", None)
        if into is not None and not (
            isinstance(into, BulkResult) and (into.done, into.total) == (0, None)
        ):
            raise ValidationError("into must be a new, empty BulkResult")
        require_callback(self._on_progress, "on_progress")
        self.result = into or BulkResult()
        self._waiting: deque[tuple[int, Job]] = deque()
        self._batch_size = 1
        self._send_batch: SendBatch = _send_alone
        self._taken = self._breakdowns = 0
        self._stopped: str | None = None
        self._callers_error: Exception | None = None
        self._reporting = asyncio.Lock()

    @contextmanager
    def refusing(self, index: int) -> Iterator[None]:
        """Say which input a `ValidationError` is about. It stops the run before it starts."""
        try:
            yield
        except ValidationError as error:
            reason = str(error).rstrip(".")
            raise ValidationError(f"{self.place(index)}: {reason}. Nothing was written") from None

    def place(self, index: int) -> str:
        """An input's position in the words that the user knows it by."""
        return f"line {self._lines[index]}" if self._lines else f"index {index}"

    async def each(
        self,
        inputs: Many[T],
        plan: Callable[[T], Awaitable[Job]],
        action: Literal["create", "update", "delete"],
    ) -> BulkResult:
        """Check and send every input: a collection is checked whole, a stream as it comes."""
        require_many(inputs, f"the input of {self._name}")
        if not isinstance(inputs, Collection):
            return await self._run(self._streamed(await reader(inputs), plan, action))
        jobs = []
        for index, value in enumerate(await collect(inputs)):
            with self.refusing(index):
                jobs.append(await plan(value))
            await share_loop(index)
        return await self.jobs(jobs)

    async def jobs(self, jobs: Sequence[Job]) -> BulkResult:
        """Send jobs that are all checked."""
        self._waiting.extend(enumerate(jobs))
        self.result.total = len(jobs)
        return await self._run(None)

    async def batches(self, jobs: Sequence[Job], size: int, send: SendBatch) -> BulkResult:
        """Send checked jobs `size` to a request. `send` gives each one's error, or None."""
        self._batch_size, self._send_batch = size, send
        return await self.jobs(jobs)

    def _streamed(
        self,
        read: Callable[[], Awaitable[T]],
        plan: Callable[[T], Awaitable[Job]],
        action: Literal["create", "update", "delete"],
    ) -> Callable[[], Awaitable[None]]:
        async def refill() -> None:
            value = await self._callers(read)
            if value is END:
                self.result.total = self._taken
            elif value is not _RAISED:
                job = Job(action)
                self._waiting.append((self._taken, job))  # on the books even if planning is cut off
                self._taken += 1
                try:
                    planned = await plan(value)
                    job.action, job.id, job.send = planned.action, planned.id, planned.send
                except Exception as error:
                    self._settle([self._waiting.pop()], [error])
                    await self._report()

        return refill

    async def _run(self, refill: Callable[[], Awaitable[None]] | None) -> BulkResult:
        taking = asyncio.Lock()

        async def worker() -> None:
            while True:
                async with taking:
                    while refill and not (self._waiting or self._stopped or self._ran_out):
                        await refill()
                    if self._stopped or not self._waiting:
                        return
                    size = min(self._batch_size, len(self._waiting))
                    batch = [self._waiting.popleft() for _ in range(size)]
                await self._send(batch)
                await self._report()

        try:
            await run_all(*[worker] * self._session.settings.max_concurrency)
        except BaseException as interruption:
            interruption.result = self.result  # type: ignore[attr-defined]
            raise
        finally:
            for index, job in self._waiting:
                self._record("unsent", index, job)
            for outcome in OUTCOMES:
                getattr(self.result, outcome).sort(key=lambda entry: entry.index)
        if self._callers_error or (self._raises and not self.result.ok):
            raise self._failure() from self._callers_error
        return self.result

    @property
    def _ran_out(self) -> bool:
        return self.result.total is not None

    async def _send(self, batch: Sequence[tuple[int, Job]]) -> None:
        watch = WriteWatch()
        write_watch.set(watch)
        try:
            outcomes = await self._send_batch([job for _, job in batch])
        except HexabaseError as error:
            outcomes = [error] * len(batch)
        except BaseException:
            for index, job in batch:
                job.id = job.id or watch.item_id
                self._record("unknown" if watch.exposed else "unsent", index, job)
            raise
        self._settle(batch, outcomes)

    def _settle(
        self, batch: Sequence[tuple[int, Job]], outcomes: Sequence[Exception | None]
    ) -> None:
        for (index, job), error in zip(batch, outcomes, strict=True):
            outcome = "succeeded" if error is None else "failed"
            if isinstance(error, errors.PartialFailureError | errors.OutcomeUnknownError):
                outcome = "partial" if isinstance(error, errors.PartialFailureError) else "unknown"
                job.id = job.id or error.item_id
            self._record(outcome, index, job, error)
        broke = all(isinstance(error, _BREAKDOWNS) for error in outcomes)
        self._breakdowns = self._breakdowns + 1 if broke else 0
        last = outcomes[-1]
        if last and (isinstance(last, errors.AuthenticationError) or self._session.is_closed):
            self._stopped = "the client can make no more requests"
        elif self._breakdowns >= _MAX_BREAKDOWNS_IN_A_ROW:
            self._stopped = f"the server failed {self._breakdowns} times in a row"

    def _record(self, outcome: str, index: int, job: Job, error: Exception | None = None) -> None:
        line = self._lines[index] if self._lines else None
        entry = BulkEntry(index=index, id=job.id, action=job.action, error=error, line=line)
        getattr(self.result, outcome).append(entry)

    async def _report(self) -> None:
        if (on_progress := self._on_progress) and not self._callers_error:
            async with self._reporting:
                await self._callers(lambda: run_callback(on_progress, self.result))

    async def _callers(self, call: Callable[[], Awaitable[Any]]) -> Any:
        """Run the caller's code. If it fails, writes in flight still finish and are counted."""
        try:
            return await call()
        except Exception as error:
            self._callers_error = self._callers_error or error
            self._stopped = f"your iterator or callback raised {type(error).__name__}"
            return _RAISED

    def _failure(self) -> BulkError:
        result = self.result
        message = f"{result}."
        if self._stopped:
            message += f" It stopped because {self._stopped}."
        if troubled := result.unknown + result.partial + result.failed:
            message += f" At {self.place(troubled[0].index)}: {troubled[0].error}."
        error = BulkError(f"{message} See .result for every input", operation=self._name)
        error.result = result
        return error
