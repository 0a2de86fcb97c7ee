"""Checks on what a system is given, and on whether its solve succeeded."""

import operator
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..data.snapshots import Snapshots
from ..utils.checks import is_traced, require_positive
from .protocol import InitialValueProblem


def as_names(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def real_array(name: str, values: Any) -> Any:
    """`values` as floats. Concrete ones stay in NumPy, so that they can be checked under `jit`."""
    try:
        array = jnp.asarray(values) if is_traced(values) else np.asarray(values)
        if array.dtype.kind in "fiu":
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be a regular array of real numbers: convert it to floats.")


def checked_mu(mu: Any, names: tuple[str, ...]) -> Float[Array, " param"]:
    point = real_array("mu", mu)
    if point.ndim > 1 or point.size != len(names):
        raise ValueError(
            f"mu has shape {point.shape}, but the system varies {len(names)} constant(s): "
            f"{', '.join(names)}. Give one value for each, or choose others with vary=. "
            "For several runs use snapshots or jax.vmap."
        )
    if not is_traced(point) and not np.isfinite(point).all():
        raise ValueError(f"mu is {point}, with NaN or infinity. Give finite values.")
    return point.reshape(-1)


def checked_times(t: Any, *, ordered: bool = True) -> Float[Array, " time"]:
    times = real_array("t", t)
    if times.ndim != 1 or times.size == 0:
        raise ValueError(f"t has shape {times.shape}. Give a vector of times, such as [1.0].")
    if is_traced(times):
        return times
    if not np.isfinite(times).all():
        raise ValueError("t holds NaN or infinity. Give finite times.")
    if times.min() < 0:
        raise ValueError(f"t holds {times.min():g}, but a run starts at 0. Give no negative times.")
    if ordered and (drops := np.flatnonzero(np.diff(times) < 0)).size:
        raise ValueError(f"t decreases after index {drops[0]}. Sort the times.")
    return times


def checked_runs(
    params: Any, times: Any, controls: Any
) -> tuple[Float[np.ndarray, "run param"], list[Any], Any]:
    """Parameters, times and controls by run, with all that `Snapshots` refuses refused up front."""
    if params is None and controls is not None:
        params = np.zeros((max(operator.length_hint(controls), 1), 0))
    points = np.atleast_1d(real_array("params", params))
    per_run = bool(np.iterable(times)) and any(np.ndim(entry) for entry in times[:1])
    grids = [checked_times(grid) for grid in (times if per_run else [times] * len(points))]
    data = Snapshots(points, grids, [np.zeros((len(grid), 1)) for grid in grids], controls=controls)
    return data.params, grids, data.controls


def require_solved(
    system: InitialValueProblem,
    mu: np.ndarray,
    times: np.ndarray,
    run: np.ndarray,
    controls: str | None,
) -> None:
    """`controls` is what the message calls the controls of the run, if it has any."""
    if np.isfinite(run[-1]).all():
        return
    missed = times[np.argmin(np.isfinite(run).all(axis=1))]
    values = ", ".join(f"{name} = {v:g}" for name, v in zip(system.param_names, mu, strict=False))
    where = f" at {values}" * bool(values) + f" under {controls}" * bool(controls)
    remedy = system._when_overdriven if controls else "check the constants"
    raise RuntimeError(
        f"The solve of {type(system).__name__} failed{where}, before t = {missed:g}. Either "
        f"the solution blows up or leaves the domain of the equations ({remedy}), or it "
        f"needs more than max_steps={system.max_steps} steps between two saved times (raise "
        "max_steps, or loosen rtol and atol)."
    )


def require_positive_fields(
    system: InitialValueProblem, *names: str, or_zero: bool = False
) -> None:
    for name in names:
        require_positive(name, getattr(system, name), or_zero=or_zero)


def require_fractions(system: InitialValueProblem, *names: str) -> None:
    for name in names:
        value = getattr(system, name)
        if not is_traced(value) and not 0 <= value <= 1:
            raise ValueError(f"{name} is {value!r}. Give a fraction from 0 to 1.")
