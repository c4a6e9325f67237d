"""What a message says of a table whose covariance is singular."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

from .._core.cautions import listed
from .._core.dependence import Dependence
from .._input.rows import label, plain_name

# So many columns get a reason, which keeps the message to a few lines. The list is always whole.
_MOST_EXPLAINED = 8


def _reason(dependence: Dependence, names: Sequence[Hashable]) -> str:
    # The columns that stay are not quoted, so that they cannot be taken for those to drop.
    others = [plain_name(names[i]) for i in dependence.others]
    partners = listed(name if isinstance(name, str) else f"column {name}" for name in others)
    hidden = "" if dependence.exact else ", but for rounding"
    return f"The values of {label(names[dependence.column])} are collinear with {partners}{hidden}."


def what_to_drop(
    names: Sequence[Hashable], constants: Mapping[int, float], dependences: Sequence[Dependence]
) -> str:
    """All the columns to drop, and why. `constants` maps positions to values."""
    which = "the columns"
    if len(set(names)) < len(names):
        which = "the columns at the positions"
        names = range(len(names))
    reasons = {
        i: f"The values of {label(names[i])} are constant (all {value:g})."
        for i, value in constants.items()
    }
    reasons |= {each.column: _reason(each, names) for each in dependences}
    dropped = sorted(reasons)
    sentences = [reasons[i] for i in dropped[:_MOST_EXPLAINED]]
    if len(dropped) > _MOST_EXPLAINED:
        sentences.append(f"{len(dropped) - _MOST_EXPLAINED:,} more are constant or collinear.")
    remedy = f"Drop {which} {[plain_name(names[i]) for i in dropped]}."
    if len(dropped) == len(names):
        remedy = "No column varies, so pass other rows."
    return " ".join([remedy, *sentences])
