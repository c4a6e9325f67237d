"""How a sample's shape differs from the null's, in words.

A component says that the counts are off, but in coarse cells or under a strong skew its sign need
not be the sample's. So the direction comes from the sample, and a component is quoted if it agrees.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy import special

from .._core import Array
from .._core.marginals import Shape
from .._core.omnibus import Direction
from .diagnosis import Diagnosis
from .formatting import pvalue_phrase
from .layout import Details

if TYPE_CHECKING:
    from .result import GofResult

# What a negative and a positive difference of each order means.
_MEANINGS = {
    1: ("lower values than the fitted {}", "higher values than the fitted {}"),
    2: ("less spread than the fitted {}", "more spread than the fitted {}"),
    3: ("more left-skewed than {}", "more right-skewed than {}"),
    4: ("lighter tails than {}", "heavier tails than {}"),
}
# The orders of the components for skewness and kurtosis.
_SKEWNESS = 3
_KURTOSIS = 4
# A tail is long or short if both its weights are off by this factor, which a Q-Q plot just shows.
_VISIBLE = 1.1
# A component agrees with the sample if the sample is off the same way by this many standard errors.
_LEAST_GAP = 1.0
# What the omnibus test's directions have found, where the sample's moments do not show it.
_DIRECTIONS = {
    "skewness": "the sample is skewed",
    "location": "the mean is off",
    "spread": "the spread is off",
    "Anderson-Darling": "the values are bunched or have gaps, as plot() shows",
    Direction.ZHANG: "the outermost values lie too far out or in, as a Q-Q plot shows",
    "skewed margins": "some columns are skewed",
    "tails of margins": "some columns have heavy or light tails",
    Direction.HEAVY_SHELLS: "too many rows lie far from the mean",
    Direction.LIGHT_SHELLS: "too few rows lie far from the mean",
    Direction.LOPSIDED_SHELLS: "the far rows lie mostly on one side",
    Direction.BENT_PAIR: "two columns are related by a curve or a fan",
    Direction.TWO_MODES: "the rows fall into two groups",
    "covariance": "the columns are correlated or differ in spread",
}

#: Each order's value and p-value.
Components: TypeAlias = dict[int, tuple[float, float]]


def _low_components(diagnosis: Diagnosis, is_held_out: bool) -> Components:
    """Return the value and p-value of each component up to order 4, by order.

    Orders that the estimate absorbs are left out, except orders 1 and 2 of a held-out sample.
    """

    def up_to(highest: int, basis: str) -> Components:
        orders, values, pvalues = diagnosis.components(basis, highest)
        return dict(zip(orders, zip(values, pvalues, strict=True), strict=True))

    free = up_to(4, "projected") if min(diagnosis.orders("projected"), default=5) <= 4 else {}
    # New data can also drift along the parameters, which the projected basis leaves out.
    drift = up_to(2, "lancaster") if is_held_out else {}
    return {order: each for order, each in drift.items() if order not in free} | free


def _remainder_lines(diagnosis: Diagnosis, alpha: float) -> list[str]:
    """Return a line on the misfit beyond order 4 if it is significant, or else no line."""
    free = diagnosis.orders("projected")
    low = [order for order in free if order <= 4]
    if not 0 < len(low) < len(free):
        return []
    rest = diagnosis.remainder(low, "projected")
    figures = f"remainder = {rest.statistic:.3g}, {pvalue_phrase(rest.pvalue)}"
    return [f"misfit of higher order ({figures})"] if rest.pvalue <= alpha else []


def _quote_component(order: int, value: float, pvalue: float) -> str:
    """Format a component and its p-value in parentheses, as " (V3 = 2.9, p = 0.0037)"."""
    return f" (V{order} = {value:.3g}, {pvalue_phrase(pvalue)})"


def _tail_lengths(shape: Shape) -> tuple[int, int]:
    """Classify the lower and the upper tail as long (1), short (-1) or like the null's (0)."""

    def length(weights: Array) -> int:
        if min(weights) > _VISIBLE:
            return 1
        return -1 if max(weights) < 1 / _VISIBLE else 0

    lower, upper = shape.tail_weights
    return length(lower), length(upper)


