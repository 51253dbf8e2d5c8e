import asyncio

from hexabase_async import AsyncHexabase, F, Hexabase
from hexabase_async.testing import Sandbox

sandbox = Sandbox().start()
sandbox.add_sample_data()
url, login = sandbox.url, {"email": sandbox.email, "password": sandbox.password}


async def main():
    async with AsyncHexabase(url, **login, workspace="Sales") as hx:
        orders = hx.datastore("Shop", "Orders")
        async for item in orders.search((F("Total") >= 19000) & (F("Status") == "Open")):
            print(item.id, item["Title"], item["Total"], item["Due"])

        item = await orders.create({"Title": "注文", "Tags": ["Gift"]})
        await orders.update(item, {"Total": 1200})  # refused if someone else changed it first


asyncio.run(main())

with Hexabase(url, **login, workspace="Sales") as hx:  # the same names, with no await
    hx.datastore("Shop", "Orders").export_csv("orders.csv")

sandbox.close()
