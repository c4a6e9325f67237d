"""All that knows of format 1: plain pickles, which name the private classes of their day.

Stand-ins for those classes receive the attributes, and `upgrade` turns them into format 2. The
pickles also name the modules of `_core` and `_estimators`: to move one, leave its stand-in here.
"""

from __future__ import annotations

import sys
from types import ModuleType
from typing import Any

from .._core.families import gamma, logarithmic, named

TAG = "skgof_tag"

State = dict[str, Any]

# For each module of `skgof._procedures`, its stored classes and their tags in format 2.
_PRIVATE = {
    "bootstrap": {"Bootstrap": "bootstrap"},
    "censored": {"Censored": "censored"},
    "diagnosis": {"Diagnosis": "diagnosis"},
    "grouped": {"Grouped": "grouped"},
    "multivariate": {"FittedSphere": "fitted rows"},
    "planning": {"Fitted": "fitted column"},
    "raw": {"Raw": "raw"},
    "result": {},
    "rounded": {"Rounded": "rounded"},
    "settings": {"ColumnSettings": "column settings", "SpherizedSettings": "row settings"},
    "sphering": {"Cloud": "running covariance"},
}
_PUBLIC = {"GofResult": "result", "CorrectedModel": "diagnosis", "Remainder": "diagnosis"}
_RENAMED = {"scheme": "recording", "_cloud": "_seen"}
_CACHED = ("flaw", "_partition")
_TITLES = {"dzhaparidze_nikulin": "Dzhaparidze-Nikulin", "mcculloch": "McCulloch"}


class _StandIn:
    tag: str


def install(*public: type) -> None:
    """Let pickle find the old modules, with today's public classes in their old places."""
    package = "skgof._procedures"
    sys.modules[package] = ModuleType(package)
    for name, classes in _PRIVATE.items():
        module = sys.modules[f"{package}.{name}"] = ModuleType(f"{package}.{name}")
        for old, tag in classes.items():
            setattr(module, old, type(old, (_StandIn,), {"tag": tag}))
    for cls in public:
        setattr(sys.modules[f"{package}.{_PUBLIC[cls.__name__]}"], cls.__name__, cls)
    for family in (gamma.Gamma, logarithmic.LogNormal, logarithmic.Weibull):
        setattr(named, family.__name__, family)


def upgrade(state: State) -> State:
    """The attributes of an estimator or a result, as format 2 has them."""
    new = {_RENAMED.get(name, name): _upgraded(value) for name, value in state.items()}
    return _result(new) if "_kind" in new else new


def _upgraded(value: Any) -> object:
    if type(value) is list:
        return [_upgraded(item) for item in value]
    if not isinstance(value, _StandIn):
        return value
    state = upgrade({name: item for name, item in vars(value).items() if name not in _CACHED})
    if value.tag == "fitted rows":
        cells = state["cells"]
        state["cells"] = (
            {TAG: "rectangles", "bins": cells}
            if isinstance(cells, tuple)
            else {TAG: "shells", "k": len(cells), "p": len(state["mean"])}
        )
    return {TAG: value.tag} | state


def _result(state: State) -> State:
    kind, edges, codes = state["_kind"], state["edges"], state["_layout"]
    layout = {TAG: "shell layout" if kind == "radial" else "intervals", "edges": edges}
    if kind == "spread":
        layout = {TAG: "spread layout", "codes": codes}
    elif kind == "rectangular":
        layout = {TAG: "rectangle layout", "codes": codes, "bins": tuple(len(e) - 1 for e in edges)}
    parts = state["_parts"]
    if parts is not None:
        (key, names), *_ = parts.items()
        parts = {TAG: "parts", "key": key, "names": names, "statistics": parts["statistic"]} | {
            "pvalues": parts["pvalue"],
            "strongest": int(parts["strongest"].argmax()),
        }
    name = state["statistic_name"]
    details = {
        TAG: "details",
        "title": _TITLES.get(name, name.title().replace("_", "-")),
        "layout": layout,
        "parts": parts,
    } | {key: state[f"_{key}"] for key in ("family", "null_moments", "diagnosis", "n_compared")}
    return {key: value for key, value in state.items() if key[0] != "_"} | {"_details": details}
