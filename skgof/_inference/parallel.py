"""joblib tasks that carry scikit-learn's configuration.

scikit-learn's own `Parallel` also swaps the warning filters around each task, which threads that
overlap can leave changed for good.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from sklearn import config_context, get_config

T = TypeVar("T")


def _configured(config: dict[str, object], function: Callable[..., T], *arguments: object) -> T:
    with config_context(**config):
        return function(*arguments)


def configured(function: Callable[..., T]) -> Callable[..., T]:
    """The function under the caller's configuration, wherever it runs."""
    return partial(_configured, get_config(), function)
