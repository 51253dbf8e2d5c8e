import os
import subprocess
import sys
import textwrap

import pytest

PRELUDE = """
import asyncio, os, signal, sys, threading, time, warnings
from hexabase_async import *
warnings.filterwarnings("ignore", "This process .* is multi-threaded")
hx = Hexabase.from_env()
orders = hx.datastore("Shop", "Orders")
"""


@pytest.fixture
def script(sb, table):
    """Runs code in a new interpreter, which must end promptly and quietly. Gives its output."""
    table.seed([{"Total": n} for n in range(100)])

    def run(code, before=""):
        source = before + PRELUDE + textwrap.dedent(code)
        settings = {"BASE_URL": sb.url, "EMAIL": sb.email, "PASSWORD": sb.password, "TOKEN": ""}
        done = subprocess.run(
            [sys.executable, "-X", "dev", "-W", "error", "-c", source],
            env=os.environ | {f"HEXABASE_{name}": value for name, value in settings.items()},
            capture_output=True,
            text=True,
            timeout=40,
        )
        # Debug mode also reports any step that a busy machine has made slow.
        noise = [line for line in done.stderr.splitlines() if not line.startswith("Executing <")]
        assert (done.returncode, noise) == (0, [])
        return done.stdout.split()

    return run
