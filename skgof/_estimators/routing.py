"""Hand the metadata of `fit` on to a wrapped model."""

from __future__ import annotations

from sklearn import get_config
from sklearn.base import BaseEstimator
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
from .._models.prediction.inspection import weight_argument
from .._models.prediction.recipe import Recipe


class WrapperMixin:
    """For a check whose `estimator` is the model."""

    estimator: BaseEstimator

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routing of metadata: what `fit` does not name goes to the estimator's."""
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(estimator=self.estimator, method_mapping=mapping)

    def _recipe(
        self, params: dict[str, object], groups: Data | None, weights: Array | None = None
    ) -> Recipe:
        """How to fit the estimator. With metadata routing it gets what it asks for, and no more."""
        labels = None if groups is None else as_array(groups).ravel()
        if not get_config()["enable_metadata_routing"]:
            if weights is not None:
                params = params | {weight_argument(self.estimator): weights}
            return Recipe.of(self.estimator, params, labels, weights)
        requests = get_routing_for_object(self.estimator)
        if labels is not None and requests.consumes("fit", ["groups"]):
            params, labels = params | {"groups": labels}, None
        given = {} if weights is None else {"sample_weight": weights}
        direct = given if _is_silent(requests) else {}
        routed = process_routing(self, "fit", **params, **({} if direct else given)).estimator.fit
        return Recipe.of(self.estimator, {**routed, **direct}, labels, weights)


def _is_silent(requests: MetadataRequest | MetadataRouter) -> bool:
    """Whether a plain model takes weights, and neither asks for them nor declines them."""
    return (
        isinstance(requests, MetadataRequest)
        and requests.fit.requests.get("sample_weight", False) is None
    )
