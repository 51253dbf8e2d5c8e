import ast
import re

from tests.support import ROOT

PACKAGE = ROOT / "hexabase_async"


def test_a_bundler_finds_every_optional_library_in_an_import_statement():
    sources = "".join(path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    required = set(re.findall(r'\brequire\(\s*"([\w.]+)"', sources))
    extras = ast.parse((PACKAGE / "models" / "_extras.py").read_bytes())
    named = {node.names[0].name for node in ast.walk(extras) if isinstance(node, ast.Import)}
    assert "python_calamine" in required
    assert required <= named | {name.partition(".")[0] for name in named}
