"""A FastAPI service that acts as whichever user's Hexabase token comes with the request.

Set HEXABASE_BASE_URL, then run `uvicorn fastapi_service:app` in this folder.
"""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from decimal import Decimal
from typing import Annotated

from fastapi import Depends, FastAPI, Query, Request
from fastapi.responses import JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel

import hexabase_async as hexabase
from hexabase_async import AsyncDatastore, AsyncHexabase, F, Item

STATUSES: dict[type[Exception], int] = {
    hexabase.AuthenticationError: 401,
    hexabase.PermissionDeniedError: 403,
    hexabase.NotFoundError: 404,
    hexabase.ConflictError: 409,
    hexabase.ValidationError: 422,
    hexabase.ScriptRejectedError: 422,
    hexabase.RateLimitError: 429,
}


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    async with AsyncHexabase.from_env() as app.state.hexabase:
        yield


app = FastAPI(lifespan=lifespan)


@app.exception_handler(hexabase.HexabaseError)
async def explain(request: Request, error: hexabase.HexabaseError) -> JSONResponse:
    if status := STATUSES.get(type(error)):
        headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
        return JSONResponse({"detail": str(error)}, status, headers)
    # The other messages are for the operator: they may hold the server's address.
    logging.getLogger(__name__).error("Hexabase failed: %s", error)
    unsure = isinstance(error, hexabase.OutcomeUnknownError | hexabase.PartialFailureError)
    return JSONResponse({"detail": "Hexabase failed", "may_be_saved": unsure}, 502)


async def users_orders(
    request: Request, bearer: Annotated[HTTPAuthorizationCredentials, Depends(HTTPBearer())]
) -> AsyncDatastore:
    shared: AsyncHexabase = request.app.state.hexabase
    return shared.with_token(bearer.credentials).datastore("Shop", "Orders")


Orders = Annotated[AsyncDatastore, Depends(users_orders)]


class Draft(BaseModel):
    title: str | None
    total: Decimal | None


class Order(Draft):
    id: str
    rev_no: int | None


class Change(BaseModel):
    rev_no: int
    total: Decimal


def present(item: Item) -> Order:
    return Order(id=item.id, rev_no=item.rev_no, title=item["Title"], total=item["Total"])


@app.get("/orders")
async def list_orders(
    orders: Orders, q: str = "", limit: Annotated[int, Query(ge=1, le=100)] = 20
) -> list[Order]:
    where = F("Title").contains(q) if q else None  # literal text, so users' input is safe here
    return [present(item) async for item in orders.search(where, limit=limit)]


@app.get("/orders/{order_id}")
async def get_order(orders: Orders, order_id: str) -> Order:
    return present(await orders.get(order_id))


@app.post("/orders", status_code=201)
async def create_order(orders: Orders, draft: Draft) -> Order:
    return present(await orders.create({"Title": draft.title, "Total": draft.total}))


@app.patch("/orders/{order_id}")
async def change_order(orders: Orders, order_id: str, change: Change) -> Order:
    return present(await orders.update(order_id, {"Total": change.total}, rev_no=change.rev_no))
