"""Format results for output: numbers, reports as text or HTML, and plain values for JSON."""

from __future__ import annotations

import html
import textwrap
from typing import TypeAlias

import numpy as np

from .._core.weighted_chi2 import WeightedChi2

#: The sections of a report, each as a label and its lines.
Lines: TypeAlias = list[tuple[str, list[str]]]

#: A value that `json.dumps` takes.
Plain: TypeAlias = "dict[str, Plain] | list[Plain] | str | float | None"


def pvalue_phrase(pvalue: float) -> str:
    """Format a p-value to two significant digits, as "p = 0.012" or "p < 1e-300"."""
    return f"p = {pvalue:.2g}" if pvalue > 1e-300 else "p < 1e-300"


def number(x: float) -> str:
    """Format a number to three significant digits, or from 100 up to 1e9 as a whole number."""
    return f"{x:,.0f}" if 100 <= abs(x) < 1e9 else f"{x:.3g}"


def distinct_digits(a: float, b: float, fewest: int) -> int:
    """Return how many significant digits to print so that two numbers clearly differ.

    That is one more than it takes to tell them apart, at least `fewest` and at most 17.
    """
    return next((d for d in range(fewest, 17) if f"{a:.{d - 1}g}" != f"{b:.{d - 1}g}"), 17)


def percent(share: float) -> str:
    """Format a share as a percentage, with up to two decimals if it would round to 0% or 100%."""
    digits = next((d for d in range(3) if 0.5 < share * 10 ** (d + 2) < 10 ** (d + 2) - 0.5), 2)
    return f"{share:,.{digits if 0 < share < 1 else 0}%}"


def as_text(title: str, rows: Lines) -> str:
    """Lay out a report as plain text: the title, then each label beside its wrapped lines."""
    out = [title]
    for label, lines in rows:
        for i, line in enumerate(lines):
            indent = f"  {'' if i else label:<11}"
            out += textwrap.wrap(line, 88, initial_indent=indent, subsequent_indent=" " * 13)
    return "\n".join(out)


def as_html(title: str, rows: Lines) -> str:
    """Lay out a report as an HTML table with one row per label, for notebooks."""
    style = 'style="text-align:left;vertical-align:top;padding:0.15em 1em 0.15em 0"'
    body = "".join(
        f"<tr><th {style}>{label}</th><td {style}>{'<br>'.join(map(html.escape, lines))}</td></tr>"
        for label, lines in rows
    )
    head = f'<tr><th colspan="2" {style}><big>{html.escape(title)}</big></th></tr>'
    return f'<table class="skgof-result"><thead>{head}</thead><tbody>{body}</tbody></table>'


def plain(value: object) -> Plain:
    """Convert a value, recursively, to types that `json.dumps` takes.

    NaN and infinity become None, and an object of an unknown type becomes its string.
    """
    if isinstance(value, WeightedChi2):
        value = {"weights": value.weights, "df": value.df}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if isinstance(value, int | None) else str(value)
