"""Hand the metadata of `fit` on to a wrapped model."""

from __future__ import annotations

from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)

from .._input.types import Data
from .._models.prediction.inspection import splits_by_group


class WrapperMixin:
    """For a check whose `estimator` is the model."""

    estimator: BaseEstimator

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routing of metadata: what `fit` does not name goes to the estimator's."""
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(estimator=self.estimator, method_mapping=mapping)

    def _routed(self, params: dict[str, object], groups: Data | None) -> dict[str, object]:
        """The estimator's arguments. It gets the groups too if it splits by them itself."""
        if get_config()["enable_metadata_routing"]:
            params = dict(process_routing(self, "fit", **params).estimator.fit)
            wanted = get_routing_for_object(self.estimator).consumes("fit", ["groups"])
        else:
            wanted = splits_by_group(self.estimator)
        return params | ({"groups": groups} if wanted and groups is not None else {})
