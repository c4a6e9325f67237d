"""Read a fitted model's monotone constraints, and trace them back to the columns of X.

A Pipeline's steps are not inspected. Rows that differ in one column are sent through them, which
shows the columns of the constrained model that this one moves, and in which direction.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import cast

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator

from ..._core import Array
from ..._core.warning_control import quiet
from ..._input.conversion import is_sparse
from ..._input.features import n_rows
from ..._input.frames import frame_names
from ..._input.types import Data
from ..features import Feature, Ordered
from ..monotonicity import Monotonicity
from .inspection import inner_estimator, innermost, members, parameters, transformed_input
from .predicting import ProbabilityPredictor, known_columns
from .probing import Donor, Probe

# The parameter in scikit-learn, then in XGBoost and LightGBM, then LightGBM's other names for it.
_NAMES = ("monotonic_cst", "monotone_constraints", "monotone_constraint", "mc")
# A numeric feature is traced at this many of its values, from the least to the greatest.
_TRACED_VALUES = 25


class _Untraceable(Exception):
    """Raised when a column reaches a constraint in a way that gives it no direction of its own."""


def _declared(model: object) -> dict[int | str, int]:
    """Return the signs of a model's own monotone constraints, by column position or name."""
    given = parameters(model)
    stated = next((given[name] for name in _NAMES if given.get(name) is not None), ())
    if isinstance(stated, str):
        stated = re.findall(r"-?\d+", stated)
    if not isinstance(stated, Mapping | list | tuple | np.ndarray | pd.Series):
        return {}
    pairs = stated.items() if isinstance(stated, Mapping) else enumerate(stated)
    return {key: int(sign) for key, sign in pairs if int(sign)}


def _is_constrained(model: BaseEstimator) -> bool:
    """Return whether any part of the model has a monotone constraint."""
    parts = [*innermost(model), *parameters(inner_estimator(model), deep=True).values()]
    return any(_declared(part) for part in parts if isinstance(part, BaseEstimator))


def _donors(feature: Feature) -> Array:
    """Pick rows whose values span a feature: in rising order, or one for each level."""
    if not isinstance(feature, Ordered):
        return np.unique(feature.codes, return_index=True)[1]
    x = feature.axis.numbers(feature.read())
    order = np.argsort(x)[: np.count_nonzero(~np.isnan(x))]
    return order[np.linspace(0, len(order) - 1, _TRACED_VALUES).astype(int)]


def _reverses_order(wrapper: BaseEstimator, X: Data) -> bool:
    """Return whether a wrapper transforms its target by a falling function, such as 1 / y."""
    if "inverse_func" not in parameters(wrapper):
        return False
    inside = np.ravel(wrapper.regressor_.predict(X))
    outside = np.ravel(wrapper.predict(X))
    return bool(outside[inside.argmax()] < outside[inside.argmin()])


def _moved_columns(X: Data, n_values: int) -> tuple[list[int], Array]:
    """Find the columns that differ between the `n_values` equal blocks of rows that make up X.

    Returns their positions, and their values (n_values, rows in a block, n_moved).
    """
    columns = np.arange(np.shape(X)[1])
    if is_sparse(X):
        table = sparse.csr_array(cast("sparse.csr_array", X))
        size = table.shape[0] // n_values
        columns = np.unique((table[size:] - table[:-size]).nonzero()[1])
        X = table[:, columns].toarray()
    blocks = np.asarray(X).reshape(n_values, n_rows(X) // n_values, len(columns))
    blocks = np.where(pd.isna(blocks), 0, blocks)
    differs = (blocks != blocks[0]).any((0, 1))
    return columns[differs].tolist(), blocks[..., differs]


def _sign_in(model: BaseEstimator, X: Data, n_values: int, is_ordered: bool) -> int | None:
    """Return the direction in which the model is constrained in the one column that varies in X.

    X is `n_values` blocks of rows that differ only in that column. The result is 1 for rising, -1
    for falling, 0 for a constraint without a direction, and None for a free column. Raises
    `_Untraceable` if the constraint cannot be traced.
    """
    inner = inner_estimator(model)
    X = transformed_input(model, known_columns(model, X))
    # A stack's last model, and a bag's members with their drawn columns, do not see X as it is.
    drawn = getattr(inner, "estimators_features_", ())
    if "final_estimator" in parameters(inner) or any((np.diff(each) != 1).any() for each in drawn):
        raise _Untraceable
    if not (declared := _declared(inner)):
        # An average is constrained only where all its members are.
        signs = {_sign_in(member, X, n_values, is_ordered) for member in members(inner) or []}
        sign = signs.pop() if len(signs) == 1 else None
        return -sign if sign and _reverses_order(inner, X) else sign
    if getattr(inner, "n_features_in_", None) not in (None, np.shape(X)[1]):
        raise _Untraceable  # As for a member of a chain, which also gets the outputs before it.
    moved, blocks = _moved_columns(X, n_values)
    names = frame_names(X) or range(np.shape(X)[1])
    wanted = np.array([declared.get(j, declared.get(str(names[j]), 0)) for j in moved])
    if not wanted.any():
        return None
    if not wanted.all():
        raise _Untraceable
    steps = np.diff(blocks.astype(float), axis=0) * wanted if is_ordered else None
    if steps is None or steps.min() < 0 < steps.max():
        return 0
    return 1 if steps.max() > 0 else -1


def monotonicity_of(
    probe: Probe, features: list[Feature], rows: Array | None
) -> Monotonicity | None:
    """Trace a model's monotone constraints to the features; None if it has no constraint.

    `rows` are the positions in the probe's X of the features' rows, or None for all of X.
    """
    kind = probe.predictor
    # With three or more classes a booster constrains the scores, and not the probabilities.
    many_classes = isinstance(kind, ProbabilityPredictor) and min(map(len, kind.classes)) > 2
    if many_classes or not _is_constrained(probe.model):
        return None
    signs = {}
    untraced = set()
    for feature in features:
        column = feature.axis.column
        places = _donors(feature)
        assert column is not None
        settings = [{column: Donor(row)} for row in (places if rows is None else rows[places])]
        try:
            with quiet(Warning):
                varied = probe.rows_with(settings)
                sign = _sign_in(probe.model, varied, len(settings), isinstance(feature, Ordered))
        except Exception:  # Any step may refuse made-up rows, and the fit must go on.
            untraced.add(column)
            continue
        if sign is not None:
            signs[column] = sign
    return Monotonicity(signs, frozenset(untraced))
