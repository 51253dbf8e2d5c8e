import os
import subprocess
import sys

USERS_TESTS = """
import asyncio, os, sys, pytest
from hexabase_async import Hexabase

def test_the_sandbox_is_not_loaded_until_a_fixture_is_used():
    assert "hexabase_async._pytest_plugin" in sys.modules
    assert not {"aiohttp.web", "hexabase_async.testing"} & sys.modules.keys()

def test_blocking(hexabase_sandbox, hexabase):
    table = hexabase_sandbox.add_datastore("Shop", "Orders", {"Title": "text"})
    hexabase.datastore("Shop", "Orders").create({"Title": "注文"})
    assert table.rows()[0]["Title"] == "注文"

@pytest.mark.anyio
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_async(hexabase_sandbox, async_hexabase):
    hexabase_sandbox.add_sample_data(items=3)
    assert await async_hexabase.datastore("Shop", "Orders").count() == 3

def test_asyncio_run(hexabase_sandbox, async_hexabase):
    hexabase_sandbox.add_sample_data(items=3)
    assert asyncio.run(async_hexabase.datastore("Shop", "Orders").count()) == 3

def test_from_env(hexabase_sandbox, hexabase_env):
    hexabase_sandbox.add_sample_data(items=3)
    with Hexabase.from_env() as hx:
        assert hx.datastore("Shop", "Orders").count() == 3
    assert {k: v for k, v in os.environ.items() if k.startswith("HEXABASE_")} == hexabase_env

def test_the_variables_are_put_back():
    assert os.environ["HEXABASE_TOKEN"] == os.environ["HEXABASE_WORKSPACE"] == "mine"
    assert "HEXABASE_PASSWORD" not in os.environ
"""


def test_a_users_first_tests(tmp_path):
    (tmp_path / "test_mine.py").write_text(USERS_TESTS, encoding="utf-8")
    command = [sys.executable, "-m", "pytest", "-q", "-W", "error"]
    env = {name: value for name, value in os.environ.items() if not name.startswith("HEXABASE_")}
    env |= {"HEXABASE_TOKEN": "mine", "HEXABASE_WORKSPACE": "mine"}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert "6 passed" in done.stdout, done.stdout + done.stderr
