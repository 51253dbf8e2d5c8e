import asyncio

from hexabase_async import AsyncHexabase, F, Hexabase
from hexabase_async.testing import Sandbox

sandbox = Sandbox().start()  # a stand-in for Hexabase, on this machine
sandbox.add_sample_data()
login = {"email": sandbox.email, "password": sandbox.password, "workspace": "Sales"}


async def open_orders(hx, token):  # 1. In an async web service: a route that acts as its user
    with hx.deadline(5):
        orders = hx.with_token(token).datastore("Shop", "Orders")
        return [item["Title"] async for item in orders.search(F("Status") == "Open", limit=3)]


async def main():
    async with AsyncHexabase(sandbox.url, **login) as hx:
        print(await open_orders(hx, sandbox.issue_token()))
        items = await hx.datastore("Shop", "Orders").search().all()  # 2. A bulk fetch
        print(len(items), "orders")


asyncio.run(main())

with Hexabase(sandbox.url, **login) as hx:  # 3. A blocking call: the same names, with no await
    print(hx.datastore("Shop", "Orders").create({"Title": "注文", "Total": 1200}).id)

sandbox.close()
