import os
import re
import subprocess
import sys

from tests.support import ROOT

READS = re.compile(r"Login|ItemList|Get\w+")


def test_the_live_suite_passes_on_the_sandbox_and_only_reads(sb):
    sb.add_sample_data(items=300)
    settings = {"LIVE": "1", "BASE_URL": sb.url, "EMAIL": sb.email, "PASSWORD": sb.password}
    others = {key: value for key, value in os.environ.items() if not key.startswith("HEXABASE_")}
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "tests/live"],
        cwd=ROOT,
        env=others | {f"HEXABASE_{name}": value for name, value in settings.items()},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    assert int(re.search(r"(\d+) passed", done.stdout)[1]) >= 15, done.stdout
    assert {r.operation for r in sb.requests if not READS.fullmatch(r.operation)} == set()
