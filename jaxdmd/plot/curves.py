"""A prediction over time."""

import numpy as np
from jaxtyping import ArrayLike, Float
from matplotlib.axes import Axes

from ..model import Model
from ..model.names import channel_labels
from ..utils.checks import require_positive
from ..utils.formatting import plain
from .axes import axes_or_new, point_label

# The length of Matplotlib's colour cycle: more curves could not be told apart.
_MOST_CURVES = 10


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

    ax = axes_or_new(ax)
    for channel, name in enumerate(channel_labels(model)):
        curve = values[:, channel]
        (line,) = ax.plot(times, curve, label=plain(name))
        if band is not None:
            label = f"±{deviations:g}σ" if channel == 0 else None
            low, high = curve - band[:, channel], curve + band[:, channel]
            ax.fill_between(times, low, high, color=line.get_color(), alpha=0.25, lw=0, label=label)
    if true is not None:
        ax.plot(times, true, "k--", lw=0.8)[0].set_label("truth")
    ax.set(xlabel="time", title=point_label(model.param_names, mu))
    ax.legend()
    return ax


def _checked_truth(truth: ArrayLike, shape: tuple[int, ...]) -> Float[np.ndarray, "time channel"]:
    true = np.real(np.asarray(truth))
    if true.shape != shape and (*true.shape, 1) != shape:
        raise ValueError(
            f"truth has shape {true.shape}, but the prediction {shape}. "
            "Give the same times and channels, as (time, channel)."
        )
    return true.reshape(shape)
