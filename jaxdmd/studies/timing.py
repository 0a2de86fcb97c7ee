"""One view of time for all studies: steady runs have one time, and ended runs hold their state."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..data.labels import Groups
from ..model import Model


class Timed(NamedTuple):
    """A model whose answers at `t` have a time axis, and need nothing but the parameters."""

    model: Model
    t: Float[np.ndarray, " time"]
    # None unless the model was steady. A field then stands where a channel over time would.
    fields: Groups | None

    @property
    def steady(self) -> bool:
        return self.fields is not None

    def of_channels(self, **arrays: np.ndarray) -> dict[str, Any]:
        """A result's arrays that end in (time, channel), as its user reads them."""
        return {name: x[..., 0, :] if self.steady else x for name, x in arrays.items()}

    def of_times(self, **arrays: np.ndarray) -> dict[str, Any]:
        return {name: None if self.steady else x for name, x in arrays.items()}


def in_time(model: Model, t: Any, controls: Any, initial: Any) -> Timed:
    times = model._times(t) if t is None else _checked_times(t)
    fields = model._groups() if model.steady else None
    model = model._in_time()._under(times, controls, initial)
    model = dataclasses.replace(model, _surrogate=model._surrogate.held_at_end())
    return Timed(model, times, fields)


def share_ended(
    first: Float[np.ndarray, " point"], last: Float[np.ndarray, " point"], t: np.ndarray
) -> Float[np.ndarray, " time"]:
    """Of the runs with these time ranges, before each time."""
    return np.searchsorted(np.sort(last + rounding(first, last)), t) / len(last)


def rounding(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """By how much a user's own grid may pass a time range."""
    return 1e-7 * (last - first) + 1e-15 * np.abs(last)


def _checked_times(t: Any) -> Float[np.ndarray, " time"]:
    times = np.atleast_1d(t)
    if times.ndim != 1 or times.dtype.kind not in "fiu" or not len(times):
        raise ValueError(
            f"t has shape {times.shape} and type {times.dtype}. Give one vector of real times."
        )
    if not np.isfinite(times).all():
        raise ValueError("t holds NaN or infinity. Leave those times out.")
    return times.astype(float)
