"""Predictions against the truth, for `Comparison.plot`."""

import math
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..utils.formatting import plain

_PANEL_INCHES = 3.6
# Up to so many values are drawn large, and with their bars.
_FEW = 100


def panels(count: int, ax: Axes | None) -> tuple[Figure, list[Axes]]:
    if ax is not None:
        if count > 1:
            raise ValueError(f"ax is one panel, and there are {count} fields. Name the field too.")
        figure: Any = ax.figure
        return figure, [ax]
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    figure = Figure((_PANEL_INCHES * columns, _PANEL_INCHES * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def draw_parity(
    ax: Axes,
    truth: Float[np.ndarray, " value"],
    prediction: Float[np.ndarray, " value"],
    sigma: Float[np.ndarray, " value"],
    beyond: Bool[np.ndarray, " value"],
    title: str,
) -> None:
    """`beyond` marks the errors of more than twice `sigma`."""
    ax.set(title=plain(title), xlabel="truth", ylabel="prediction")
    if not len(truth):
        ax.text(0.5, 0.5, "no values", ha="center", transform=ax.transAxes)
        return
    few, estimated = len(truth) <= _FEW, not np.isnan(sigma).all()
    style: Any = {"ms": 4} if few else {"ms": 2.5, "alpha": 0.6, "mew": 0}
    for chosen, color, label in ((~beyond, "C0", "within 2σ"), (beyond, "C1", "beyond 2σ")):
        if chosen.any():
            ax.plot(truth[chosen], prediction[chosen], "o", color=color, label=label, **style)
    # Before the bars, so that a wide estimate does not shrink the points into a corner.
    ends = np.array([ax.get_xlim(), ax.get_ylim()])
    limits = ends.min(), ends.max()
    if few and estimated:
        colors = np.where(beyond, "C1", "C0").tolist()
        ax.vlines(truth, prediction - 2 * sigma, prediction + 2 * sigma, colors, lw=0.8)
    ax.plot(limits, limits, color="0.6", lw=0.8, zorder=0)
    ax.set(xlim=limits, ylim=limits)
    ax.locator_params(nbins=5)
    if estimated:
        ax.legend(loc="upper left", frameon=False, handletextpad=0.1, markerscale=1 if few else 2)
