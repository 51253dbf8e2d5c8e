"""A Flask service that acts as whichever user's Hexabase token comes with the request.

Set HEXABASE_BASE_URL, then run `flask --app flask_service run` in this folder.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal, InvalidOperation
from typing import Any

from flask import Flask, abort, request
from flask.typing import ResponseReturnValue

import hexabase_async as hexabase
from hexabase_async import Datastore, F, Hexabase, Item

DEADLINE = 10  # seconds, for all that one web request asks of Hexabase
STATUSES: dict[type[Exception], int] = {
    hexabase.AuthenticationError: 401,
    hexabase.PermissionDeniedError: 403,
    hexabase.NotFoundError: 404,
    hexabase.ConflictError: 409,
    hexabase.ValidationError: 422,
    hexabase.ScriptRejectedError: 422,
    hexabase.RateLimitError: 429,
    hexabase.DeadlineError: 504,
}

app = Flask(__name__)
shared = Hexabase.from_env()  # one for all threads; it also survives the fork of gunicorn --preload


@app.errorhandler(hexabase.HexabaseError)
def explain(error: hexabase.HexabaseError) -> ResponseReturnValue:
    if status := next((s for kind, s in STATUSES.items() if isinstance(error, kind)), None):
        headers = {"WWW-Authenticate": "Bearer"} if status == 401 else {}
        return {"detail": str(error)}, status, headers
    # The other messages are for the operator: they may hold the server's address.
    app.logger.error("Hexabase failed: %s", error)
    unsure = isinstance(error, hexabase.OutcomeUnknownError | hexabase.PartialFailureError)
    return {"detail": "Hexabase failed", "may_be_saved": unsure}, 502


@contextmanager
def users_orders() -> Iterator[Datastore]:
    bearer = request.authorization
    if not (bearer and bearer.type == "bearer" and bearer.token):
        raise hexabase.AuthenticationError("send your Hexabase token as a bearer token")
    with shared.deadline(DEADLINE):
        yield shared.with_token(bearer.token).datastore("Shop", "Orders")


def posted(*names: str) -> dict[str, Any]:
    body = request.get_json()
    if not isinstance(body, dict) or body.keys() != set(names):
        abort(422, f"send an object with {' and '.join(names)}")
    return body


def amount(value: object) -> Decimal | None:
    try:
        return None if value is None else Decimal(str(value))
    except InvalidOperation:
        abort(422, "total must be a number")


def present(item: Item) -> dict[str, Any]:
    total = None if item["Total"] is None else str(item["Total"])  # as text, it loses no digits
    return {"id": item.id, "rev_no": item.rev_no, "title": item["Title"], "total": total}


@app.post("/login")
def log_in() -> ResponseReturnValue:
    """Give the token that the other routes need. Limit this route's rate in front of it."""
    with shared.deadline(DEADLINE):
        return {"token": shared.auth.token_for(**posted("email", "password"))}


@app.get("/orders")
def list_orders() -> ResponseReturnValue:
    q = request.args.get("q")
    where = F("Title").contains(q) if q else None  # literal text, so users' input is safe here
    with users_orders() as orders:
        return [present(item) for item in orders.search(where, limit=20).all()]


@app.get("/orders/<order_id>")
def get_order(order_id: str) -> ResponseReturnValue:
    with users_orders() as orders:
        return present(orders.get(order_id))


@app.post("/orders")
def create_order() -> ResponseReturnValue:
    with users_orders() as orders:
        draft = posted("title", "total")
        values = {"Title": draft["title"], "Total": amount(draft["total"])}
        return present(orders.create(values)), 201


@app.patch("/orders/<order_id>")
def change_order(order_id: str) -> ResponseReturnValue:
    with users_orders() as orders:
        change = posted("rev_no", "total")
        values = {"Total": amount(change["total"])}
        return present(orders.update(order_id, values, rev_no=change["rev_no"]))
