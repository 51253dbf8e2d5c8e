"""A FastAPI service that acts as whichever user's Hexabase token comes with the request.

Set HEXABASE_BASE_URL and HEXABASE_WORKSPACE, then run `uvicorn fastapi_service:app` in this folder.
Give the workspace as an id: a name costs each new user one more request.
"""

import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from decimal import Decimal
from typing import Annotated
from urllib.parse import quote

from fastapi import Depends, FastAPI, HTTPException, Query, Request, UploadFile
from fastapi.responses import JSONResponse, StreamingResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel, SecretStr

import hexabase_async as hexabase
from hexabase_async import AsyncDatastore, AsyncHexabase, F, Item

DEADLINE = 10  # seconds, for all that one web request asks of Hexabase
MAX_UPLOAD = 10 * 2**20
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


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    async with AsyncHexabase.from_env() as app.state.hexabase:
        yield


app = FastAPI(lifespan=lifespan)


@app.exception_handler(hexabase.HexabaseError)
async def explain(request: Request, error: hexabase.HexabaseError) -> JSONResponse:
    if status := next((s for kind, s in STATUSES.items() if isinstance(error, kind)), None):
        headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
        return JSONResponse({"detail": str(error)}, status, headers)
    # The other messages are for the operator: they may hold the server's address.
    logging.getLogger(__name__).error("Hexabase failed: %s", error)
    unsure = isinstance(error, hexabase.OutcomeUnknownError | hexabase.PartialFailureError)
    return JSONResponse({"detail": "Hexabase failed", "may_be_saved": unsure}, 502)


class Login(BaseModel):
    email: str
    password: SecretStr


@app.post("/login")
async def log_in(request: Request, login: Login) -> dict[str, str]:
    """Give the token that the other routes need. Limit this route's rate in front of it."""
    shared: AsyncHexabase = request.app.state.hexabase
    password = login.password.get_secret_value()
    with shared.deadline(DEADLINE):
        return {"token": await shared.auth.token_for(email=login.email, password=password)}


async def users_client(
    request: Request, bearer: Annotated[HTTPAuthorizationCredentials, Depends(HTTPBearer())]
) -> AsyncHexabase:
    shared: AsyncHexabase = request.app.state.hexabase
    return shared.with_token(bearer.credentials)  # no I/O, and this user's schemas are cached


Client = Annotated[AsyncHexabase, Depends(users_client)]


async def users_orders(hx: Client) -> AsyncIterator[AsyncDatastore]:
    with hx.deadline(DEADLINE):  # it lasts while the route runs
        yield hx.datastore("Shop", "Orders")


Orders = Annotated[AsyncDatastore, Depends(users_orders)]


# One class describes both the item and the JSON reply. `title` holds the field Title, and so on.


class Customer(BaseModel):
    id: str
    name: str | None


class Order(BaseModel):
    id: str = ""
    rev_no: int | None = None
    title: str | None
    total: Decimal | None
    customer: Customer | None = None  # a lookup field, filled from the item that it points to


class Draft(BaseModel):
    title: str | None
    total: Decimal | None
    customer: str | None = None  # the customer's item id


class Change(Order):
    rev_no: int
    title: str | None = None
    total: Decimal | None = None


@app.get("/orders")
async def list_orders(
    orders: Orders, q: str = "", limit: Annotated[int, Query(ge=1, le=100)] = 20
) -> list[Order]:
    where = F("Title").contains(q) if q else None  # literal text, so users' input is safe here
    return await orders.search(
        where, limit=limit, model=Order, include_lookups=True, include_lookups_limit=1
    ).all()


@app.get("/orders/{order_id}")
async def get_order(orders: Orders, order_id: str) -> Order:
    return await orders.get(order_id, model=Order)


def present(item: Item) -> Order:
    """An `Order` from a plain item, whose looked-up customer is an item too."""
    customer = None
    if (ref := item["Customer"]) and ref.id:  # it has no id if the user may not see the customer
        customer = Customer(id=ref.id, name=ref.item["Name"])
    return Order(
        id=item.id, rev_no=item.rev_no, title=item["Title"], total=item["Total"], customer=customer
    )


@app.post("/orders", status_code=201)
async def create_order(orders: Orders, draft: Draft) -> Order:
    values = {"Title": draft.title, "Total": draft.total, "Customer": draft.customer}
    return present(await orders.create(values, include_lookups=True))


@app.patch("/orders/{order_id}")
async def change_order(orders: Orders, order_id: str, change: Change) -> Order:
    """Write only what the request names. A null clears its field."""
    return await orders.update(order_id, change, rev_no=change.rev_no, exclude_unset=True)


@app.post("/orders/{order_id}/files", status_code=201)
async def attach_file(orders: Orders, order_id: str, file: UploadFile) -> list[str]:
    """Attach a form's file, and answer with the ids of the order's files."""
    if (file.size or 0) > MAX_UPLOAD:  # it is on disk by now, so set a limit in your proxy too
        raise HTTPException(413, "the file is too large")
    item = await orders.attach(order_id, "Files", file)
    return [attached.id for attached in item["Files"]]


@app.get("/orders/{order_id}/files/{file_id}")
async def get_file(hx: Client, order_id: str, file_id: str) -> StreamingResponse:
    stack = AsyncExitStack()
    with hx.deadline(DEADLINE):  # only until the download begins: a large file may take longer
        listed = await hx.datastore("Shop", "Orders").attachments.list(order_id, "Files")
        if not (file := next((found for found in listed if found.id == file_id), None)):
            raise HTTPException(404, "the order has no such file")
        # Entered here, so that a refusal becomes a status before the response has begun.
        chunks = await stack.enter_async_context(hx.files.stream(file))

    async def body() -> AsyncIterator[bytes]:
        async with stack:
            async for chunk in chunks:
                yield chunk

    headers = {
        "Content-Disposition": f"attachment; filename*=UTF-8''{quote(chunks.name or file_id, '')}",
        "X-Content-Type-Options": "nosniff",
    }
    return StreamingResponse(body(), media_type=chunks.content_type, headers=headers)
