"""From a user's distributions or samples of the parameters to points."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ..model import Model
from ..model.arguments import many_points
from ..model.names import param_labels
from ..utils.formatting import percent, told_apart
from ..utils.warnings import ExtrapolationWarning, warn
from .box import box_of
from .timing import rounding, share_ended

Quantile = Callable[[np.ndarray], np.ndarray]


def marginals(model: Model, inputs: Any) -> list[Quantile] | None:
    """The quantile function of each parameter; None if `inputs` is an array of joint samples."""
    names, box = param_labels(model), box_of(model)
    if inputs is None:
        entries = [None] * len(names)
    elif isinstance(inputs, Mapping):
        entries = _by_name(inputs, names, box.free)
    elif _quantile_method(inputs):
        entries = [inputs]
    elif isinstance(inputs, list | tuple) and any(x is None or _quantile_method(x) for x in inputs):
        entries = list(inputs)
    elif hasattr(inputs, "rvs"):
        raise ValueError(
            "inputs is a joint distribution, with no quantile function. Give its samples, "
            "inputs.rvs(4096), or one distribution a parameter."
        )
    else:
        return None
    if len(entries) != len(names):
        raise ValueError(
            f"inputs has {len(entries)} distribution(s), but the model has {len(names)} "
            f"parameter(s). Give one for each of {', '.join(names)}."
        )
    return [_marginal(*row) for row in zip(names, entries, box.low, box.high, strict=True)]


def draw(
    quantiles: list[Quantile], unit: Float[np.ndarray, "point param"]
) -> Float[np.ndarray, "point param"]:
    return np.column_stack([f(u) for f, u in zip(quantiles, unit.T, strict=True)]).astype(float)


def joint_samples(model: Model, inputs: Any) -> Float[np.ndarray, "point param"]:
    points = np.asarray(many_points(inputs, param_labels(model)))
    if len(points) < 2:
        raise ValueError(f"inputs has {len(points)} sample(s). Give many, or use model.predict.")
    return points


def checked_shares(
    model: Model, points: Float[np.ndarray, "point param"], t: Float[np.ndarray, " time"]
) -> tuple[float, Float[np.ndarray, " time"]]:
    """The share of points outside the training range, with one warning for them all, and the share
    whose runs have ended before each time.

    A point that cannot be predicted is an error: to leave it out would bias every statistic.
    """
    (first, last), inside = jax.tree.map(np.asarray, _ranges(model, points))
    if (impossible := box_of(model).off_scale(points)).any():
        raise ValueError(
            f"{impossible.sum()} of {len(points)} samples cannot be predicted, first "
            f"{points[impossible][0].tolist()}. Give finite values, and ones of the runs' sign "
            "for a parameter on a log scale: a log-normal or truncated distribution has them."
        )
    slack, ends = rounding(first, last), model._surrogate.end_slack is not None
    uncovered = ~((first - slack <= t.min()) & (ends | (t.max() <= last + slack)))
    if uncovered.any():
        shown = told_apart(t.min(), t.max(), first.max(), last.min(), digits=9)
        valid = "on: ask for those times"
        if not ends:
            valid = f"to {shown[3]}: ask for those times, or fit with a later until"
        raise ValueError(
            f"t runs from {shown[0]} to {shown[1]}, which is outside the model's time range at "
            f"{uncovered.sum()} of {len(points)} samples. All are valid from {shown[2]} {valid}."
        )
    share = float(1 - inside.mean())
    if share:
        low, high = np.asarray(model.bounds).tolist()
        warn(
            f"{percent(share)} of the samples lie outside the training range, {low} to {high}, "
            "and are extrapolated. Truncate the distributions, or add runs there.",
            ExtrapolationWarning,
        )
    model._warn_if_untrusted(points, t)
    return share, share_ended(first, last, t)


def outside_note(share: float) -> list[str]:
    return [f"{percent(share)} of the samples are extrapolated"] if share else []


@jax.jit
def _ranges(model: Model, points: Any) -> Any:
    return jax.lax.map(lambda x: (model.time_range(x), model.in_range(x)), points, batch_size=1024)


def _by_name(inputs: Mapping[Any, Any], names: tuple[str, ...], free: np.ndarray) -> list[Any]:
    unknown = [key for key in inputs if key not in names]
    missing = [name for name in np.array(names)[free].tolist() if name not in inputs]
    if unknown or missing:
        fault = f"names {unknown}" if unknown else f"lacks {missing}"
        raise ValueError(
            f"inputs {fault}, but the parameters are {list(names)}. Give each a distribution, "
            "samples, a number, or None for uniform over its range."
        )
    return [inputs.get(name) for name in names]


def _quantile_method(entry: Any) -> Quantile | None:
    # SciPy's frozen distributions have the first, and its random variables the second.
    return getattr(entry, "ppf", None) or getattr(entry, "icdf", None)


def _marginal(name: str, entry: Any, low: float, high: float) -> Quantile:
    if entry is None:
        return lambda unit: low + unit * (high - low)
    if method := _quantile_method(entry):
        return method
    values = np.asarray(entry)
    # A pair would be two samples, where a range was almost certainly meant.
    if values.ndim > 1 or values.size in (0, 2) or values.dtype.kind not in "fiu":
        raise ValueError(
            f"The input for {name} is {entry!r}. Give a scipy.stats distribution, a vector of "
            "samples or a number; for a range, scipy.stats.uniform(low, high - low)."
        )
    return partial(_empirical, np.sort(values.ravel()))


def _empirical(ordered: np.ndarray, unit: np.ndarray) -> np.ndarray:
    return ordered[(unit * len(ordered)).astype(int)]
