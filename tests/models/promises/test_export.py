"""The manual's own function rebuilds every correction from its JSON."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from models.promises.corrections import COLUMNS, EVERY_KIND, of_column, of_kind
from sklearn.ensemble import RandomForestClassifier

from skgof import CorrectedClassifier


@pytest.fixture(scope="module")
def corrected():
    page = (ROOT / "docs" / "deploying.md").read_text("utf-8")
    blocks = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    code = "\n".join(block for block in blocks if re.search(r"def (corrected|parsed)\(", block))
    assert not re.search("skgof|numpy|pandas", code)
    namespace = {}
    exec(code, namespace)
    return namespace["corrected"]


def exported(correction):
    return json.loads(json.dumps(correction.to_dict(), allow_nan=False))


def rows_of(X):
    return [[None if pd.isna(x) else x for x in row] for row in X.astype(object).to_numpy()]


def rebuilt(corrected, correction, predicted, X):
    """In the shape of the predictions, which may leave out the first of two classes."""
    export, table = exported(correction), predicted.reshape(len(X), -1)
    outputs = export["outputs"]
    alone = outputs[0]["classes"] and table.shape[1] == len(outputs)
    found = []
    for own, row in zip(table, rows_of(X), strict=True):
        parts = [[1 - p, p] for p in own] if alone else own.reshape(len(outputs), -1).tolist()
        found.append([part[-1:] if alone else part for part in corrected(export, parts, row)])
    return np.reshape(found, predicted.shape)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_every_kind_of_prediction_is_rebuilt(kind, corrected, rng):
    case, correction = of_kind(kind)
    X = case.X.astype({"shop": object})
    # A few rows are far out, missing or unseen.
    X.loc[rng.choice(len(X), 12), ["a", "b"]] *= 9
    for column, value in (("a", np.nan), ("b", np.nan), ("shop", None), ("shop", "new")):
        X.loc[rng.choice(len(X), 8), column] = value
    expected = correction.apply(case.predicted, X)
    assert not np.allclose(expected, case.predicted)
    found = rebuilt(corrected, correction, case.predicted, X)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_the_kinds_have_every_link_and_every_pair():
    exports = [exported(of_kind(kind)[1]) for kind in EVERY_KIND]
    links = {link for export in exports for link in export["links"]}
    assert links == {"identity", "non-negative", "log", "logit", "share", "softmax", "sorted"}
    types = {
        frozenset(a["type"] for a in t["axes"])
        for e in exports
        for t in e["terms"]
        if t["axes"][1:]
    }
    assert types >= {frozenset(["number"]), frozenset(["number", "level"])}


@pytest.mark.parametrize("name", COLUMNS)
def test_every_type_of_column_is_rebuilt(name, corrected):
    X, correction = of_column(name)
    if name == "zoned dates":
        X = X.assign(c=X["c"].dt.tz_convert("Asia/Tokyo"))
    zeros = np.zeros(len(X))
    found = rebuilt(corrected, correction, zeros, X)
    np.testing.assert_allclose(found, correction.apply(zeros, X), rtol=0, atol=1e-9)


@pytest.mark.slow
def test_a_forest_of_several_outputs_is_rebuilt(corrected):
    case, _ = of_kind("classes")
    X, y = case.X[["a", "b"]], np.column_stack([case.y, case.y == 0])
    model = CorrectedClassifier(RandomForestClassifier(3, random_state=0), cv=2, random_state=0)
    tables = model.fit(X, y).estimator_.predict_proba(X)
    assert all((table == 0).any() for table in tables)
    export = exported(model.correction_)
    assert {term["changes"][0] for term in export["terms"]} == {0, 1}
    found = [
        np.concatenate(corrected(export, [table[i].tolist() for table in tables], row))
        for i, row in enumerate(rows_of(X))
    ]
    np.testing.assert_allclose(found, np.hstack(model.predict_proba(X)), rtol=0, atol=1e-9)


def test_a_table_tells_the_other_levels_from_one_of_that_name():
    entries = of_column("a level (other)")[1].table("c")["c"].tolist()
    assert entries == ["(other)", "a b", "c d", "((other))"]
