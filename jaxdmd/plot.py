"""Plots of predictions, spectra, modes and impedances.

Each function draws on the axes that it is given and returns them. Without axes it makes a figure
that pyplot does not know of, so nothing needs a display or closing: save it with
`ax.figure.savefig(path)`, or show it in a notebook by ending a cell with `ax.figure`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Complex, Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .dmd import Dynamics
from .model import Model
from .model.arguments import many_points
from .rbf.scaling import natural_scales
from .utils.checks import require_positive, whole_number
from .utils.formatting import plain

__all__ = ["bode", "modes", "nyquist", "prediction", "rates", "spectrum"]

# The length of Matplotlib's colour cycle: more curves could not be told apart.
_MOST_CURVES = 10
_RATE_POINTS = 41
# Of the strongest amplitude at a point.
_WEAKEST_MODE = 1e-3


def prediction(
    model: Model,
    mu: ArrayLike,
    t: ArrayLike,
    *,
    truth: ArrayLike | None = None,
    deviations: float = 2.0,
    ax: Axes | None = None,
) -> Axes:
    """Each channel over time, with its error band. Pick channels with `model.select` first.

    Args:
        truth: `(len(t), channels)`, drawn dashed.
        deviations: half the band's width, in units of `model.error_estimate`; 0 for no band.

    Of complex data the real part is drawn.
    """
    require_positive("deviations", deviations, or_zero=True)
    if model.channels > _MOST_CURVES:
        raise ValueError(
            f"The model has {model.channels} channels, and a plot can tell {_MOST_CURVES} apart. "
            "Pick some first, as in model.select([0, 1])."
        )
    times, values = np.ravel(t), np.real(model.predict(mu, t))
    true = None if truth is None else _checked_truth(truth, values.shape)
    # A model fitted under a JAX transformation was not validated, so it has no estimate.
    banded = deviations > 0 and model.validation is not None
    band = deviations * np.asarray(model.error_estimate(mu, t)) if banded else None

    ax = _axes(ax)
    for channel, name in enumerate(_channel_labels(model)):
        curve = values[:, channel]
        (line,) = ax.plot(times, curve, label=plain(name))
        if band is not None:
            label = f"±{deviations:g}σ" if channel == 0 else None
            low, high = curve - band[:, channel], curve + band[:, channel]
            ax.fill_between(times, low, high, color=line.get_color(), alpha=0.25, lw=0, label=label)
    if true is not None:
        ax.plot(times, true, "k--", lw=0.8)[0].set_label("truth")
    names = model.param_names or ["mu"] * np.size(mu)
    point = ", ".join(f"{name} = {x:g}" for name, x in zip(names, np.ravel(mu), strict=True))
    ax.set(xlabel="time", title=plain(point))
    ax.legend()
    return ax


def spectrum(dynamics: Dynamics, *, continuous: bool = False, ax: Axes | None = None) -> Axes:
    """The eigenvalues and the unit circle; stronger modes are brighter.

    Args:
        dynamics: from `model.spectrum(mu)` or a DMD variant's `fit`.
        continuous: draw growth rate against frequency instead, which spreads out the eigenvalues
            of a finely sampled run.
    """
    _require_dynamics(dynamics)
    eigenvalues = np.asarray(dynamics.eigenvalues)
    ax = _axes(ax)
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
    model: Model, mus: ArrayLike | None = None, *, ax: tuple[Axes, Axes] | None = None
) -> tuple[Axes, Axes]:
    """The frequency and the damping of the modes against a parameter; stronger ones are brighter.

    Args:
        mus: points along which one parameter varies. By default the first that the runs vary goes
            through its range, with the others in the middle of theirs.
        ax: a pair of axes, for the frequency and for the damping, which is minus the growth rate.
    """
    low, high = np.asarray(model.bounds)
    if mus is None:
        points, index = np.tile((low + high) / 2, (_RATE_POINTS, 1)), int(np.argmax(high > low))
        spacing: Any = np.geomspace if _is_logged(model, index) else np.linspace
        points[:, index] = spacing(low[index], high[index], _RATE_POINTS)
    else:
        points = np.asarray(many_points(mus, len(low)))
    if len(varying := np.flatnonzero(np.ptp(points, axis=0))) != 1:
        raise ValueError(f"mus varies {len(varying)} parameters. Give points that vary only one.")
    found = []
    for point in points:
        dynamics = model.spectrum(point)
        values, sizes = np.asarray(dynamics.rates), np.abs(dynamics.amplitudes)
        # A conjugate pair is drawn once, and what is only an error of the fit not at all.
        shown = (sizes > _WEAKEST_MODE * sizes.max()) & (np.asarray(dynamics.eigenvalues) != 0)
        shown &= (values.imag >= 0) | np.iscomplexobj(dynamics.reconstruct(dynamics.start))
        found += [
            (size, point[varying[0]], x)
            for size, x in zip(sizes[shown], values[shown], strict=True)
        ]
    sizes, x, values = map(np.array, zip(*sorted(found, key=lambda row: row[0]), strict=True))
    above, below = Figure(layout="constrained").subplots(2, sharex=True) if ax is None else ax
    for panel, y, label in (
        (above, values.imag / (2 * np.pi), "frequency"),
        (below, -values.real, "damping"),
    ):
        panel.scatter(x, y, s=12, c=np.log(sizes), cmap="viridis")
        panel.set(ylabel=label, xscale="log" if _is_logged(model, varying[0]) else "linear")
    below.set_xlabel(
        plain(model.param_names[varying[0]] if model.param_names else f"mu[{varying[0]}]")
    )
    return above, below


def _is_logged(model: Model, index: int) -> bool:
    return natural_scales(np.asarray(model.params))[index] == "log"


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
    ax = _axes(ax)
    chosen: list[int] = []
    for index in np.flatnonzero(eigenvalues).tolist():
        if len(chosen) < count and not any(_conjugates(dynamics, index, k) for k in chosen):
            chosen.append(index)
    for index in chosen:
        # A mode's phase is arbitrary: turn its largest entry real.
        mode = columns[:, index]
        mode = mode * np.exp(-1j * np.angle(mode[np.argmax(np.abs(mode))]))
        label = f"frequency {dynamics.frequencies[index]:.3g}, "
        label += f"growth {dynamics.rates[index].real:.2g}"
        (line,) = ax.plot(positions, mode.real, label=label)
        if np.abs(mode.imag).max() > 1e-9:
            ax.plot(positions, mode.imag, ":", color=line.get_color())
    ax.set(xlabel="channel" if x is None else "position", ylabel="mode")
    if chosen:
        ax.legend()
    return ax


def nyquist(impedance: ArrayLike, *, unit: str = "Ω", ax: Axes | None = None, **style: Any) -> Axes:
    """`-Im Z` against `Re Z` on equal scales. `style`, such as `label=`, goes to `Axes.plot`."""
    values = _checked_impedance(impedance)
    ax = _axes(ax)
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


def _axes(ax: Axes | None) -> Axes:
    return Figure(layout="constrained").add_subplot() if ax is None else ax


def _visible(style: dict[str, Any], points: int) -> dict[str, Any]:
    """A line through one point would not show."""
    return {"marker": "o", **style} if points == 1 else style


def _channel_labels(model: Model) -> list[str]:
    if model.channel_names:
        return list(model.channel_names)
    # A field of one channel names it; of two such fields the later is the more specific.
    named = {part.start: name for name, part in model.fields.items() if part.stop == part.start + 1}
    return [named.get(channel, f"channel {channel}") for channel in range(model.channels)]


def _conjugates(dynamics: Dynamics, first: int, second: int) -> bool:
    values, columns = np.asarray(dynamics.eigenvalues), np.asarray(dynamics.modes)
    one, other = columns[:, first], columns[:, second]
    parallel = np.isclose(abs(one @ other), np.linalg.norm(one) * np.linalg.norm(other))
    return bool(parallel and np.isclose(values[first], values[second].conj(), rtol=1e-9))


def _checked_truth(truth: ArrayLike, shape: tuple[int, ...]) -> Float[np.ndarray, "time channel"]:
    true = np.real(np.asarray(truth))
    if true.shape != shape and (*true.shape, 1) != shape:
        raise ValueError(
            f"truth has shape {true.shape}, but the prediction {shape}. "
            "Give the same times and channels, as (time, channel)."
        )
    return true.reshape(shape)


def _checked_impedance(impedance: ArrayLike) -> Complex[np.ndarray, " frequency"]:
    values = np.atleast_1d(impedance)
    if values.ndim != 1 or values.dtype.kind not in "fciu":
        raise ValueError(
            f"impedance has shape {values.shape} and type {values.dtype}. Give one vector of "
            "complex numbers, and call again with the same ax for another."
        )
    return values


def _require_dynamics(dynamics: Any) -> None:
    if not isinstance(dynamics, Dynamics):
        raise TypeError(
            f"dynamics is a {type(dynamics).__name__}. Give model.spectrum(mu), or the result of "
            "a DMD variant's fit."
        )
