"""The range of parameters that a study works in, as a unit cube."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from ..model import Model
from ..numerics.devices import together
from ..rbf.scaling import natural_scales
from ..utils.checks import require_x64


class Box(NamedTuple):
    """The cube has one axis for each parameter that varies, on the model's own scale."""

    low: Float[np.ndarray, " param"]
    high: Float[np.ndarray, " param"]
    logged: Bool[np.ndarray, " param"]

    @property
    def free(self) -> Bool[np.ndarray, " param"]:
        return self.high - self.low > 1e-14 * np.abs(self.low)

    @property
    def dimension(self) -> int:
        return int(self.free.sum())

    def to_unit(self, points: Float[np.ndarray, "point param"]) -> Float[np.ndarray, "point free"]:
        return (self._warp(points) - self._warp(self.low))[:, self.free] / self._spans[self.free]

    def from_unit(self, unit: Float[np.ndarray, "point free"]) -> Float[np.ndarray, "point param"]:
        shares = np.zeros((len(unit), len(self.low)))
        shares[:, self.free] = unit
        points = self._warp(self.low) + shares * self._spans
        points[:, self.logged] = np.exp(points[:, self.logged])
        # Rounding must not move a point off its face of the box.
        return np.where(shares == 0, self.low, np.where(shares == 1, self.high, points))

    def slopes(self, points: Float[np.ndarray, "... param"]) -> Float[np.ndarray, "... free"]:
        """The derivative of each free parameter along its axis of the cube."""
        return (np.where(self.logged, points, 1.0) * self._spans)[..., self.free]

    @property
    def _spans(self) -> Float[np.ndarray, " param"]:
        return self._warp(self.high) - self._warp(self.low)

    def _warp(self, points: np.ndarray) -> np.ndarray:
        return np.where(self.logged, np.log(np.where(self.logged, points, 1.0)), points)


def checked_model(model: Any) -> Model:
    require_x64()
    if not isinstance(model, Model):
        raise TypeError(f"model is a {type(model).__name__}. Give the result of jaxdmd.fit.")
    if model.validation is None:
        raise ValueError(
            "A study needs the model's validation, which a fit under a JAX transformation skips. "
            "Fit again outside it, with the tuned settings."
        )
    if not model.params.size:
        raise ValueError(
            "The model has no parameters to study. To vary its controls or its start, use "
            "model.sweep, or jax.grad of model.predict."
        )
    return together(model)[0]


def box_of(model: Model, bounds: ArrayLike | None = None) -> Box:
    """The training range, or `bounds`, with the scales on which the model interpolates."""
    count = model.params.shape[1]
    limits = np.asarray(model.bounds if bounds is None else bounds, float)
    if limits.shape == (2,) and count == 1:
        limits = limits[:, None]
    if limits.shape != (2, count) or not np.isfinite(limits).all() or (limits[0] > limits[1]).any():
        raise ValueError(
            f"bounds is {limits.tolist()}. Give finite (lows, highs) of shape (2, {count}), as in "
            "model.bounds, with no low above its high."
        )
    scales = natural_scales(np.asarray(model.params)) if model.rbf is None else model.rbf.scale
    logged = np.broadcast_to(np.array(scales) == "log", count) & (limits[0] > 0)
    return Box(limits[0], limits[1], logged)


def free_box(model: Model, bounds: ArrayLike | None) -> Box:
    """`box_of`, for a search: it needs a parameter that is free."""
    box = box_of(model, bounds)
    if not box.dimension:
        raise ValueError("bounds fix every parameter. Leave a range for at least one.")
    return box


def sobol_points(count: int, dimension: int, seed: int) -> Float[np.ndarray, "point dimension"]:
    """The first points of a scrambled Sobol sequence, none of them on a face of the cube."""
    from scipy.stats import qmc

    points = qmc.Sobol(dimension, rng=seed).random_base2((count - 1).bit_length())
    # Half a step of the sequence's 30 bits.
    return points[:count] + 2.0**-31


def checked_times(t: ArrayLike) -> Float[np.ndarray, " time"]:
    times = np.atleast_1d(t)
    if times.ndim != 1 or times.dtype.kind not in "fiu" or not len(times):
        raise ValueError(
            f"t has shape {times.shape} and type {times.dtype}. Give one vector of real times."
        )
    if not np.isfinite(times).all():
        raise ValueError("t holds NaN or infinity. Leave those times out.")
    return times.astype(float)
