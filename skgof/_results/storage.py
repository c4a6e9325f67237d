"""The stored form of estimators and results: a versioned state of tagged fields.

A private object is stored as a dict of its fields under a tag. Tags and field names are the
format, so private classes may move and be renamed freely. To add or change a field, raise `FORMAT`
and the version, give the field a default or migrate the older state, and write fixtures
(tests/released). A public class is pickled under the path of its module, which must therefore stay.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

from .._core.cells import Cells
from .._core.estimation.starts import ScipyFamily
from .._core.families import dispersed, specified
from .._core.families.discrete import GenericDiscrete
from .._core.families.generic import Circular, Generic
from .._core.families.resolving import NAMED, WITH_SCORES, by_name, own_name
from .._core.geometry import Geometry, Partition, Table
from .._core.grid import Grid, UnevenGrid
from .._core.marginals import DistanceMarginal, ValueMarginal
from .._core.moments import Moments
from .._core.omnibus_table import TabulatedDistribution
from .._core.serial import Autoregression
from .._version import __version__
from . import format1

FORMAT = 13
# The keys of a state's format, of the version that wrote it, and of a private object's tag.
_FORMAT_KEY = "skgof_format"
_VERSION_KEY = "skgof_version"
_TAG = format1.TAG

T = TypeVar("T", bound=type)
State = dict[str, Any]

_CLASSES: dict[str, type] = {
    "autoregression": Autoregression,
    "cells": Cells,
    "geometry": Geometry,
    "grid": Grid,
    "uneven grid": UnevenGrid,
    "distance marginal": DistanceMarginal,
    "value marginal": ValueMarginal,
    "moments": Moments,
    "partition": Partition,
    "table": Table,
    "tabulated law": TabulatedDistribution,
    "generic family": Generic,
    "circular family": Circular,
    "specified law": specified.Specified,
    "specified discrete law": specified.SpecifiedDiscrete,
    "discrete family": GenericDiscrete,
    "negative binomial family": dispersed.NegativeBinomial,
    "zero-inflated family": dispersed.ZeroInflated,
    "zero-truncated family": dispersed.ZeroTruncated,
    "beta-binomial family": dispersed.BetaBinomial,
    **{f"{name} family": family for name, family in NAMED.items()},
    **{f"analytic {name} family": family for name, family in WITH_SCORES.items()},
}
#: By tag, the fields that formats up to 12 stored under other names.
_RENAMED_FIELDS = {
    "specified law": {"law": "distribution"},
    "specified discrete law": {"law": "distribution"},
    "check details": {"claim": "assumption", "claimed": "assumed_checks"},
}
_TAGS = {cls: tag for tag, cls in _CLASSES.items()}


def stored(tag: str) -> Callable[[T], T]:
    """Let a dataclass be part of a stored state. A released tag never changes."""

    def register(cls: T) -> T:
        _CLASSES[tag] = cls
        _TAGS[cls] = tag
        return cls

    return register


class _UnknownTagError(Exception):
    """A stored state holds a kind of object that this version does not have."""


def _encode(value: Any, done: dict[int, State]) -> object:
    """Replace each private object within a value by a tagged dict of its fields.

    `done` holds the objects that are encoded already, so that a shared one stays shared.
    """
    if type(value) in (list, tuple):
        return type(value)(_encode(item, done) for item in value)
    if type(value) is dict:
        return {key: _encode(item, done) for key, item in value.items()}
    if type(value) not in _TAGS:
        # The name of one of scipy's own families outlasts its pickled innards.
        name = own_name(value) if isinstance(value, ScipyFamily) else None
        return value if name is None else {_TAG: "scipy", "name": name}
    # Thousands of results may share one table of resamples, and it is stored once.
    if id(value) not in done:
        encoded = {field.name: _encode(getattr(value, field.name), done) for field in fields(value)}
        done[id(value)] = {_TAG: _TAGS[type(value)]} | encoded
    return done[id(value)]


def _decode(value: Any, done: dict[int, object]) -> object:
    """Rebuild the private objects within a stored value from their tagged dicts."""
    if type(value) in (list, tuple):
        return type(value)(_decode(item, done) for item in value)
    if type(value) is not dict:
        return value
    if id(value) not in done:
        decoded: State = {key: _decode(item, done) for key, item in value.items()}
        tag = decoded.pop(_TAG, None)
        if tag == "scipy":
            done[id(value)] = by_name(decoded["name"])
        elif tag is not None and tag not in _CLASSES:
            raise _UnknownTagError(tag)
        elif tag is None:
            done[id(value)] = decoded
        else:
            renamed = _RENAMED_FIELDS.get(tag, {})
            arguments = {renamed.get(name, name): item for name, item in decoded.items()}
            done[id(value)] = _CLASSES[tag](**arguments)
    return done[id(value)]


def _upgrade_error(state: State, reason: str) -> ValueError:
    """Make the error for a state that is too new, naming its version and the installed one."""
    stored_by = state.get(_VERSION_KEY, "unknown")
    return ValueError(
        f"This object was stored by a later version of skgof ({stored_by}) than the installed one "
        f"({__version__}): it {reason}. Upgrade skgof to {stored_by} or later to load it."
    )


def store(attributes: State) -> State:
    """Encode an object's attributes for pickling, with the format and the version of skgof."""
    done: dict[int, State] = {}
    encoded = {name: _encode(value, done) for name, value in attributes.items()}
    return {_FORMAT_KEY: FORMAT, _VERSION_KEY: __version__} | encoded


def restore(state: State) -> State:
    """Decode the attributes of an object that this release or an earlier one stored."""
    if _FORMAT_KEY not in state:
        state = format1.upgrade(state)
    elif state[_FORMAT_KEY] > FORMAT:
        reason = f"has format {state[_FORMAT_KEY]}, and this version reads up to {FORMAT}"
        raise _upgrade_error(state, reason)
    done: dict[int, object] = {}
    names = [name for name in state if name not in (_FORMAT_KEY, _VERSION_KEY)]
    try:
        return {name: _decode(state[name], done) for name in names}
    except _UnknownTagError as tag:
        raise _upgrade_error(state, f"holds a '{tag}', which this version does not know") from None


class Stored:
    """A mixin that pickles an object as a versioned state. It must precede `BaseEstimator`."""

    def __getstate__(self) -> State:
        inherited = getattr(super(), "__getstate__", None)
        return store(inherited() if inherited else vars(self))

    def __setstate__(self, state: State) -> None:
        getattr(super(), "__setstate__", vars(self).update)(restore(state))
