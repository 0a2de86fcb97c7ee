"""Eigenvalues, rates and modes."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..dmd import Dynamics
from ..model import Model
from ..model.arguments import Points, many_points
from ..model.names import param_labels
from ..utils.checks import whole_number
from .axes import against_parameter, axes_or_new, is_logged, require_model, varied

_RATE_POINTS = 41
# Of the strongest amplitude at a point.
_WEAKEST_MODE = 1e-3


def spectrum(dynamics: Dynamics, *, continuous: bool = False, ax: Axes | None = None) -> Axes:
    """The eigenvalues and the unit circle; stronger modes are brighter.

    Args:
        dynamics: from `model.spectrum(mu)` or a DMD variant's `fit`.
        continuous: draw growth rate against frequency instead, which spreads out the eigenvalues
            of a finely sampled run.
    """
    _require_dynamics(dynamics)
    eigenvalues = np.asarray(dynamics.eigenvalues)
    ax = axes_or_new(ax)
    if continuous:
        # An eigenvalue of zero has no finite rate.
        shown = eigenvalues != 0
        x, y = np.asarray(dynamics.frequencies)[shown], np.asarray(dynamics.rates).real[shown]
        ax.axhline(0, color="0.6", lw=0.8)
        ax.set(xlabel="frequency", ylabel="growth rate")
    else:
        x, y, circle = eigenvalues.real, eigenvalues.imag, np.linspace(0, 2 * np.pi, 361)
        ax.plot(np.cos(circle), np.sin(circle), color="0.6", lw=0.8)
        ax.set(xlabel="Re λ", ylabel="Im λ", aspect="equal")
    # The weakest go first, so that they do not cover the strongest.
    order = np.arange(len(x))[::-1]
    ax.scatter(x[order], y[order], s=24, c=np.log1p(order), cmap="viridis_r", zorder=3)
    return ax


def rates(
    model: Model, mus: Points | None = None, *, ax: tuple[Axes, Axes] | None = None
) -> tuple[Axes, Axes]:
    """The frequency and the damping of the modes against a parameter; stronger ones are brighter.

    Args:
        mus: points along which one parameter varies. By default the first that the runs vary goes
            through its range, with the others in the middle of theirs.
        ax: a pair of axes, for the frequency and for the damping, which is minus the growth rate.
    """
    require_model(model)
    model._require_time("rates")
    if not model.params.size:
        raise ValueError("The model has no parameters. Draw plot.spectrum(model.spectrum(None)).")
    low, high = np.asarray(model.bounds)
    if mus is None:
        points, index = np.tile((low + high) / 2, (_RATE_POINTS, 1)), int(np.argmax(high > low))
        spacing: Any = np.geomspace if is_logged(model, index) else np.linspace
        points[:, index] = spacing(low[index], high[index], _RATE_POINTS)
    else:
        points = np.asarray(many_points(mus, param_labels(model)))
    index, found = varied(points, "mus"), []
    for point in points:
        dynamics = model.spectrum(point)
        values, sizes = np.asarray(dynamics.rates), np.abs(dynamics.amplitudes)
        # A conjugate pair is drawn once, and what is only an error of the fit not at all.
        shown = (sizes > _WEAKEST_MODE * sizes.max()) & (np.asarray(dynamics.eigenvalues) != 0)
        shown &= (values.imag >= 0) | np.iscomplexobj(dynamics.reconstruct(dynamics.start))
        found += [
            (size, point[index], x) for size, x in zip(sizes[shown], values[shown], strict=True)
        ]
    sizes, x, values = map(np.array, zip(*sorted(found, key=lambda row: row[0]), strict=True))
    above, below = Figure(layout="constrained").subplots(2, sharex=True) if ax is None else ax
    for panel, y, label in (
        (above, values.imag / (2 * np.pi), "frequency"),
        (below, -values.real, "damping"),
    ):
        panel.scatter(x, y, s=12, c=np.log(sizes), cmap="viridis")
        panel.set_ylabel(label)
        against_parameter(panel, model, index, points[:, index])
    above.set_xlabel("")
    return above, below


def modes(
    dynamics: Dynamics, count: int = 4, *, x: ArrayLike | None = None, ax: Axes | None = None
) -> Axes:
    """The `count` strongest modes over the channels, or over their positions `x`.

    Real parts are solid and imaginary parts dotted. A conjugate pair counts once. For one field,
    pass `model.select(name).spectrum(mu)`.
    """
    _require_dynamics(dynamics)
    count = whole_number("count", count)
    columns, eigenvalues = np.asarray(dynamics.modes), np.asarray(dynamics.eigenvalues)
    positions = np.arange(len(columns)) if x is None else np.asarray(x)
    if positions.shape != (len(columns),):
        raise ValueError(
            f"x has shape {positions.shape}, but the modes have {len(columns)} channels. "
            "Give one position a channel."
        )
    ax = axes_or_new(ax)
    chosen: list[int] = []
    for index in np.flatnonzero(eigenvalues).tolist():
        if len(chosen) < count and not any(_conjugates(dynamics, index, k) for k in chosen):
            chosen.append(index)
    for index in chosen:
        # A mode's phase is arbitrary: turn its largest entry real.
        mode = columns[:, index]
        mode = mode * np.exp(-1j * np.angle(mode[np.argmax(np.abs(np.nan_to_num(mode)))]))
        label = f"frequency {dynamics.frequencies[index]:.3g}, "
        label += f"growth {dynamics.rates[index].real:.2g}"
        (line,) = ax.plot(positions, mode.real, label=label)
        if (np.abs(mode.imag) > 1e-9).any():
            ax.plot(positions, mode.imag, ":", color=line.get_color())
    ax.set(xlabel="channel" if x is None else "position", ylabel="mode")
    if chosen:
        ax.legend()
    return ax


def _conjugates(dynamics: Dynamics, first: int, second: int) -> bool:
    values, columns = np.asarray(dynamics.eigenvalues), np.asarray(dynamics.modes)
    one, other = np.nan_to_num(columns[:, [first, second]].T)
    parallel = np.isclose(abs(one @ other), np.linalg.norm(one) * np.linalg.norm(other))
    return bool(parallel and np.isclose(values[first], values[second].conj(), rtol=1e-9))


def _require_dynamics(dynamics: Any) -> None:
    if not isinstance(dynamics, Dynamics):
        raise TypeError(
            f"dynamics is a {type(dynamics).__name__}. Give model.spectrum(mu), or the result of "
            "a DMD variant's fit."
        )
