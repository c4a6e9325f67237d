"""The model check gives the results that it was released with."""

import json

import pytest
from released import checks

RELEASED = json.loads(checks.PATH.read_text())


@pytest.mark.parametrize("name", checks.CASES)
def test_a_seeded_check_keeps_its_results(name):
    today, released = checks.record(name), RELEASED[name]
    # Single precision differs between processors, and may move one resample past the data.
    assert today["pvalues"] == pytest.approx(released["pvalues"], abs=1.01 / 200)
    assert today["statistic"] == pytest.approx(released["statistic"], rel=1e-4)
    # That release's gain took no account of far rows, and its correction was not shrunk.
    low, high = today["gain interval"]
    assert low <= released["gain"] <= high
    assert today["gain"] == pytest.approx(released["gain"], rel=0.05)
    for new, old in zip(today["findings"], released["findings"], strict=True):
        *_, lower, upper, _ = old
        assert new[:2] == old[:2]
        if not lower < 0 < upper:  # Or else it is now shown in another way.
            assert (new[2], new[3:]) == (old[2], pytest.approx(old[3:], rel=1e-4))
