import subprocess
import sys

USERS_TESTS = """
import asyncio, sys, pytest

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
"""


def test_a_users_first_tests(tmp_path):
    (tmp_path / "test_mine.py").write_text(USERS_TESTS, encoding="utf-8")
    command = [sys.executable, "-m", "pytest", "-q", "-W", "error"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "4 passed" in done.stdout, done.stdout + done.stderr
