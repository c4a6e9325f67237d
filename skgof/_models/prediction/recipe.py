"""Fit a model with its arguments, and hand the groups to any splitter inside it."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import BaseCrossValidator
from sklearn.multiclass import OneVsOneClassifier
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from ..._core import Array
from ..._input.features import n_rows
from ..._input.frames import take
from ..._input.types import Data
from .inspection import is_frozen, is_search, parameters
from .offsets import offset_of


def _needs_groups(cv: object) -> bool:
    """Return whether a `cv` parameter is a splitter that needs groups, such as `GroupKFold`."""
    asks = hasattr(cv, "split") and get_routing_for_object(cv).consumes("split", ["groups"])
    return bool(asks) or "Group" in type(cv).__name__


def _group_splitters(model: BaseEstimator) -> Iterator[tuple[list[str], list[BaseEstimator]]]:
    """Yield the place of each splitter in the model that needs groups, outside frozen parts.

    A place is the parameter names that lead to the splitter's estimator, and the estimators along
    that path, from the model itself to the splitter's.
    """
    parts = {"": model, **parameters(model, deep=True)}
    for path, value in parts.items():
        *names, last = path.split("__")
        if last == "cv" and _needs_groups(value):
            owners = [parts["__".join(names[:i])] for i in range(len(names) + 1)]
            if not any(isinstance(owner, FrozenEstimator) for owner in owners):
                yield names, owners


def splits_by_groups(model: BaseEstimator) -> bool:
    """Return whether the model, or anything inside it, has a splitter that needs groups."""
    return any(True for _ in _group_splitters(model))


def _draws_rows(model: BaseEstimator) -> bool:
    """Return whether a wrapper fits its inner models to subsets of the rows."""
    draws = parameters(model).keys() & {"cv", "max_samples", "min_samples"}
    return bool(draws) or isinstance(model, OneVsOneClassifier)


def _groups_argument(names: list[str], owners: list[BaseEstimator]) -> str | None:
    """Return the name of the `fit` argument that takes groups to a nested splitter, or None.

    `names` and `owners` are a splitter's place, as `_group_splitters` yields it.
    """
    if get_config()["enable_metadata_routing"]:  # Arguments then go only where they are routed.
        return None
    *outer, owner = owners
    takes = is_search(owner) or "groups" in inspect.signature(owner.fit).parameters
    takes = takes or type(owner).__name__ == "RFECV"
    if not takes or not all(isinstance(each, Pipeline) or is_search(each) for each in outer):
        return None
    steps = [name for name, each in zip(names, outer, strict=True) if isinstance(each, Pipeline)]
    # A search keeps an argument that is plainly called `groups` for itself.
    return "__".join([*steps, "groups"]) if steps or not outer else None


def _is_per_row(value: object, n: int) -> bool:
    """Return whether a `fit` argument is an array or a list with an entry for each of n rows."""
    sized = isinstance(value, list | pd.Series) or bool(getattr(value, "shape", ()))
    return sized and n_rows(value) == n


@dataclass(frozen=True, eq=False)
class Recipe:
    """An estimator with all that is needed to fit copies of it, to all the rows or to some."""

    estimator: BaseEstimator
    #: The arguments of its `fit`.
    params: dict[str, object]
    #: The names of the arguments that hold the user's weights.
    weight_names: list[str]
    #: The splitters that need groups and that no argument reaches, by their parameters' names.
    splitters: dict[str, BaseCrossValidator]
    #: The groups for those splitters.
    groups: Array | None

    @classmethod
    def of(
        cls,
        estimator: BaseEstimator,
        params: dict[str, object],
        groups: Array | None,
        weight_names: list[str],
    ) -> Recipe:
        """Make the recipe, and arrange for the groups to reach each splitter that needs them.

        `weight_names` are the keys of `params` that hold the rows' weights.
        """
        params = dict(params)
        splitters = {}
        places = () if groups is None else _group_splitters(estimator)
        for names, owners in places:
            if argument := _groups_argument(names, owners):
                params.setdefault(argument, groups)
            elif not any(map(_draws_rows, owners[:-1])):
                splitters["__".join([*names, "cv"])] = owners[-1].cv
            else:
                raise ValueError(
                    f"The groups cannot reach the splitter of {type(owners[-1]).__name__}, which "
                    "gets only some of the rows. Call sklearn.set_config(enable_metadata_routing="
                    "True), or give it a splitter that needs no groups."
                )
        return cls(estimator, params, weight_names, splitters, groups)

    @property
    def offsets(self) -> dict[str, object]:
        """The `fit` arguments that are offsets, which the predictions need too."""
        return offset_of(self.estimator, self.params)

    def of_rows(self, rows: Array, n: int, frequencies: Array | None) -> Recipe:
        """Return the recipe for a subset of the n rows, with the per-row arguments cut to it.

        The `frequencies` of the subset's rows, if given, replace the weights.
        """
        params = {k: take(v, rows) if _is_per_row(v, n) else v for k, v in self.params.items()}
        if frequencies is not None:
            params |= dict.fromkeys(self.weight_names, frequencies)
        return replace(
            self, params=params, groups=None if self.groups is None else self.groups[rows]
        )

    def fit(self, X: Data, y: Data) -> BaseEstimator:
        """Fit a clone of the estimator, and return it."""
        model = clone(self.estimator)
        unused = self.offsets if is_frozen(model) else {}
        params = {name: value for name, value in self.params.items() if name not in unused}
        if not self.splitters:
            return model.fit(X, y, **params)
        # Stacks, calibrators and the like take no groups, but they do take the splits themselves.
        splits = {name: list(cv.split(X, y, self.groups)) for name, cv in self.splitters.items()}
        return model.set_params(**splits).fit(X, y, **params).set_params(**self.splitters)
