"""Fixtures. A test that takes `hx` or `connect` runs once with each client."""

import compileall
import gc

import pytest
from hypothesis import HealthCheck, settings

from hexabase_async import Hexabase
from hexabase_async.testing import Field, Sandbox
from tests.support import QUICK, ROOT, Driven, Replay

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Where PYTHONDONTWRITEBYTECODE is set, each process that a test starts would compile the package.
compileall.compile_dir(ROOT / "hexabase_async", quiet=2)
gc.set_threshold(20_000)  # by default, the collector takes over a tenth of the suite's time


def pytest_collection_finish():
    gc.collect()
    gc.freeze()  # the modules and the tests stay to the end, so no pass need look at them


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
def sb():
    with Sandbox() as sandbox:
        yield sandbox


@pytest.fixture
def replay():
    with Replay() as server:
        yield server


@pytest.fixture(params=["async", "blocking"])
def make_client(request):
    """Builds clients from the constructor's own arguments, and closes them afterwards."""
    clients = []

    def make(*args, **options):
        build = Driven.client if request.param == "async" else Hexabase
        clients.append(build(*args, **{"retry": QUICK, **options}))
        return clients[-1]

    yield make
    for client in clients:
        client.close()


@pytest.fixture
def connect(sb, make_client):
    """Builds clients for the sandbox: its admin in its workspace, unless told otherwise."""

    def connect(**options):
        if not {"token", "token_provider", "user_code"} & options.keys():
            options = {"email": sb.email, "password": sb.password, **options}
        return make_client(sb.url, **{"workspace": sb.workspace, **options})

    return connect


@pytest.fixture
def hx(connect):
    return connect()


@pytest.fixture
def customers(sb):
    return sb.add_datastore("Shop", "Customers", {"Name": "text"})


@pytest.fixture
def table(sb, customers):
    """The sandbox's side of Shop/Orders, which has a field of every type."""
    return sb.add_datastore(
        "Shop",
        "Orders",
        {
            "Title": Field("text", name="件名"),
            "Code": "text",
            "Note": "textarea",
            "Total": Field("number", name="金額"),
            "Double": Field("calc", formula=lambda row: (row["Total"] or 0) * 2),
            "No": "autonum",
            "Due": "date",
            "At": "datetime",
            "Kind": Field("select", options={"Normal": "通常", "Rush": "至急"}),
            "Tags": Field("checkbox", options={"Gift": "ギフト", "Cool": "冷蔵", "AB": "A,B"}),
            "Owner": "users",
            "Customer": Field("dslookup", lookup=customers),
            "Files": "file",
            "Status": Field("status", options={"Open": "受付", "Done": "完了"}),
        },
    )


@pytest.fixture
def orders(hx, table):
    """The client's side of Shop/Orders."""
    return hx.datastore("Shop", "Orders")
