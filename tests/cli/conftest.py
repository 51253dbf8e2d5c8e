import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from hexabase_async.cli import main


@pytest.fixture(autouse=True)
def environment(sb, monkeypatch):
    for name in [name for name in os.environ if name.startswith("HEXABASE_")]:
        monkeypatch.delenv(name)
    for name, value in {"BASE_URL": sb.url, "EMAIL": sb.email, "PASSWORD": sb.password}.items():
        monkeypatch.setenv(f"HEXABASE_{name}", value)


@pytest.fixture
def cli(capsysbinary):
    """Runs a command in this process."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsysbinary.readouterr()
        return SimpleNamespace(status=status, out=out, err=err.decode().splitlines())

    return run


@pytest.fixture
def spawn():
    """Starts a command as a process of its own, for what signals, pipes and terminals do."""
    started = []

    def start(*arguments, **options):
        command = [sys.executable, "-W", "error", "-m", "hexabase_async", *map(str, arguments)]
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(command, **{**streams, **options}))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()
