"""Upgrade format 1: plain pickles, which name the private classes of their day.

The stand-ins of `skgof/_old_modules.py` receive those classes' attributes, and `upgrade` turns them
into format 2. The pickles also name modules of `_core` and `_estimators`, which cannot move.
"""

from __future__ import annotations

from typing import Any

TAG = "skgof_tag"

State = dict[str, Any]

_RENAMED = {"scheme": "recording", "_cloud": "_seen"}
_CACHED = ("flaw", "_partition")
_TITLES = {"dzhaparidze_nikulin": "Dzhaparidze-Nikulin", "mcculloch": "McCulloch"}


class StandIn:
    """A private object of format 1, as its attributes and the tag that format 2 gives it."""

    tag: str


def upgrade(state: State) -> State:
    """Convert the attributes of an estimator or a result from format 1 to format 2."""
    new = {_RENAMED.get(name, name): _upgraded(value) for name, value in state.items()}
    return _result(new) if "_kind" in new else new


def _upgraded(value: object) -> object:
    """Convert one attribute to format 2, in which a private object is a tagged dict."""
    if type(value) is list:
        return [_upgraded(item) for item in value]
    if not isinstance(value, StandIn):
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
    """Gather the private attributes of a format 1 `GofResult` into the details of format 2."""
    kind = state["_kind"]
    edges = state["edges"]
    codes = state["_layout"]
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
