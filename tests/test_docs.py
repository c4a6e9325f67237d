"""The code in the README, the manual, the docstrings and the examples runs."""

import doctest
import importlib
import pkgutil
import re
import runpy

import pytest
from helpers import ROOT

import skgof

MODULES = ["skgof", *(module.name for module in pkgutil.walk_packages(skgof.__path__, "skgof."))]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_docstrings():
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(outcome.failed for outcome in outcomes) == 0
    assert sum(outcome.attempted for outcome in outcomes) > 0


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_pages(page, figures, capsys):
    """A page's blocks share a namespace, and a text block right after one is its output."""
    namespace = {}
    blocks = r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?"
    for code, output in re.findall(blocks, page.read_text("utf-8"), re.DOTALL):
        if "distributed" in code:
            pytest.importorskip("distributed")
        exec(code, namespace)
        assert capsys.readouterr().out == output


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_examples(script, figures):
    if "dask" in script.stem:
        pytest.importorskip("distributed")
    runpy.run_path(str(script))
    assert figures.get_fignums()
