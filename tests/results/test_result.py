import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skgof import BinSearchTest, MultivariateSphericalChi2Test, NormalityTest, RaoRobsonTest


@pytest.mark.parametrize(
    "test",
    [
        NormalityTest(),
        NormalityTest(statistic="omnibus"),
        MultivariateSphericalChi2Test(),
        BinSearchTest(),
    ],
    ids=repr,
)
def test_a_result_is_frozen_and_ready_for_json(test, rng):
    result = test.fit(rng.normal(size=(100, 2))).result_
    loaded = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (loaded["pvalue"], loaded["observed"]) == (result.pvalue, result.observed.tolist())
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 1


def test_column_names_stay_text_in_html(rng):
    frame = pd.DataFrame(
        {"<script>x</script>": rng.permutation([*rng.normal(size=80), *[0.5] * 60])}
    )
    with pytest.warns(UserWarning, match="ties"):
        page = NormalityTest().fit(frame).result_._repr_html_()
    assert "<script>" not in page
    assert page.count("&lt;script&gt;") == 2


def test_the_effect_size_is_unbiased_and_its_interval_covers(rng):
    edges = stats.norm.ppf(np.arange(1, 8) / 8)
    p = np.diff(stats.norm.cdf(edges, 0.15), prepend=0, append=1)
    true = np.sqrt(((p - 1 / 8) ** 2 * 8).sum())
    results = RaoRobsonTest(stats.norm(), n_bins=8).fit(rng.normal(0.15, 1, (1000, 1000))).results_
    assert np.mean([r.effect_size**2 for r in results]) == pytest.approx(true**2, rel=0.06)
    covered = [low <= true <= high for low, high in (r.effect_size_interval for r in results)]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.028)


def test_at_large_n_a_rejection_can_be_negligible(rng):
    x = rng.normal(size=2_000_000)
    result = NormalityTest().fit(x + 0.01 * np.sin(4 * x)).result_
    assert result.pvalue < 1e-100
    assert "(negligible)" in repr(result)
