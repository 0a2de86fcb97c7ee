"""The range of parameters that a study works in, as a unit cube."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..model import Model
from ..model.arguments import Points, by_position, in_order, is_named
from ..model.names import param_labels
from ..numerics.devices import together
from ..rbf.scaling import natural_scales, signs_of
from ..utils.checks import require_x64

# (lows, highs), or each parameter's (low, high) by name.
Bounds = Points


class Box(NamedTuple):
    """The cube has one axis for each parameter that varies, on the model's own scale."""

    low: Float[np.ndarray, " param"]
    high: Float[np.ndarray, " param"]
    logged: Bool[np.ndarray, " param"]
    # The axis of a negative parameter runs downwards, as the mirror of a positive one's.
    signs: Float[np.ndarray, " param"]

    @property
    def free(self) -> Bool[np.ndarray, " param"]:
        return self.high - self.low > 1e-14 * np.abs(self.low)

    @property
    def dimension(self) -> int:
        return int(self.free.sum())

    def to_unit(self, points: Float[np.ndarray, "point param"]) -> Float[np.ndarray, "point free"]:
        offsets = self._warp(points) - self._warp(self._ends[0])
        return offsets[:, self.free] / self._spans[self.free]

    def from_unit(self, unit: Float[np.ndarray, "point free"]) -> Float[np.ndarray, "point param"]:
        shares, (near, far) = np.zeros((len(unit), len(self.low))), self._ends
        shares[:, self.free] = unit
        points = self._warp(near) + shares * self._spans
        points[:, self.logged] = np.exp(points[:, self.logged])
        # Rounding must not move a point off its face of the box.
        return np.where(shares == 0, near, np.where(shares == 1, far, points * self.signs))

    def slopes(self, points: Float[np.ndarray, "... param"]) -> Float[np.ndarray, "... free"]:
        """The derivative of each free parameter along its axis of the cube."""
        return (np.where(self.logged, points, self.signs) * self._spans)[..., self.free]

    def off_scale(self, points: Float[np.ndarray, "point param"]) -> Bool[np.ndarray, " point"]:
        """Which points have no place on the axes, however far these go on."""
        return (~np.isfinite(points) | (self.logged & (points * self.signs <= 0))).any(axis=1)

    @property
    def _ends(self) -> Float[np.ndarray, "2 param"]:
        return np.where(self.signs > 0, [self.low, self.high], [self.high, self.low])

    @property
    def _spans(self) -> Float[np.ndarray, " param"]:
        return np.diff(self._warp(self._ends), axis=0)[0]

    def _warp(self, points: np.ndarray) -> np.ndarray:
        points = points * self.signs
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


def box_of(model: Model, bounds: Bounds | None = None) -> Box:
    """The training range, or `bounds`, with the scales on which the model interpolates."""
    count = model.params.shape[1]
    limits = _limits(model, bounds)
    if limits.shape == (2,) and count == 1:
        limits = limits[:, None]
    if limits.shape != (2, count) or not np.isfinite(limits).all() or (limits[0] > limits[1]).any():
        raise ValueError(
            f"bounds is {limits.tolist()}. Give finite (lows, highs) of shape (2, {count}), as in "
            "model.bounds, or a dict of (low, high) by name, with no low above its high."
        )
    params = np.asarray(model.params)
    signs, natural = np.asarray(signs_of(params)), natural_scales(params)
    chosen = natural if model.rbf is None else model.rbf.scale
    scales = chosen if isinstance(chosen, tuple) else (chosen,) * count
    # A power is fitted to one field, and may be extreme. It only tells which scale is nearer.
    logged = [
        scale == "log" if isinstance(scale, str) else scale < 0.5 and plain == "log"
        for scale, plain in zip(scales, natural, strict=True)
    ]
    return Box(limits[0], limits[1], logged & (limits * signs > 0).all(axis=0), signs)


def _limits(model: Model, bounds: Any) -> Float[np.ndarray, "..."]:
    """By name, each is a range or a fixed value, and the others keep the training range."""
    names, trained = param_labels(model), np.asarray(model.bounds)
    if not is_named(bounds, names):
        return np.asarray(
            trained if bounds is None else by_position(bounds, names, "bounds"), float
        )
    given = dict(zip(names, trained.T, strict=True)) | dict(bounds)
    ranges = in_order(given, names, "bounds")
    for name, entry in zip(names, ranges, strict=True):
        if np.shape(entry) not in ((), (2,)):
            raise ValueError(f"bounds[{name!r}] is {entry!r}. Give (low, high), or a fixed value.")
    return np.array([np.broadcast_to(entry, 2) for entry in ranges], float).T


def free_box(model: Model, bounds: Bounds | None) -> Box:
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
