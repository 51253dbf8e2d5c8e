"""The life of one request: log it, apply faults, check its token, run its handler."""

import asyncio
import logging
import socket
import struct
import sys
from email.utils import format_datetime
from functools import partial

from aiohttp import BodyPartReader, web

from ._api import ROUTER
from ._faults import DrawnFaults, FaultRule, RequestRecord
from ._routing import Call, FilePart, Route
from ._wire import ApiError, Json, Reply, invalid, json_reply, parse_json
from ._world import StoredUser, World

_log = logging.getLogger("hexabase_async.testing")
_NO_LINGER = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


class Dispatcher:
    def __init__(self, world: World) -> None:
        self.world = world
        self.requests: list[RequestRecord] = []
        self.rules: list[FaultRule] = []
        self.latency = 0.0
        self.peak_concurrency = 0
        self._in_progress = 0

    async def handle(self, request: web.Request) -> web.StreamResponse:
        self._in_progress += 1
        self.peak_concurrency = max(self.peak_concurrency, self._in_progress)
        try:
            response = await self._serve(request)
            if not response.prepared:
                date = format_datetime(self.world.stamp(), usegmt=True)
                response.headers.setdefault("Date", date)
            return response
        except ConnectionError:  # the client left in mid-request
            return reset(request)
        finally:
            self._in_progress -= 1

    async def _serve(self, request: web.Request) -> web.StreamResponse:
        route, path = ROUTER.match(request.method, request.rel_url.raw_path)
        record = _record(request, route)
        body = await _read_body(request, route, record)
        self.requests.append(record)

        plan = DrawnFaults(list(self.rules), record)
        if wait := self.latency + plan.delay:
            await asyncio.sleep(wait)
        if "expire_tokens" in plan.kinds:
            with self.world.lock:
                self.world.tokens.clear()
        if "drop_request" in plan.kinds:
            return reset(request)
        if "status" in plan.kinds and plan.reply:
            return _respond(record, plan.reply)

        user = self.world.tokens.get(record.token or "")
        if route and route.auth and not user:
            plan.give_back()
            return _respond(record, json_reply({"error": "the token is missing or expired"}, 401))

        work = partial(self._work, route, record, user, path, body, plan)
        if "late_commit" in plan.kinds:
            asyncio.get_running_loop().call_later(plan.commit_delay, work)
            return reset(request)
        reply = work()
        if "drop_reply" in plan.kinds:
            return reset(request)
        if "cut_reply" in plan.kinds:
            return await _respond_in_part(request, record, reply)
        return _respond(record, plan.reply or reply)

    def _work(
        self,
        route: Route | None,
        record: RequestRecord,
        user: StoredUser | None,
        path: dict[str, str],
        body: object,
        plan: DrawnFaults,
    ) -> Reply:
        try:
            if route is None or route.handler is None:
                message = f"the sandbox does not model {record.method} {record.path}"
                raise ApiError(501, {"error": message})
            if isinstance(body, ApiError):
                raise body
            query, keys = route.read_query(record.query), route.read_body(body)
            keys = _without(keys, self.world.ignored_keys)
            with self.world.lock:
                call = Call(self.world, user, record.token, path, query, keys, plan.kinds)
                result = route.handler(call)
                return result if isinstance(result, Reply) else json_reply(result)
        except ApiError as error:
            return json_reply(error.body, error.status)
        except Exception as error:  # most likely from a test's own script or formula
            _log.exception("The sandbox failed in %s", record.operation)
            return json_reply({"error": repr(error), "error_code": "SYSTEM_ERROR"}, 500)


def reset(request: web.Request) -> web.StreamResponse:
    """End the connection with a TCP reset. The response returned is never sent."""
    if (transport := request.transport) and not transport.is_closing():
        sock = transport.get_extra_info("socket")
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
        transport.abort()
    return web.Response()


def _without(body: Json, ignored: set[str]) -> Json:
    """A request, and its conditions, without the keys that this server is not to know."""
    if not ignored:
        return body
    kept = {key: value for key, value in body.items() if key not in ignored}
    if isinstance(conditions := kept.get("conditions"), list):
        kept["conditions"] = [
            _without(c, ignored) if isinstance(c, dict) else c for c in conditions
        ]
    return kept


def _record(request: web.Request, route: Route | None) -> RequestRecord:
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    token = credentials if scheme == "Bearer" else None
    if route and "token" in route.query:
        token = token or request.query.get("token")
    return RequestRecord(
        route.operation if route else None,
        request.method,
        request.path,
        dict(request.query),
        token=token,
        headers=request.headers,
    )


async def _read_body(request: web.Request, route: Route | None, record: RequestRecord) -> object:
    """The parsed body, or the refusal to give once the token has been checked."""
    expected = "multipart/form-data" if route and route.multipart else "application/json"
    try:
        if request.content_type == expected == "multipart/form-data":
            form = await _read_form(request)
            record.form = {key: value for key, value in form.items() if isinstance(value, str)}
            record.files = {k: v.content for k, v in form.items() if isinstance(v, FilePart)}
            return form
        if not (data := await request.read()):
            return None
        if request.content_type != expected:
            raise ValueError(f"its Content-Type is {request.content_type}")
        record.json = parse_json(data)
    except ValueError as error:
        return invalid(f"the body is not valid {expected}: {error}")
    return record.json


async def _read_form(request: web.Request) -> Json:
    form: Json = {}
    async for part in await request.multipart():
        if not isinstance(part, BodyPartReader) or not part.name or part.name in form:
            raise ValueError("each part needs a name of its own")
        content = bytearray()
        while chunk := await part.read_chunk(2**20):
            content += chunk
        if part.filename is None:
            form[part.name] = content.decode()
        else:
            content_type = part.headers.get("Content-Type", "application/octet-stream")
            form[part.name] = FilePart(bytes(content), content_type)
    return form


def _respond(record: RequestRecord, reply: Reply) -> web.Response:
    record.status = reply.status
    response = web.Response(body=reply.body, status=reply.status, headers=reply.headers)
    response.headers.setdefault("Content-Type", reply.content_type)
    return response


async def _respond_in_part(
    request: web.Request, record: RequestRecord, reply: Reply
) -> web.StreamResponse:
    record.status = reply.status
    response = web.StreamResponse(status=reply.status, headers={"Content-Type": reply.content_type})
    response.content_length = max(len(reply.body), 1)
    response.force_close()
    await response.prepare(request)
    await response.write(reply.body[: len(reply.body) // 2])
    return response