def _uneven_tails(shape: Shape) -> str:
    """Return words such as "a long upper tail" if the two tails differ, or else ""."""
    lengths = dict(zip(("lower", "upper"), _tail_lengths(shape), strict=True))
    if lengths["lower"] == lengths["upper"]:
        return ""
    sides = sorted(lengths, key=lambda side: -lengths[side])
    return " and ".join(
        f"a {'long' if lengths[side] > 0 else 'short'} {side} tail"
        for side in sides
        if lengths[side]
    )


def _is_borne_out(shape: Shape, order: int) -> bool:
    """Return whether the tails' lengths are consistent with the sign of a moment's misfit.

    A skew needs a tail on its side that is no shorter than the other. Heavy tails need that neither
    is short, and light tails that neither is long. Orders 1 and 2 always pass.
    """
    sign = np.sign(shape.gaps[order - 1])
    lower, upper = _tail_lengths(shape)
    if order == _SKEWNESS:
        return sign * (upper - lower) >= 0
    return order != _KURTOSIS or -sign not in (lower, upper)


def _shape_lines(
    shape: Shape, components: Components, family: str, alpha: float, is_rejected: bool
) -> list[str]:
    """Return phrases on how a sample's location, spread, skew and tails differ from the null's.

    A difference counts if its component is significant and agrees with the sample. After a
    rejection it also counts if the sample's own moment is significantly off.
    """
    lines = []
    uneven = _uneven_tails(shape)
    concerns_tails = False
    for order, gap in enumerate(shape.gaps, 1):
        value, pvalue = components.get(order, (0.0, 1.0))
        agrees = pvalue <= alpha and np.sign(value) * gap > _LEAST_GAP
        is_free = order in components or order >= _SKEWNESS
        if not (agrees or (is_rejected and is_free and 2 * special.ndtr(-abs(gap)) <= alpha)):
            continue
        concerns_tails |= order >= _SKEWNESS
        if not _is_borne_out(shape, order):
            continue
        line = _MEANINGS[order][int(gap > 0)].format(family)
        if agrees:
            line += _quote_component(order, value, pvalue)
        if uneven and order == _SKEWNESS:
            line += f", with {uneven}"
            uneven = ""
        lines.append(line)
    lower, upper = _tail_lengths(shape)
    if concerns_tails and uneven and lower * upper < 0:
        lines.append(uneven)
    # A null that is much too wide leaves the scores peaked, and both their tails short.
    if concerns_tails and lower * upper > 0 and not _is_borne_out(shape, _KURTOSIS):
        lines.append(_MEANINGS[_KURTOSIS][int(upper > 0)].format(family))
    return lines


def of_second_opinion(details: Details, alpha: float) -> str:
    """Describe the misfit that the omnibus test found, which the components need not show."""
    assert details.opinion is not None and details.sketch is not None
    lines = list(details.signs or ())
    if not lines and details.layout.has_moments:
        # Only a null that was not fitted to the sample can miss its location and spread.
        free = {} if details.sketch.null.is_fitted else dict.fromkeys((1, 2), (0.0, 1.0))
        lines = _shape_lines(details.sketch.shape, free, details.family, alpha, True)
    direction = details.opinion.direction
    return "; ".join(lines) or _DIRECTIONS.get(direction, direction)


def findings(result: GofResult, details: Details) -> list[str]:
    """Return the report's lines on misfit in location, spread, skew, tails and higher orders."""
    if details.signs:  # Next to a wrong spread, the higher orders would mislead.
        return list(details.signs)
    diagnosis = details.diagnosis
    alpha = result.alpha
    if diagnosis is None or not details.layout.has_moments:
        return []
    components = _low_components(diagnosis, result.n_train is not None)
    if details.signs is not None:
        components = {order: each for order, each in components.items() if order >= _SKEWNESS}
    if details.sketch is None:  # A result from before format 11 has only its components.
        lines = [
            _MEANINGS[order][int(value > 0)].format(details.family)
            + _quote_component(order, value, pvalue)
            for order, (value, pvalue) in components.items()
            if pvalue <= alpha
        ]
    else:
        lines = _shape_lines(details.sketch.shape, components, details.family, alpha, result.reject)
    return lines + _remainder_lines(diagnosis, alpha)
