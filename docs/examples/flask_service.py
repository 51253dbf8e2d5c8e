"""A Flask service that acts as whichever user's Hexabase token comes with the request.

Set HEXABASE_BASE_URL, then run `flask --app flask_service run` in this folder.
"""

from decimal import Decimal, InvalidOperation
from typing import Any

from flask import Flask, abort, request
from flask.typing import ResponseReturnValue

import hexabase_async as hexabase
from hexabase_async import Datastore, F, Hexabase, Item

STATUSES: dict[type[Exception], int] = {
    hexabase.AuthenticationError: 401,
    hexabase.PermissionDeniedError: 403,
    hexabase.NotFoundError: 404,
    hexabase.ConflictError: 409,
    hexabase.ValidationError: 422,
    hexabase.ScriptRejectedError: 422,
    hexabase.RateLimitError: 429,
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


def users_orders() -> Datastore:
    bearer = request.authorization
    if not (bearer and bearer.type == "bearer" and bearer.token):
        raise hexabase.AuthenticationError("send your Hexabase token as a bearer token")
    return shared.with_token(bearer.token).datastore("Shop", "Orders")


def posted(*names: str) -> dict[str, Any]:
    body = request.get_json()
    if not isinstance(body, dict) or body.keys() != set(names):
        abort(422, f"send an object with {' and '.join(names)}")
    try:
        return {**body, "total": None if body["total"] is None else Decimal(str(body["total"]))}
    except InvalidOperation:
        abort(422, "total must be a number")


def present(item: Item) -> dict[str, Any]:
    total = None if item["Total"] is None else str(item["Total"])  # as text, it loses no digits
    return {"id": item.id, "rev_no": item.rev_no, "title": item["Title"], "total": total}


@app.get("/orders")
def list_orders() -> ResponseReturnValue:
    q = request.args.get("q")
    where = F("Title").contains(q) if q else None  # literal text, so users' input is safe here
    items = users_orders().search(where, limit=20).all()
    return [present(item) for item in items]


@app.get("/orders/<order_id>")
def get_order(order_id: str) -> ResponseReturnValue:
    return present(users_orders().get(order_id))


@app.post("/orders")
def create_order() -> ResponseReturnValue:
    orders, draft = users_orders(), posted("title", "total")
    return present(orders.create({"Title": draft["title"], "Total": draft["total"]})), 201


@app.patch("/orders/<order_id>")
def change_order(order_id: str) -> ResponseReturnValue:
    orders, change = users_orders(), posted("rev_no", "total")
    return present(orders.update(order_id, {"Total": change["total"]}, rev_no=change["rev_no"]))
