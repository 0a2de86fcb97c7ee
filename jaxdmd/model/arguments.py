"""Checking a query: the shapes of its arguments before it runs, and their ranges after."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Bool

from ..numerics.backend import Array, namespace
from ..predictor import Scenario
from ..utils.checks import as_real, require_x64
from ..utils.formatting import told_apart
from ..utils.warnings import DataWarning, ExtrapolationWarning, warn
from .surrogate import Surrogate

# By position or by name.
Point = ArrayLike | Mapping[str, ArrayLike]
Points = Point | Sequence[Mapping[str, ArrayLike]]

NO_TIME = "The model is steady, and has no time. Leave t out."


def in_order(named: Any, names: tuple[str, ...], what: str) -> list[Any]:
    """The values of a mapping or a table, in the order of the parameters."""
    keys = list(named.keys())
    unknown, absent = [x for x in keys if x not in names], [x for x in names if x not in keys]
    if unknown or absent or len(set(names)) < len(names):
        fault = f"names {unknown}" if unknown else f"lacks {absent}" if absent else "is ambiguous"
        unnamed = " Name them by param_names= in Snapshots." * (names[:1] == ("mu[0]",))
        raise ValueError(
            f"{what} {fault}, and the model's parameters are {list(names)}. Give a value for each "
            f"of these, and no other.{unnamed}"
        )
    return [named[name] for name in names]


def is_named(value: Any, names: tuple[str, ...]) -> bool:
    """A pandas object with other labels is taken by position, like an array."""
    if isinstance(value, Mapping) or not hasattr(value, "keys"):
        return isinstance(value, Mapping)
    keys = list(value.keys())
    if names and set(keys) >= set(names):
        return True
    if any(key in names and names.index(key) != place for place, key in enumerate(keys)):
        warn(
            f"The labels {keys} are not the model's parameters {list(names)}, so the values are "
            "taken by position. Name them like those, and they are taken by name.",
            DataWarning,
        )
    return False


def by_position(mus: Any, names: tuple[str, ...], what: str) -> Any:
    """Points that were given by name, as an array with the parameters last. Others pass."""
    if isinstance(mus, list | tuple) and mus and all(isinstance(mu, Mapping) for mu in mus):
        rows = [by_position(mu, names, what) for mu in mus]
        return namespace(rows).stack(rows)
    if not is_named(mus, names):
        return mus
    columns = [
        as_real(f"{what}[{x!r}]", y) for x, y in zip(names, in_order(mus, names, what), strict=True)
    ]
    if len({x.shape for x in columns if x.ndim}) > 1:
        shapes = dict(zip(names, (x.shape for x in columns), strict=True))
        raise ValueError(f"{what} has the shapes {shapes}. Give numbers, or vectors of one length.")
    xp = namespace(columns)
    return xp.stack(xp.broadcast_arrays(*columns), axis=-1) if columns else np.zeros(0)


def one_point(mu: Any, names: tuple[str, ...]) -> Any:
    require_x64()
    mu, dimension = by_position(mu, names, "mu"), len(names)
    if mu is None and dimension:
        raise ValueError(f"mu is None, but the model has {dimension} parameter(s). Give a point.")
    point = as_real("mu", np.zeros(0) if mu is None else mu)
    if point.size and not dimension:
        raise ValueError("The model has no parameters. Give None for mu.")
    if point.shape != (dimension,) and not (dimension == 1 and point.ndim == 0):
        raise ValueError(
            f"mu has shape {point.shape}, but the model has {dimension} parameter(s). Give one "
            f"point of shape ({dimension},); for several points use sweep or jax.vmap."
        )
    return point


def many_points(mus: Any, names: tuple[str, ...]) -> Any:
    require_x64()
    points, dimension = as_real("mus", by_position(mus, names, "mus")), len(names)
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


def without_time(steady: bool, t: Any, following: Any) -> tuple[Any, Any]:
    """A steady model has no time, so the argument that follows `t` may stand in its place."""
    if steady and t is not None and following is not None:
        raise ValueError(NO_TIME)
    return (None, t) if steady and t is not None else (t, following)


def point_count(t: Any, controls: Any, initial: Any) -> int:
    """Of a sweep without parameters."""
    for values, ndim in ((controls, 3), (initial, 3), (t, 2)):
        if len(shape := np.shape(values)) == ndim and shape[0] != 1:
            return shape[0]
    if 3 in (np.ndim(controls), np.ndim(initial)):
        return 1
    raise ValueError(
        "The model has no parameters, so a sweep needs controls of shape (q, len(t), k) or initial "
        "of shape (q, h, n). For one run use predict."
    )


def check_ranges(
    surrogate: Surrogate,
    flags: Bool[Array, "*point 2"],
    points: np.ndarray,
    t: Any,
    scenario: Scenario | None,
) -> None:
    """Raise for a time, and warn for a parameter, that is out of range."""
    if (flags := np.asarray(flags)).all():
        return
    times_valid, in_range = flags.reshape(-1, 2).T
    check_outside(surrogate, points[~in_range])
    for row in np.flatnonzero(~times_valid)[:1]:
        asked, own = np.asarray(t[row] if t.ndim == 2 else t), scenario and scenario.row(row)
        first, last = map(float, surrogate.predictor.time_range(points[row], own))
        worst = asked[np.argmax(np.maximum(first - asked, asked - last))]
        time, start, end = told_apart(worst, first, last, digits=9)
        if scenario is not None:
            raise ValueError(
                f"t = {time} is asked for, but this run lasts from {start} to {end}. Ask for times "
                "within it, or give the controls and the initial state for the times that you need."
            )
        remedy = "Fit with a later until." if worst > last else "Ask for times within it."
        if worst > last and surrogate.end_slack is not None:
            remedy = "The run is predicted to end there: ask for times up to time_range(mu)[1]."
        raise ValueError(
            f"t = {time} is outside the model's time range [{start}, {end}] at "
            f"mu = {points[row].tolist()}. {remedy}"
        )


def check_outside(surrogate: Surrogate, outside: np.ndarray) -> None:
    for point in outside[~np.isfinite(outside).all(axis=1)][:1]:
        raise ValueError(f"mu = {point.tolist()} cannot be predicted. Give finite values.")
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
