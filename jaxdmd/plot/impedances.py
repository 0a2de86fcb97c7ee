"""Nyquist and Bode plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Complex
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..utils.checks import require_positive
from .axes import axes_or_new


def nyquist(impedance: ArrayLike, *, unit: str = "Ω", ax: Axes | None = None, **style: Any) -> Axes:
    """`-Im Z` against `Re Z` on equal scales. `style`, such as `label=`, goes to `Axes.plot`."""
    values = _checked_impedance(impedance)
    ax = axes_or_new(ax)
    ax.plot(values.real, -values.imag, **_visible(style, len(values)))
    ax.set(xlabel=f"Re Z ({unit})", ylabel=f"−Im Z ({unit})")
    ax.set_aspect("equal", adjustable="datalim")
    if "label" in style:
        ax.legend()
    return ax


def bode(
    frequencies: ArrayLike,
    impedance: ArrayLike,
    *,
    unit: str = "Ω",
    ax: Sequence[Axes] | None = None,
    **style: Any,
) -> tuple[Axes, Axes]:
    """Magnitude and phase against frequency in Hz. `ax` is a pair, and so is the result."""
    values, hertz = _checked_impedance(impedance), np.atleast_1d(frequencies)
    require_positive("frequencies", hertz)
    if hertz.shape != values.shape:
        raise ValueError(
            f"frequencies has shape {hertz.shape} and impedance {values.shape}. "
            "Give one impedance a frequency."
        )
    if ax is None:
        ax = list(Figure(layout="constrained").subplots(2, sharex=True))
    if np.shape(np.array(ax, dtype=object)) != (2,):
        raise ValueError("A Bode plot needs two axes. Give ax=(magnitude, phase), or leave it out.")
    magnitude, phase = ax
    style = _visible(style, len(values))
    magnitude.loglog(hertz, np.abs(values), **style)
    phase.semilogx(hertz, np.angle(values, deg=True), **style)
    magnitude.set(xlabel="frequency (Hz)", ylabel=f"|Z| ({unit})")
    phase.set(xlabel="frequency (Hz)", ylabel="phase (°)")
    if "label" in style:
        magnitude.legend()
    return magnitude, phase


def _visible(style: dict[str, Any], points: int) -> dict[str, Any]:
    """A line through one point would not show."""
    return {"marker": "o", **style} if points == 1 else style


def _checked_impedance(impedance: ArrayLike) -> Complex[np.ndarray, " frequency"]:
    values = np.atleast_1d(impedance)
    if values.ndim != 1 or values.dtype.kind not in "fciu":
        raise ValueError(
            f"impedance has shape {values.shape} and type {values.dtype}. Give one vector of "
            "complex numbers, and call again with the same ax for another."
        )
    return values
