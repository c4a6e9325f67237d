"""The four-panel picture of a regressor's residuals, from a `ResidualTest`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from sklearn.base import BaseEstimator

from .._core import Array
from .._core.warning_control import quiet
from .._estimators.base import nulls_of
from .._estimators.nesting import last_step
from .._estimators.residual import ResidualTest
from .._estimators.search import plain_test
from .._estimators.univariate import RaoRobsonTest, UnivariateTest
from .._input import params
from .._results.report import pvalue_text, title
from .._results.result import details_of
from ..exceptions import GofWarning
from ._base import BLUE, ORANGE, Display, heading, legend, literal, undrawn
from ._components import ComponentsDisplay
from ._quantiles import draw_quantiles, order_levels, thinned
from ._rootogram import RootogramDisplay

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False)
class ResidualDisplay(Display):
    """Four panels, kept in `axes_`: rootogram, Q-Q plot, residuals by prediction, components.

    The Q-Q band is pointwise at 95%, and is a little wide when parameters are estimated. Of more
    than 5,000 residuals the extreme ones and an even selection of the others are drawn.

    Parameters
    ----------
    residuals, predictions : ndarray of shape (n,)
        One output's residuals and predictions.
    quantiles : ndarray of shape (3, n)
        The 2.5%, 50% and 97.5% points of each order statistic under the null.
    rootogram : RootogramDisplay
        The first panel.
    components : ComponentsDisplay
        The last panel.
    spread_title : str
        The caption of the residuals by prediction.
    name : str
        What the axes call a residual; it names the output.
    """

    residuals: Array
    predictions: Array
    quantiles: Array
    rootogram: RootogramDisplay
    components: ComponentsDisplay
    spread_title: str = ""
    name: str = "residual"

    _size = (11.0, 7.6)

    @classmethod
    def from_estimator(
        cls, estimator: BaseEstimator, *, output: int = 0, ax: Axes | None = None
    ) -> ResidualDisplay:
        """Draw the out-of-fold residuals of a fitted `ResidualTest`.

        Parameters
        ----------
        estimator : fitted ResidualTest, or Pipeline that ends in one
            The check.
        output : int, default=0
            Which of several outputs to draw. After a multivariate test, the caption has that
            test's p-value, and the cells and components are those of ``RaoRobsonTest()``.
        ax : matplotlib Axes, optional
            The area to split into panels; a new figure by default.

        Returns
        -------
        ResidualDisplay
            With `ax_`, `axes_` and `figure_`.
        """
        check = last_step(estimator)
        if not isinstance(check, ResidualTest):
            raise ValueError(f"ResidualDisplay needs a ResidualTest, not {type(check).__name__}.")
        n = len(check.residuals_)
        all_residuals = check.residuals_.reshape(n, -1)
        k = all_residuals.shape[1]
        output = params.integer("output", output, -k, k - 1) % k
        residuals = all_residuals[:, output]
        predictions = check.predictions_.reshape(n, -1)[:, output]
        column = (check._names or range(k))[output] if k > 1 else None
        shown = check._target_name if column is None else column
        name = "residual" if shown is None else literal(f"residual of output {shown!r}")
        test = plain_test(check.test_)
        if isinstance(test, UnivariateTest):
            null = nulls_of(test)[output]
            verdict = heading(null.result)
        else:
            with quiet(GofWarning):  # Only its cells are drawn, and not its verdict.
                (null,) = nulls_of(RaoRobsonTest(random_state=0).fit(residuals))
            joint = check.result_
            verdict = f"Joint {title(joint, details_of(joint))}: p = {pvalue_text(joint)}"
        family = null.recording.family
        levels = order_levels(n)
        quantiles = family.backward(family.rescale(family.ppf(levels, null.theta[:-2]), null.theta))

        spread = next((each for each in check._spreads if each.column == column), None)
        caption = (
            "No spread check" if spread is None else f"Spread check: p = {pvalue_text(spread)}"
        )
        rootogram = replace(undrawn(RootogramDisplay, null.result), title=verdict, xlabel=name)
        basis = "projected" if len(null.cells) > 3 else "lancaster"
        components = replace(
            undrawn(ComponentsDisplay, null.result, basis=basis), title="Components"
        )
        return cls(residuals, predictions, quantiles, rootogram, components, caption, name).plot(ax)

    def _draw(self, ax: Axes) -> None:
        first, second, third, fourth = self._panels(2, 2, 4)
        self.rootogram.plot(first)
        self.components.plot(fourth)

        draw_quantiles(second, self.residuals, self.quantiles, "residual")
        second.set_ylabel(f"sorted {self.name}")

        shown, words = thinned(self.predictions, self.residuals)
        points = self.predictions[shown], self.residuals[shown]
        third.plot(*points, ".", color=BLUE, alpha=0.5, label=f"residuals{words}")
        third.axhline(0, color="black", linewidth=0.7)
        slices = np.array_split(
            np.argsort(self.predictions), np.clip(len(self.residuals) // 20, 2, 20)
        )
        trend = np.array([[self.predictions[s].mean(), self.residuals[s].mean()] for s in slices])
        third.plot(*trend.T, color=ORANGE, linewidth=2, label="their mean")
        third.set(xlabel="out-of-fold prediction", ylabel=self.name, title=self.spread_title)
        legend(third, 1 if words else 2)
