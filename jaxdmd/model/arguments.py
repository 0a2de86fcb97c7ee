"""Checking a query: the shapes of its arguments before it runs, and their ranges after."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Bool

from ..numerics.backend import Array, namespace
from ..utils.checks import require_x64
from ..utils.formatting import told_apart
from ..utils.warnings import ExtrapolationWarning, warn
from .surrogate import Surrogate


def as_real(name: str, values: Any) -> Any:
    if isinstance(values, jax.Array | np.ndarray) and values.dtype == float:
        return values
    xp = namespace(values)
    array = xp.asarray(values)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"{name} holds {array.dtype}. Give real numbers.")
    return xp.asarray(array, dtype=float)


def one_point(surrogate: Any, mu: Any) -> Any:
    require_x64()
    dimension = surrogate.bounds.shape[1]
    if mu is None and dimension:
        raise ValueError(f"mu is None, but the model has {dimension} parameter(s). Give a point.")
    point = as_real("mu", np.zeros(0) if mu is None else mu)
    if point.size and not dimension:
        raise ValueError("The model has no parameters. Give None for mu.")
    if point.shape != (dimension,) and not (dimension == 1 and point.ndim == 0):
        raise ValueError(
            f"mu has shape {point.shape}, but the model has {dimension} parameter(s). Give one "
            f"point of shape ({dimension},); for several points use sweep."
        )
    return point


def many_points(mus: Any, dimension: int) -> Any:
    require_x64()
    points = as_real("mus", mus)
    if points.shape[1:] != (dimension,) and not (dimension == 1 and points.ndim == 1):
        raise ValueError(
            f"mus has shape {points.shape}, but the model has {dimension} parameter(s). Give one "
            f"row a point, (q, {dimension}); for one point use predict."
        )
    return points.reshape(len(points), dimension)


def times(t: Any, rows: int | None = None) -> Any:
    """A vector of times, or for a sweep also one row a point."""
    values = as_real("t", t)
    if values.ndim > 1 and (values.ndim, len(values)) != (2, rows):
        each = "" if rows is None else f", or one row for each of the {rows} points"
        raise ValueError(f"t has shape {values.shape}. Give a vector of times{each}.")
    return values if values.ndim else values.reshape(1)


def check_ranges(surrogate: Surrogate, status: Bool[Array, "*point 3"], mus: Any, t: Any) -> None:
    """Raise for a time, and warn for a parameter or a state, that is out of range."""
    if (flags := np.asarray(status)).all():
        return
    times_valid, in_range, within_data = flags.reshape(-1, 3).T
    points = np.asarray(mus).reshape(len(in_range), -1)
    check_outside(surrogate, points[~in_range])
    for row in np.flatnonzero(~times_valid)[:1]:
        asked = np.asarray(t[row] if t.ndim == 2 else t)
        first, last = map(float, surrogate.clock.time_range(points[row]))
        worst = asked[np.argmax(np.maximum(first - asked, asked - last))]
        remedy = "Fit with a later until." if worst > last else "Ask for times within it."
        time, start, end = told_apart(worst, first, last, digits=9)
        raise ValueError(
            f"t = {time} is outside the model's time range [{start}, {end}] at "
            f"mu = {points[row].tolist()}. {remedy}"
        )
    for point in points[~within_data][:1]:
        warn(
            f"At mu = {point.tolist()} the prediction leaves the states that the runs visited, and "
            "is a guess from there on. error_estimate shows from when. Add runs near this point, "
            "or longer ones."
        )


def require_finite(points: np.ndarray) -> None:
    for point in points[~np.isfinite(points).all(axis=1)][:1]:
        raise ValueError(f"mu = {point.tolist()} cannot be predicted. Give finite values.")


def check_outside(surrogate: Any, outside: np.ndarray) -> None:
    require_finite(outside)
    if len(outside):
        low, high = np.asarray(surrogate.bounds).tolist()
        others = f", as are {len(outside) - 1} more points" if len(outside) > 1 else ""
        fixed = np.flatnonzero(np.equal(low, high) & (outside[0] != low))
        advice = "The prediction is an extrapolation: see error_estimate."
        if len(fixed):
            advice = (
                f"No run varied mu[{fixed[0]}], so the prediction ignores it. Add runs that do."
            )
        warn(
            f"mu = {outside[0].tolist()} is outside the training range, {low} to {high}{others}. "
            + advice,
            ExtrapolationWarning,
        )
