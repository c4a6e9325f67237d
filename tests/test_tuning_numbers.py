"""Each numeric constant is in the manual's table of tuning numbers, or is exempt for a reason."""

import ast
import importlib
import re
from collections import Counter

import numpy as np
import pytest
from helpers import ROOT
from tuning_exemptions import EXEMPT_MODULES, EXEMPT_NAMES

PACKAGE = ROOT / "skgof"
TABLE = 'the table "Tuning numbers" in docs/methods.md'
EXEMPTIONS = "tests/tuning_exemptions.py"


def assignments(node):
    """Yield the assignments of a module, also under `if` or `try`, but not in a def or a class."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Assign | ast.AnnAssign):
            yield child
        elif not isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield from assignments(child)


def constants_in(source):
    """Return the upper-case names of a module whose definitions hold a number of their own."""
    names = []
    for node in assignments(ast.parse(source)):
        literals = ast.walk(node.value) if node.value else ()
        if any(isinstance(x, ast.Constant) and type(x.value) in (int, float) for x in literals):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            parts = (x for target in targets for x in ast.walk(target))
            names += [x.id for x in parts if isinstance(x, ast.Name) and x.id.isupper()]
    return names


def is_within(name, prefix):
    return name.startswith(f"{prefix}.")


def lines(names):
    return "".join(f"\n  {name}" for name in sorted(names))


@pytest.fixture(scope="module")
def constants():
    """The full names of the package's numeric constants, such as "_core.cells._FACTOR"."""
    found = set()
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        module = [part for part in parts if part != "__init__"]
        found.update(".".join([*module, name]) for name in constants_in(path.read_text("utf-8")))
    return found


@pytest.fixture(scope="module")
def table():
    """The table's entries, as pairs of a full name and the value that is shown, if any."""
    page = (ROOT / "docs/methods.md").read_text("utf-8")
    section = page.split("\n## Tuning numbers\n")[1].split("\n## ")[0]
    return [
        (f"{module}.{name}", shown)
        for module, entries in re.findall(r"^\| `([\w.]+)` \| (.*?) \|", section, re.MULTILINE)
        for name, shown in re.findall(r"`(\w+)`(?: = ([^;]+))?", entries)
    ]


@pytest.fixture(scope="module")
def exempt_names():
    return [
        f"{module}.{name}"
        for text in EXEMPT_NAMES.values()
        for module, names in re.findall(r"([\w.]+):([^:]*?)(?=[\w.]+:|\Z)", text)
        for name in names.split()
    ]


@pytest.fixture(scope="module")
def prefixes():
    return " ".join(EXEMPT_MODULES.values()).split()


@pytest.fixture(scope="module")
def mentions(constants, table, exempt_names, prefixes):
    """How often each name is listed or exempted."""
    covered = [name for prefix in prefixes for name in constants if is_within(name, prefix)]
    return Counter([*(name for name, _ in table), *exempt_names, *covered])


def test_every_constant_is_listed_or_exempt(constants, mentions):
    if missing := constants - mentions.keys():
        pytest.fail(
            f"These constants are neither listed nor exempt:{lines(missing)}\n"
            "If changing one can change a p-value, beyond numerical tolerance and the random "
            f"stream, add it with its value and its reason to {TABLE}. Otherwise add it to "
            f"EXEMPT_NAMES in {EXEMPTIONS}, under the reason why it cannot."
        )


def test_no_constant_is_entered_twice(mentions):
    if repeated := [name for name, count in mentions.items() if count > 1]:
        pytest.fail(f"Keep one entry of each, in {TABLE} or in {EXEMPTIONS}:{lines(repeated)}")


def test_no_exemption_is_stale(constants, exempt_names, prefixes):
    stale = set(exempt_names) - constants
    stale |= {p for p in prefixes if not any(is_within(name, p) for name in constants)}
    if stale:
        pytest.fail(f"These match no constant; rename or drop them in {EXEMPTIONS}:{lines(stale)}")


def test_no_row_is_stale(constants, table):
    if stale := {name for name, _ in table} - constants:
        pytest.fail(f"These match no constant; rename or drop them in {TABLE}:{lines(stale)}")


def test_the_table_shows_the_values(constants, table):
    """A single number must be shown, to three digits. A longer value may be left out."""
    wrong = []
    for name, shown in table:
        if name not in constants:
            continue
        module, _, attribute = name.rpartition(".")
        value = getattr(importlib.import_module(f"skgof.{module}"), attribute)
        if shown or isinstance(value, int | float):
            numbers = [float(x.replace(",", "")) for x in shown.split(", ") if x]
            if np.ravel(value).tolist() != pytest.approx(numbers, rel=0.005, abs=0):
                wrong.append(f"{name} is {value}, and is shown as {shown or 'nothing'}")
    if wrong:
        pytest.fail(f"Mend these values in {TABLE}:{lines(wrong)}")


def test_constants_are_found_in_every_form():
    source = """
A = -1.5
_B: int = 1 << 4
C, D = leggauss(40)
E = {"mean": f(share=0.5)}
if A:
    F = 2
ALIAS, TEXT, FLAG = A, "3", True
BARE: int
lower = 1
def f():
    LOCAL = 1
"""
    assert constants_in(source) == ["A", "_B", "C", "D", "E", "F"]
