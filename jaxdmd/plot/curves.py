"""A prediction over time; or a steady one over its channels, or against a parameter."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float
from matplotlib.axes import Axes

from ..model import Model
from ..model.arguments import Points, by_position, many_points
from ..model.blocks import already_warned
from ..model.names import channel_labels, param_labels
from ..utils.checks import require_positive
from ..utils.formatting import plain
from .axes import against_parameter, axes_or_new, point_label, require_model, varied

# The length of Matplotlib's colour cycle: more curves could not be told apart.
_MOST_CURVES = 10


def prediction(
    model: Model,
    mu: Points | None,
    t: ArrayLike | None = None,
    *,
    truth: ArrayLike | None = None,
    deviations: float = 2.0,
    ax: Axes | None = None,
) -> Axes:
    """Up to 10 channels over time, with their error bands. Pick them with `model.select` first.

    A steady model takes no `t`. At one point its fields are drawn over the channels; at points that
    vary one parameter, such as `{"k": np.linspace(1, 2), "h": 5}`, each channel against that.

    Args:
        truth: of the prediction's shape, drawn dashed.
        deviations: half the band's width, in units of `model.error_estimate`; 0 for no band.

    Of complex data the real part is drawn.
    """
    require_model(model)
    require_positive("deviations", deviations, or_zero=True)
    times, names = model._times(t), param_labels(model)
    given = by_position(mu, names, "mu")
    swept = model.steady and (np.ndim(given) > 1 or len(names) == 1 < np.size(given))
    if (swept or not model.steady) and model.channels > _MOST_CURVES:
        raise ValueError(
            f"The model has {model.channels} channels, and a plot can tell {_MOST_CURVES} apart. "
            "Pick some first, as in model.select([0, 1])."
        )
    points = np.asarray(many_points(given, names) if swept else model._point(given).reshape(1, -1))
    index = varied(points, "mu") if swept else None
    values = np.asarray(model.sweep(points) if swept else model.predict(points[0], t)).real
    true = None if truth is None else _checked_truth(truth, values.shape)
    band = None
    # A model fitted under a JAX transformation was not validated, so it has no estimate.
    if deviations > 0 and model.validation is not None:
        with already_warned():
            errors = [model.error_estimate(point, t) for point in points]
        band = deviations * np.reshape(errors, values.shape)

    ax, label = axes_or_new(ax), f"±{deviations:g}σ"
    if model.steady and index is None:
        _over_channels(ax, model, values, band, true, label)
    else:
        x = np.asarray(times) if index is None else points[:, index]
        order = np.argsort(x, kind="stable")
        for channel, name in enumerate(channel_labels(model)):
            own = (order, channel)
            _curve(ax, x[order], values[own], None if band is None else band[own], name, label)
            label = ""
        if true is not None:
            ax.plot(x[order], true[order], "k--", lw=0.8)[0].set_label("truth")
        ax.set_xlabel("time")
    shown = [k for k in range(len(names)) if k != index]
    titles = names if swept else model.param_names
    ax.set_title(point_label(titles and [titles[k] for k in shown], points[0, shown]))
    if index is not None:
        against_parameter(ax, model, index, points[:, index])
    ax.legend()
    return ax


def _over_channels(
    ax: Axes, model: Model, values: np.ndarray, band: Any, true: Any, label: str
) -> None:
    fields, names = model._groups(), channel_labels(model)
    for owner, name in enumerate(fields.names):
        x = np.flatnonzero(fields.owners == owner)
        name = names[x[0]] if len(x) == 1 else name or "prediction"
        _curve(ax, x, values[x], None if band is None else band[x], name, label * (owner == 0))
        if true is not None:
            ax.plot(x, true[x], "k--" if len(x) > 1 else "kx", lw=0.8, label="truth" * (owner == 0))
    if len(fields.names) == len(names):
        ax.set_xticks(range(len(names)), map(plain, names))
    else:
        ax.set_xlabel("channel")


def _curve(ax: Axes, x: np.ndarray, y: np.ndarray, band: Any, name: str, label: str) -> None:
    """A single value would not show as a line, nor its band as an area."""
    (line,) = ax.plot(x, y, marker="o" if len(x) == 1 else None, label=plain(name))
    style: Any = {"color": line.get_color(), "alpha": 0.25, "label": label}
    if band is not None and len(x) == 1:
        ax.vlines(x, y - band, y + band, lw=8, **style)
    elif band is not None:
        ax.fill_between(x, y - band, y + band, lw=0, **style)


def _checked_truth(truth: ArrayLike, shape: tuple[int, ...]) -> Float[np.ndarray, "time channel"]:
    true = np.real(np.asarray(truth))
    if true.shape != shape and (*true.shape, 1) != shape:
        raise ValueError(
            f"truth has shape {true.shape}, but the prediction {shape}. "
            "Give the same times or points and the same channels, with the channels last."
        )
    return true.reshape(shape)
