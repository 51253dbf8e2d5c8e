"""Runs each release's own tests against today's package.

    python -m tests.compat [--release 0.1.0] [pytest arguments]

Paths among the arguments are those of the release. A test that needs a private import is skipped,
and one in `may_fail.toml` may fail. Any other failure means that a user's program would break.
"""

import argparse
import io
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

RELEASES = {"0.1.0": "22d6405", "0.2.0": "6562f9d"}

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
PRIVATE_IMPORT = re.compile(
    r"^from hexabase_async\.(?!(?:models|codegen|testing) |cli import main$)\S+", re.MULTILINE
)


def unpack(commit, package, project):
    """Lay out the release's repository, with `package` in place of its own."""
    archive = subprocess.check_output(["git", "archive", "--format=zip", commit], cwd=ROOT)
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        files.extractall(project)
    shutil.rmtree(project / "hexabase_async")
    shutil.copytree(package, project / "hexabase_async")
    samples = Path("shared", "api")  # the conformance tests look beside the repository
    if (ROOT.parent / samples).is_dir():
        shutil.copytree(ROOT.parent / samples, project.parent / samples)


def redirect_private_imports(tests):
    for path in tests.rglob("*.py"):
        source = PRIVATE_IMPORT.sub("from private_names", path.read_text(encoding="utf-8"))
        path.write_text(source, encoding="utf-8")


def passes(release, package, arguments):
    print(f"The tests of {release}, against {package}", flush=True)
    with TemporaryDirectory() as folder:
        project = Path(folder, "project")
        unpack(RELEASES[release], package, project)
        redirect_private_imports(project / "tests")
        command = [sys.executable, "-m", "pytest", "-q", "-rfEX", "-p", "may_fail"]
        command += [f"--tests-of={release}", *arguments]
        environment = os.environ | {"PYTHONPATH": f"{project}{os.pathsep}{HERE}"}
        return subprocess.run(command, cwd=project, env=environment).returncode == 0


def main():
    parser = argparse.ArgumentParser(
        prog="python -m tests.compat",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--release", choices=RELEASES, help="only this release's tests")
    parser.add_argument(
        "--package", type=Path, default=ROOT / "hexabase_async", help="another copy of the package"
    )
    options, arguments = parser.parse_known_args()
    releases = [options.release] if options.release else RELEASES
    failed = [release for release in releases if not passes(release, options.package, arguments)]
    if failed:
        sys.exit(f"The tests of {' and '.join(failed)} did not pass.")


if __name__ == "__main__":
    main()
