"""Checking what drives a query: its times, its controls and its initial states."""

import math
from typing import Any

import numpy as np

from ...data.masking import as_numpy
from ...numerics.backend import namespace
from ...predictor import Scenario
from ...utils.checks import as_real, is_traced
from ...utils.warnings import warn
from .records import SAME_TIME, Basis

# A gigabyte for a dozen coordinates. More steps mean times in another unit.
MOST_STEPS = 10**7
# Samples so many steps apart, over so many times the model's range, hint at the same.
_SPARSE, _LONG = 30, 10


def scenario_of(
    model: Any, t: Any, controls: Any, initial: Any, points: int | None = None
) -> Scenario:
    """For a `DrivenPredictor`. `t` is checked already. In a sweep, `points` is their number."""
    if not t.shape[-1]:
        raise ValueError("t is empty. Give at least one time.")
    controls = checked_controls(len(model.control_ranges), t.shape[-1], controls, points)
    initial = checked_initial(model.basis, t.shape[-1], initial, points)
    if not is_traced(t):
        _require_ordered(np.asarray(t))
    if initial is None and not model.control_ranges:
        # Like any model without controls, it starts when its runs did.
        xp = namespace(t)
        origin = xp.full((*t.shape[:-1], 1), model.origin)
        t = xp.concatenate([origin, xp.maximum(t[..., -1:], origin)], axis=-1)
        controls = np.zeros((2, 0))
    given = 1 if initial is None else initial.shape[-2]
    if is_traced(t):
        reach = math.ceil((model.until - model.origin) / model.time_step - SAME_TIME)
        return Scenario(t, controls, initial, max(t.shape[-1], reach + 1), given)
    spans = (np.asarray(t) - np.asarray(t)[..., :1]) / model.time_step
    if (steps := math.ceil(spans[..., -1].max() - SAME_TIME)) > MOST_STEPS:
        raise ValueError(
            f"t spans {steps:,} of the model's steps of {model.time_step:g}, and a query takes at "
            f"most {MOST_STEPS:,}. Give times in the unit of the runs, or predict piece by piece."
        )
    usual = (model.until - model.origin) / model.time_step
    if model.control_ranges and steps > max(_SPARSE * t.shape[-1], _LONG * usual):
        warn(
            f"The controls are {steps / t.shape[-1]:.3g} of the model's steps of "
            f"{model.time_step:g} apart, and last far longer than its runs. Check that their times "
            "are in the unit of the runs."
        )
    known = int(spans[..., given - 1].max() + SAME_TIME) + 1
    return Scenario(t, controls, initial, max(steps, 1) + 1, known)


def _require_ordered(t: np.ndarray) -> None:
    if not np.isfinite(t).all():
        raise ValueError("t holds NaN or infinity. Leave those times out.")
    if (np.diff(t) < 0).any():
        raise ValueError("A driven run is stepped forward, but t decreases. Sort the times.")


def checked_controls(count: int, length: int, controls: Any, points: int | None) -> Any:
    if controls is None and count:
        raise ValueError(
            f"The model is driven by {count} control(s), and none were given. Give controls= of "
            f"shape ({length}, {count}), one row for each time, or fix them with "
            "model.with_controls(t, controls)."
        )
    if controls is None:
        return np.zeros((length, 0))
    if not count:
        raise ValueError("The model's runs had no controls. Leave controls out, or fit with them.")
    if np.ma.is_masked(controls):
        raise ValueError("controls has masked values. Fill them.")
    values = namespace(controls).asarray(controls)
    values = as_real("controls", values.astype(float) if values.dtype == bool else values)
    values = values[:, None] if values.ndim == 1 and count == 1 else values
    values = _shared_if_one(values, points)
    if values.shape not in ((length, count), (points, length, count)):
        each = (
            "" if points is None else f", or ({points}, {length}, {count}) for one signal a point"
        )
        raise ValueError(
            f"controls has shape {np.shape(controls)}, but there are {length} times and {count} "
            f"control(s). Give ({length}, {count}){each}."
        )
    _require_finite("controls", values)
    return values


def checked_initial(basis: Basis, length: int, initial: Any, points: int | None) -> Any:
    if initial is None:
        return None
    mean, initial = basis.mean, as_numpy(initial) if np.ma.isMA(initial) else initial
    values = namespace(initial).asarray(initial)
    if not (values.dtype.kind == "c" and mean.dtype.kind == "c"):
        values = as_real("initial", values)
    if values.ndim == 2 and len(values) == points != 1:
        raise ValueError(
            f"initial has shape {values.shape}, which could be one state for each point or the "
            "first states of all. Give initial[:, None] or initial[None], respectively."
        )
    values = _shared_if_one(values.reshape(1, -1) if values.ndim < 2 else values, points)
    if values.shape[:-2] not in ((), (points,)) or values.shape[-1] != len(mean):
        raise ValueError(
            f"initial has shape {np.shape(initial)}, but a state has {len(mean)} channel(s). Give "
            f"({len(mean)},), or (h, {len(mean)}) for the first h times. It needs all "
            "channels, also after select."
        )
    if not 1 <= values.shape[-2] <= length:
        raise ValueError(
            f"initial has {values.shape[-2]} states, but there are {length} times. Give the states "
            "at the first times of t, at least one."
        )
    # Nothing is known of a channel that was always missing, so its value cannot matter.
    if (missing := basis.missing) is not None:
        xp = namespace(values, missing)
        values = xp.where(xp.broadcast_to(xp.asarray(missing), values.shape), 0.0, values)
    _require_finite("initial", values)
    return values.astype(mean.dtype)


def _shared_if_one(values: Any, points: int | None) -> Any:
    return values[0] if points is not None and values.ndim == 3 and len(values) == 1 else values


def _require_finite(name: str, values: Any) -> None:
    if not is_traced(values) and not np.isfinite(values).all():
        place = np.argwhere(~np.isfinite(values))[0].tolist()
        raise ValueError(
            f"{name} holds NaN or infinity at index {place}. Give finite values, with no mask."
        )
