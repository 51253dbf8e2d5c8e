"""Runs each page's `python` blocks in order, against the sandbox's sample data."""

import ast
import asyncio
import inspect
import re

import pytest

from hexabase_async import AsyncHexabase, F
from tests.support import ROOT


def blocks(page):
    text = page.read_text(encoding="utf-8")
    for match in re.finditer(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        # Padded, so that a traceback gives the line in the page.
        yield "\n" * text.count("\n", 0, match.start(1)) + match[1]


PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if any(blocks(page))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, sb, tmp_path, monkeypatch, request):
    sb.add_sample_data()
    monkeypatch.chdir(tmp_path)
    settings = {"BASE_URL": sb.url, "EMAIL": sb.email, "PASSWORD": sb.password, "TOKEN": ""}
    for name, value in (settings | {"WORKSPACE": "Sales", "HUB_URL": sb.hub_url}).items():
        monkeypatch.setenv(f"HEXABASE_{name}", value)
    hx = AsyncHexabase.from_env()
    names = {"hx": hx, "orders": hx.datastore("Shop", "Orders"), "F": F, "sandbox": sb}
    with asyncio.Runner() as runner:
        for block in blocks(page):
            result = eval(compile(block, page, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT), names)
            if inspect.iscoroutine(result):
                runner.run(result)
    for name, test in names.items():
        if name.startswith("test_"):
            test(*map(request.getfixturevalue, inspect.signature(test).parameters))
    assert sb.requests or names["sandbox"].requests
