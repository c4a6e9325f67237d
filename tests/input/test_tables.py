"""Frequency tables as pandas makes them."""

import numpy as np
import pandas as pd
import pytest

from skgof import GofWarning, NormalityTest

EDGES = [-np.inf, 20, 30, 40, 50, 60, 70, np.inf]
LABELS = ["<20", "20-29", "30-39", "40-49", "50-59", "60-69", "70+"]


@pytest.fixture
def age(rng):
    return pd.Series(rng.normal(45, 13, 400), name="age")


def statistic(counts, edges=None):
    return NormalityTest(pvalue_method="asymptotic").fit_counts(counts, edges).statistic_


@pytest.mark.parametrize(
    "table",
    [
        lambda age: pd.cut(age, EDGES, labels=LABELS).value_counts(),
        lambda age: pd.cut(age, EDGES, labels=False).value_counts(),
        lambda age: pd.cut(age, EDGES, labels=False).value_counts(sort=False),
        lambda age: (10.0 * pd.cut(age, EDGES, labels=False)).value_counts(ascending=True),
        lambda age: pd.cut(age, EDGES, labels=LABELS).to_frame().value_counts(),
        lambda age: pd.cut(age, EDGES).to_frame().assign(site="a").value_counts(),
        lambda age: pd.Series(np.histogram(age, EDGES)[0], LABELS),
    ],
)
def test_the_index_gives_the_order(table, age):
    assert statistic(table(age), EDGES) == statistic(np.histogram(age, EDGES)[0], EDGES)


@pytest.mark.parametrize(
    "labels", [LABELS, ["tiny", "small", "low", "middle", "high", "large", "huge"]]
)
@pytest.mark.parametrize("arrange", [lambda counts: counts, pd.Series.sort_index])
def test_text_labels_out_of_order(labels, arrange, age):
    counts = arrange(pd.cut(age, EDGES, labels=labels).astype(str).value_counts())
    with pytest.raises(ValueError, match=r"out of order.*counts.loc\[labels\].to_numpy\(\)"):
        statistic(counts, EDGES)
    assert statistic(counts.loc[labels].to_numpy(), EDGES) == statistic(
        np.histogram(age, EDGES)[0], EDGES
    )


def test_row_numbers_are_ambiguous_and_two_variables_are_refused(age):
    counts = np.histogram(age, EDGES)[0]
    with pytest.warns(GofWarning, match="row numbers"):
        assert statistic(pd.Series(counts, [3, 1, 0, 2, 6, 5, 4]), EDGES) == statistic(
            counts, EDGES
        )
    both = pd.DataFrame({"age": pd.cut(age, EDGES), "sex": np.arange(400) % 2}).value_counts()
    with pytest.raises(ValueError, match="several variables"):
        statistic(both)
    assert statistic(both.groupby(level="age", observed=False).sum()) == statistic(counts, EDGES)


@pytest.mark.parametrize("closed", ["both", "right"])
def test_class_limits_meet_half_way(closed):
    counts, left = [12, 45, 80, 95, 60, 25, 8], np.arange(10, 80, 10)
    table = pd.Series(counts, pd.IntervalIndex.from_arrays(left, left + 9, closed=closed))
    assert statistic(table) == statistic(counts, left[1:] - 0.5)
    with pytest.raises(ValueError, match="do not meet"):
        statistic(table.drop(table.index[2]))


@pytest.mark.parametrize("right", [True, False])
def test_the_index_says_which_side_is_closed(right, age):
    x, cells = age.round(), pd.cut(age.round(), EDGES, right=right)
    test = NormalityTest(random_state=0).fit_counts(cells.value_counts())
    assert test.transform(x.to_numpy()).ravel().tolist() == cells.cat.codes.tolist()
    assert test.evaluate(x.to_numpy()).observed.tolist() == test.result_.observed.tolist()


def test_rounded_labels(rng):
    x = pd.Series([9.976, 10.0213, *rng.normal(10, 0.005, 20_000)])  # Widths of 0.00453.
    cells, edges = pd.cut(x, 10, retbins=True)
    labelled = [interval.right for interval in cells.cat.categories[:-1]]
    assert statistic(cells.value_counts(sort=False).to_numpy(), labelled) > 100
    assert statistic(cells.value_counts()) == pytest.approx(statistic(cells.value_counts(), edges))
    cells, edges = pd.qcut(x, 6, retbins=True)
    with pytest.warns(GofWarning, match="retbins=True"):
        statistic(cells.value_counts())
    assert NormalityTest().fit_counts(cells.value_counts(), edges).pvalue_ > 0.001
