"""Data reports."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, Self

from attrs import define, evolve

from ...core.operation import Operation, compact, require_count
from ...core.replies import Reply, problems_in
from ...errors import ValidationError
from ...filters import Filter
from ...filters.conditions import Condition, require_filter, resolve, to_wire
from ...models._schema import Schema
from ...models.items import RowMapping
from ...models.reports import ROW_KEYS, ReportColumn, ReportRow
from ...paging.pager import PAGE_SIZE, AsyncPager
from ...paging.requester import patiently
from ...paging.sources import NO_COUNT, ColumnSource, ServedPage
from ...paging.stamps import TIME_KEYS
from ..base import Scope
from ..items.lookups import with_lookups
from ..items.request import sort_keys
from .view import View, column_leaf

_REPORT = "/api/v0/applications/{app_id}/reports/{report_id}"
GET_REPORT = Operation("GetReportData", "GET", _REPORT, "read", exact=True)
FILTER_REPORT = Operation(
    "GetReportDataByConditions", "POST", _REPORT + "/filter", "read", exact=True
)
GET_REPORT_CONDITIONS = Operation(
    "GetReportSearchConditions", "GET", _REPORT + "/conditions", "read"
)

_Ask = Callable[..., Awaitable[Reply]]


class AsyncReport(View):
    """One data report. A handle does no I/O: get it from `hx.report(app, id)`."""

    __slots__ = ()

    def __repr__(self) -> str:
        return f"<report {self._app}/{self._id}>"

    async def columns(self) -> list[ReportColumn]:
        """The columns that rows have. The server runs the report to tell."""

        def read(reply: Reply) -> list[ReportColumn] | None:
            body = _read(reply)
            if body.get("report_fields") is None and body["report_results"] is None:
                return None
            return reply.build(list[ReportColumn], body.get("report_fields"))

        ask = self._asker(None, (), None)
        return await patiently(self._session, partial(ask, page=1, per_page=1), read)

    async def search_columns(self) -> list[ReportColumn]:
        """The columns that a filter may name, with their options."""
        return await self._search_columns(GET_REPORT_CONDITIONS)

    def rows(
        self,
        where: Filter | None = None,
        *,
        order_by: str | Sequence[str] = (),
        limit: int | None = None,
        page_size: int = PAGE_SIZE,
        include_times: bool = False,
        include_lookups: bool = False,
        include_item_refs: bool = False,
        server_timeout: int | None = None,
    ) -> AsyncPager[ReportRow]:
        """The rows that match, as a pager. Nothing is sent until you use it.

        Up to 10,000 rows are read in one reply if the server allows it. A larger report is read
        twice, and a loop over it raises `ConflictError` if rows came or went meanwhile.

        Args:
            where: A filter on `search_columns()`. It cannot hold `!=` or `~`.
            order_by: Column display ids; a leading `-` sorts downwards.
            include_times: Fill `created_at` and `updated_at` of each row.
            include_lookups: Give dslookup values their ids, and their rows in `ItemRef.raw`.
            include_item_refs: Add the ids and revisions of the source items to `row.raw`.
            server_timeout: Seconds that the server may spend on a page, and on its count. Its own
                default is 60 for each: keep the client's `timeout` above their sum.
        """
        options = {
            "return_utc_datetime": True,
            "return_id_value_results": True,
            "include_date_at": include_times or None,
            "include_lookups": include_lookups or None,
            "include_item_ref": include_item_refs or None,
        }
        query = where, order_by, server_timeout
        self._asker(*query)  # refuses bad arguments at once
        source = _ReportPages(self, query, options)
        return AsyncPager(self._session, source, page_size=page_size, limit=limit, ordered=True)

    async def count(self, where: Filter | None = None, *, server_timeout: int | None = None) -> int:
        """How many rows match.

        Raises:
            SearchTimeoutError: The count timed out on every try.
        """

        def read(reply: Reply) -> int | None:
            body = _read(reply, counting=True)
            total, rows = body.get("totalItems"), body["report_results"]
            if total is None:  # an older server does not count, but sends every row
                return None if rows is None else len(rows)
            return None if total == NO_COUNT else int(total)

        ask = self._asker(where, (), server_timeout)
        return await patiently(self._session, partial(ask, return_count_only=True), read)

    async def csv(
        self,
        where: Filter | None = None,
        *,
        order_by: str | Sequence[str] = (),
        include_times: bool = False,
        server_timeout: int | None = None,
    ) -> bytes:
        """The server's own CSV, byte for byte. The arguments are those of `rows`.

        Its encoding is not published, it holds no count to check it by, and a spreadsheet may run
        a cell of it as a formula.

        Raises:
            SearchTimeoutError: The server timed out on every try.
        """

        def read(reply: Reply) -> bytes | None:
            start = reply.content[:100].lstrip()
            if start and not start.startswith((b"{", b"<")) and start.rstrip() != b"null":
                return reply.content
            body = _read(reply)
            if body["report_results"] is None or body.get("totalItems") == NO_COUNT:
                return None
            raise reply.unreadable("the reply is JSON, not CSV")

        ask = self._asker(where, order_by, server_timeout)
        return await patiently(
            self._session, partial(ask, format="csv", include_date_at=include_times or None), read
        )

    def _asker(
        self, where: Filter | None, order_by: str | Sequence[str], seconds: int | None
    ) -> _Ask:
        """A function that sends this query with further options."""
        require_filter(where)
        if seconds is not None:
            seconds = require_count(seconds, "server_timeout")
        keys = sort_keys(order_by)
        prepared: list[dict[str, Any] | None] = []

        async def ask(*, patient: bool = True, **options: Any) -> Reply:
            if not prepared:
                prepared.append(await self._compile(where, keys))
            options |= {"data_result_timeout_sec": seconds, "total_count_timeout_sec": seconds}
            if (query := prepared[0]) is None:  # the server has no way to say "nothing"
                if "format" in options:
                    raise ValidationError("the filter can match nothing, so there is no CSV")
                return Reply(FILTER_REPORT, 200, {}, b'{"report_results": [], "totalItems": 0}')
            if query:
                return await self._send(
                    FILTER_REPORT, json=query | compact(options), patient=patient
                )
            return await self._send(GET_REPORT, query=options, patient=patient)

        return ask

    async def _compile(
        self, where: Filter | None, keys: Sequence[tuple[str, str]]
    ) -> dict[str, Any] | None:
        """The keys that filter and sort, or None if nothing can match."""

        def sorting(schema: Schema) -> list[dict[str, str]]:
            return [{"id": schema.field(name).id, "order": order} for name, order in keys]

        condition: Condition = True
        if where is not None:
            condition = await self._with_columns(self.search_columns, partial(resolve, where))
        query = {} if isinstance(condition, bool) else to_wire(condition, column_leaf)
        if keys:
            with suppress(ValidationError):
                query["sort_fields"] = await self._with_columns(self.search_columns, sorting)
            if "sort_fields" not in query:  # a column can be sortable without being searchable
                query["sort_fields"] = await self._with_columns(self.columns, sorting)
        return None if condition is False else query


@define
class _ReportPages(ColumnSource):
    """One run of a report as a source of pages. Each page describes its own columns."""

    view: ClassVar[type[RowMapping]] = ReportRow

    report: AsyncReport
    query: tuple[Filter | None, str | Sequence[str], int | None]
    options: dict[str, Any]
    ask: _Ask | None = None

    def afresh(self) -> Self:
        return evolve(self)

    async def fetch(self, page: int, size: int) -> Reply:
        if self.ask is None:
            self.report = await self.report._held()
            self.ask = self.report._asker(*self.query)
        return await self.ask(**self.options, page=page, per_page=size, patient=False)

    def parse(self, reply: Reply) -> ServedPage:
        body = _read(reply)
        rows, total = body["report_results"], body.get("totalItems")
        if not rows:
            return ServedPage((), total, timed_out=rows is None)
        columns = reply.build(list[ReportColumn], body.get("report_fields"))
        known = ROW_KEYS.union(*((column.id, column.display_id) for column in columns))
        others = dict.fromkeys(key for row in rows for key in row if key not in known)
        columns += [ReportColumn(id=key, display_id=key) for key in others]
        schema = Schema(columns, self.report._session.settings.timezone)
        for name in schema.fields.keys() & TIME_KEYS if self.options["include_date_at"] else ():
            raise ValidationError(
                f"the report has a column named {name!r}, which include_times=True would "
                "overwrite. Leave include_times out"
            )
        found = [ReportRow(row, schema) for row in rows]
        # A row that names its items stays the same row when they are edited.
        marks = [frozenset(row.item_ids) or repr(sorted(row.raw.items())) for row in found]
        return ServedPage(found, total, marks=marks)

    async def build(self, rows: Sequence[ReportRow]) -> Sequence[ReportRow]:
        if not self.options["include_lookups"]:
            return rows
        raw, schema = await self.raw(rows)
        return [ReportRow(row, schema) for row in raw]

    async def raw(self, rows: Sequence[ReportRow]) -> tuple[Sequence[Any], Schema]:
        report, raw = self.report, [row.raw for row in rows]
        if not rows:
            return raw, Schema(await report.columns(), report._session.settings.timezone)
        scope = Scope(report._session, report._catalog, report._app, report._id)
        return raw, await with_lookups(scope, rows[0]._schema, raw)


def _read(reply: Reply, *, counting: bool = False) -> dict[str, Any]:
    """The body, in which null rows and a total of -1 are all that is left of a time-out."""
    body = reply.object(tolerate=lambda _: True)
    problems = problems_in(body)
    codes = {problem.code for problem in problems}
    rows, total = body.get("report_results", False), body.get("totalItems")
    if "COUNT_TIMEOUT" in codes or (type(total) is int and total < 0):
        total = NO_COUNT
    if "SEARCH_TIMEOUT" in codes:
        rows = None
    elif rows is None and total == 0:
        rows = []  # the server sends an empty list as null
    # A time-out usually has prose and no code, so only its effect tells it from another error.
    timed_out = total == NO_COUNT or (rows is None and not counting)
    if problems and not (timed_out and codes <= {None, "COUNT_TIMEOUT", "SEARCH_TIMEOUT"}):
        reply.json()
    is_rows = rows is None or (isinstance(rows, list) and all(isinstance(r, dict) for r in rows))
    if not is_rows or not (total is None or type(total) is int):
        raise reply.unreadable("the reply is not the rows of a report")
    return body | {"report_results": rows, "totalItems": total}
