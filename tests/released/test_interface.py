"""A program that was written against a release keeps working."""

import json

import pytest
from released import interface


def test_nothing_released_is_removed_or_changed():
    pinned = json.loads(interface.PINNED.read_text())
    assert pinned["skgof.NormalityTest.fit"][:3] == ["X", "y=None", "sample_weight=None"]
    assert interface.broken(pinned, interface.current()) == []


@pytest.mark.parametrize(
    ("function", "kept"),
    [
        (lambda x, k=5, *, alpha=0.05: None, True),
        (lambda x, k=5, new=None, *, other=1, alpha=0.05, **more: None, True),
        (lambda x, k=5, alpha=0.05: None, True),
        (lambda x, k=6, *, alpha=0.05: None, False),
        (lambda x, k=5, *, alpha=0.01: None, False),
        (lambda X, k=5, *, alpha=0.05: None, False),
        (lambda x, new=None, k=5, *, alpha=0.05: None, False),
        (lambda x, *, k=5, alpha=0.05: None, False),
        (lambda x, k=5: None, False),
        (lambda x, k=5, *, alpha=0.05, required: None, False),
        (lambda x, /, k=5, *, alpha=0.05: None, False),
    ],
)
def test_additions_pass_and_changes_fail(function, kept):
    pinned = {"f": ["x", "k=5", "*", "alpha=0.05"]}
    found = {"f": interface.parameters(function), "g": None}
    assert interface.broken(pinned, found) == ([] if kept else ["f"])


def test_a_removed_name_fails():
    assert interface.broken({"f": None}, {}) == ["f"]
