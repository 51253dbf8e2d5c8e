"""Runs each page's `python` blocks in order, with only the names that the page says it assumes."""

import ast
import asyncio
import inspect
import os
import re

import pytest

from tests.support import ROOT


def blocks(page):
    text = page.read_text(encoding="utf-8")
    for match in re.finditer(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        # Padded, so that a traceback gives the line in the page.
        yield "\n" * text.count("\n", 0, match.start(1)) + match[1]


PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))) if any(blocks(page))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_examples_run(page, sb, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", {k: v for k, v in os.environ.items() if "HEXABASE" not in k})
    names = {}
    if "index.md#run-the-examples" in page.read_text(encoding="utf-8")[:1000]:
        with monkeypatch.context() as patch:
            patch.setattr("hexabase_async.testing.Sandbox", lambda: sb)
            exec(next(blocks(ROOT / "docs" / "index.md")), names)
    with asyncio.Runner() as runner:
        for block in blocks(page):
            result = eval(compile(block, page, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT), names)
            if inspect.iscoroutine(result):
                runner.run(result)
    for name, test in names.items():
        if name.startswith("test_"):
            test(*map(request.getfixturevalue, inspect.signature(test).parameters))
    assert names["sandbox"].requests
    names["sandbox"].close()


def test_the_readme_shows_the_program_that_the_japanese_page_includes():
    program = (ROOT / "docs" / "examples" / "quickstart.py").read_text(encoding="utf-8")
    assert next(blocks(ROOT / "README.md")).lstrip() == program
