"""Hand weights, groups and offsets on to a wrapped model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.utils.metadata_routing import (
    MetadataRequest,
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)

from .._core import Array
from .._input.frames import as_array
from .._input.types import Data
from .._models.prediction.inspection import fit_argument, is_frozen, is_threshold, layers
from .._models.prediction.objectives import lost_by_cloning
from .._models.prediction.offsets import (
    OFFSET_NAMES,
    check_offset_rows,
    offset_name,
    offset_of,
    requested_offsets,
    with_offset,
)
from .._models.prediction.predicting import known_columns
from .._models.prediction.recipe import Recipe
from .warning import warn

# The methods that take the offsets of the rows that they predict.
_PREDICTING = ("predict", "predict_proba", "score")


class WrapperMixin:
    """A mixin that passes weights, groups and offsets on to the wrapped `estimator`."""

    estimator: BaseEstimator
    estimator_: BaseEstimator
    #: The name under which `fit` got an offset; none in an estimator that was stored without it.
    _offsets: tuple[str, ...] = ()
    # In scikit-learn 1.6 a search asks only for these, and not for what the router adds.
    __metadata_request__score: ClassVar = dict.fromkeys(OFFSET_NAMES, True)

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routing of metadata: what `fit` does not name goes to the estimator's.

        An offset that the estimator requests for `fit` is requested for predictions and scores too.
        """
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        router.add(estimator=self.estimator, method_mapping=mapping)
        names = requested_offsets(self.estimator)
        if not names:
            return router
        request = MetadataRequest(owner=type(self).__name__)
        mapping = MethodMapping()
        for method in ("fit", *_PREDICTING):  # A frozen model requests nothing itself.
            mapping.add(caller=method, callee=method)
            for name in names:
                getattr(request, method).add_request(param=name, alias=True)
        return router.add(offset=request, method_mapping=mapping)

    def _recipe(
        self, params: dict[str, object], groups: Data | None, weights: Array | None = None
    ) -> Recipe:
        """Return the `Recipe` for fitting the estimator: the model and its `fit` arguments.

        With metadata routing on, the estimator gets what it requests, and the weights and offsets
        that it takes and has not declined.
        """
        model = self.estimator
        labels = None if groups is None else as_array(groups).ravel()
        if is_frozen(model):
            _warn_of_unused(model, params)
            return Recipe.of(model, params, labels, [])
        _check_copies(model)
        if weights is not None:
            params = params | {"sample_weight": weights}
        # Weights and offsets are for the final predictor, however deeply it is wrapped.
        own = [name for name in ("sample_weight", *OFFSET_NAMES) if params.get(name) is not None]
        if not get_config()["enable_metadata_routing"]:
            params = {fit_argument(model, k) if k in own else k: v for k, v in params.items()}
            weight_names = [] if weights is None else [fit_argument(model, "sample_weight")]
            return Recipe.of(model, params, labels, weight_names)
        requests = get_routing_for_object(model)
        if labels is not None and requests.consumes("fit", ["groups"]):
            params = params | {"groups": labels}
            labels = None
        direct = {name: params[name] for name in own if _is_request_unset(requests, name)}
        others = {name: value for name, value in params.items() if name not in direct}
        routed = process_routing(self, "fit", **others).estimator.fit
        if weights is None:
            weight_names = []
        elif "sample_weight" in direct:
            weight_names = ["sample_weight"]
        else:  # The estimator may have requested the weights under another name.
            weight_names = list(process_routing(self, "fit", sample_weight=weights).estimator.fit)
        return Recipe.of(model, {**routed, **direct}, labels, weight_names)

    def _for_rows(self, X: Data, offset: Mapping[str, object]) -> tuple[BaseEstimator, Data]:
        """Return the fitted model with these rows' offset applied, and X as the model takes it.

        Warn if `fit` had an offset and these rows have none.
        """
        if offset:
            check_offset_rows(offset, X)
        offset_model = with_offset(self.estimator_, offset)
        if self._offsets and offset_model is self.estimator_:
            name = self._offsets[0]
            warn(
                [
                    f"The model was fitted with the offset {name}, and these predictions lack it. "
                    f"Pass these rows' {name} too, or zeros for an exposure of one."
                ]
            )
        return offset_model, known_columns(self.estimator_, X)

    def _predict(self, X: Data, params: Mapping[str, object]) -> Array:
        """Predict with the fitted model; `params` holds an offset or arguments for `predict`."""
        offset = offset_of(self.estimator_, params)
        model, known = self._for_rows(X, offset)
        return model.predict(known, **{k: v for k, v in params.items() if k not in offset})

    def _require_offset(self, X: Data, y: Data, offset: Mapping[str, object]) -> None:
        """Raise a ValueError if `fit` had an offset and none is given, or if it is misaligned."""
        check_offset_rows(offset, X, y)
        if not self._offsets or offset_of(self.estimator_, offset):
            return
        given = self._offsets[0]
        methods = "evaluate or score" if hasattr(self, "evaluate") else "score"
        raise ValueError(
            f"The model was fitted with the offset {given}, without which its predictions are "
            f"wrong. Pass these rows' {given} to {type(self).__name__}'s {methods}. A search "
            "does so with metadata routing on, if the model has "
            f"set_fit_request({offset_name(self.estimator_, given)}=True)."
        )


def _is_request_unset(requests: MetadataRequest | MetadataRouter, name: str) -> bool:
    """Return whether a plain model's `fit` takes `name`, but neither requests nor declines it."""
    return isinstance(requests, MetadataRequest) and requests.fit.requests.get(name, False) is None


def _warn_of_unused(model: BaseEstimator, params: Mapping[str, object]) -> None:
    """Warn of arguments that a frozen model would drop, such as an offset by another name."""
    unused = [k for k, v in params.items() if v is not None and not offset_name(model, k)]
    if unused and isinstance(model, FrozenEstimator):
        warn(
            [
                f"A frozen model is not fitted, so {', '.join(unused)} has no effect. Drop it, or "
                f"pass a booster's offset as {' or '.join(OFFSET_NAMES)}."
            ]
        )


def _check_copies(model: BaseEstimator) -> None:
    """Raise or warn if clones of the model would lack a prefit classifier or its objective."""
    for layer in filter(is_threshold, layers(model)):
        cv = getattr(layer, "cv", None)
        if isinstance(cv, str) and cv == "prefit":
            raise ValueError(
                f"{type(layer).__name__} has cv='prefit', but copies of its classifier are not "
                "fitted. Wrap the classifier in sklearn.frozen.FrozenEstimator."
            )
    for name, value in lost_by_cloning(model).items():
        message = (
            f"This model was loaded with {name}={value}, which copies of it would lack. To check "
            "it as it is, wrap it in sklearn.frozen.FrozenEstimator; to fit it again, call "
            f"set_params({name}={value})."
        )
        if name == "quantile_alpha":  # It has no default, so the copies cannot be fitted at all.
            raise ValueError(message)
        warn([message])
