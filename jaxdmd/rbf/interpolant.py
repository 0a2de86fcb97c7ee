"""The settings of an RBF interpolation, and the function that they fit."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Float, Inexact

from ..numerics.backend import Array, as_inexact, namespace
from ..utils.checks import (
    Unsuitable,
    is_traced,
    require_choice,
    require_positive,
    require_x64,
    whole_number,
)
from ..utils.pytree import Module
from ..utils.warnings import warn
from .cardinal import Cardinal, Features, solve
from .kernels import KERNELS, least_degree
from .scaling import SCALES, Scales, fit_scaling, monomials, natural_scales, oriented

# An interpolant that misses its values by this share of their spread is a least-squares fit.
_MISSED = 1e-4


class Interpolant(eqx.Module):
    """A fitted RBF interpolation. Call it on one point, or on a stack of points."""

    cardinal: Cardinal
    values: Inexact[Array, "point ..."]

    def __call__(self, x: ArrayLike) -> Inexact[Array, "..."]:
        xp = namespace(self, x)
        points = _coordinates("x", xp, x)
        dimension = self.cardinal.features.centres.shape[1]
        if dimension == 1 and points.ndim < 2:
            points = points[..., None]
        if points.shape[-1:] != (dimension,):
            raise ValueError(
                f"x has shape {points.shape}, but the points have {dimension} coordinate(s). "
                f"Give ({dimension},) for one point or (q, {dimension}) for q points."
            )
        weights = self.cardinal.weights(points.reshape(-1, dimension))
        return xp.tensordot(
            weights.reshape(*points.shape[:-1], len(self.values)), self.values, axes=1
        )

    def leave_one_out_errors(self) -> Inexact[Array, "point ..."]:
        """Each value minus its prediction from the others; NaN where they are too few."""
        xp = namespace(self)
        to_errors, variances = self.cardinal.leave_one_out()
        to_errors = xp.where(xp.isfinite(variances)[:, None], to_errors, xp.nan)
        return xp.tensordot(to_errors, self.values, axes=1)


class RBF(Module):
    """Radial basis function interpolation: `sum_i w_i kernel(|shape (x - x_i)|) + polynomial`.

    Args:
        kernel: "inverse_multiquadric", "gaussian", "multiquadric", "linear", "cubic" or
            "thin_plate".
        shape: the shape factor, one number or one a parameter. Left out, `jaxdmd.fit` chooses
            it for the first three kernels by leave-one-out, and otherwise it is 1.
        scale: "linear" or "log" map each parameter to [0, 1], "none" leaves it. A number is a
            Box-Cox power, such as -1 for the reciprocal. One for all, or one a parameter. A
            negative parameter counts as its mirror image.
        degree: of the polynomial tail; -1 for none. By default a constant, or what the kernel
            needs.
        smoothing: added to the kernel matrix's diagonal, for noisy values.
        order: the even power of the thin-plate spline `r^order log r`.
        by_field: let `jaxdmd.fit` give a field an RBF of its own, and align its runs' sizes, where
            that beats this one. A model that did so has it set, so that a refit does too. A
            traced fit ignores it.
    """

    kernel: str = eqx.field(static=True)
    shape: Any
    scale: str | float | Scales = eqx.field(static=True)
    degree: int = eqx.field(static=True)
    smoothing: Any
    order: int = eqx.field(static=True)
    by_field: bool = eqx.field(static=True)

    def __init__(
        self,
        kernel: str = "inverse_multiquadric",
        shape: ArrayLike | Sequence[float] | None = None,
        *,
        scale: str | float | Sequence[str | float] = "linear",
        degree: int | None = None,
        smoothing: ArrayLike = 0.0,
        order: int = 2,
        by_field: bool = False,
    ) -> None:
        require_choice("kernel", kernel, KERNELS)
        require_positive("shape", shape)
        require_positive("smoothing", smoothing, or_zero=True)
        if np.ndim(smoothing):
            raise ValueError(f"smoothing has shape {np.shape(smoothing)}. Give one number.")
        self.kernel, self.smoothing, self.by_field = kernel, smoothing, bool(by_field)
        self.shape = namespace(shape).asarray(shape) if isinstance(shape, Sequence) else shape
        self.scale = _checked_scale(scale)
        self.order = whole_number("order", order, least=2)
        if self.order % 2:
            raise ValueError(f"order={order} is odd. A thin-plate spline's order is 2, 4, 6, ...")
        least = least_degree(kernel, self.order)
        self.degree = (
            max(least, 0)
            if degree is None
            else whole_number(f"The degree of the {kernel} kernel's tail", degree, least)
        )

    def fit(self, points: ArrayLike, values: ArrayLike) -> Interpolant:
        """Interpolate `values`, of shape `(p, ...)`, at `points`, of shape `(p,)` or `(p, d)`."""
        require_x64()
        checked, data = checked_data(points, values)
        interpolant = Interpolant(self._cardinal(checked), data)
        if not is_traced(interpolant) and not self.smoothing:
            _warn_if_missed(np.asarray(interpolant(checked)), np.asarray(data))
        return interpolant

    def __repr__(self) -> str:
        scales = list(self.scale) if isinstance(self.scale, tuple) else [self.scale]
        parts = [repr(self.kernel)]
        if self.shape is not None:
            parts.append(f"shape={_numbers(self.shape)}")
        parts.append(f"scale={scales[0] if len(set(scales)) == 1 else scales!r}")
        parts.append(f"degree={self.degree}")
        if is_traced(self.smoothing) or self.smoothing:
            parts.append(f"smoothing={_numbers(self.smoothing)}")
        if self.kernel == "thin_plate":
            parts.append(f"order={self.order}")
        parts += ["by_field=True"] * self.by_field
        return f"RBF({', '.join(parts)})"

    def _cardinal(self, points: Float[Array, "point param"]) -> Cardinal:
        return solve(self._features(points), self.smoothing)

    def _features(self, points: Float[Array, "point param"]) -> Features:
        xp = namespace(self, points)
        dimension = points.shape[1]
        scales = self.scale if isinstance(self.scale, tuple) else (self.scale,) * dimension
        shape = as_inexact(xp, 1.0 if self.shape is None else self.shape)
        if len(scales) != dimension or shape.shape not in ((), (1,), (dimension,)):
            raise ValueError(
                f"There are {dimension} parameter(s), {len(scales)} scale(s) and {shape.size} "
                "shape factor(s). Give one of each, or one for each parameter."
            )
        if not is_traced(points):
            self._check_points(np.asarray(points), scales)
        scaling = fit_scaling(points, scales)
        shape = shape * xp.where(np.array(scales) == "none", scaling.spans(), 1.0)
        return Features(self.kernel, self.order, self.degree, scaling, scaling(points), shape)

    def _check_points(self, points: np.ndarray, scales: Scales) -> None:
        for column, scale in enumerate(scales):
            if scale == "log" and oriented(points)[:, column].min() <= 0:
                run = oriented(points)[:, column].argmin()
                raise ValueError(
                    f"Parameter {column} is {points[run, column]:g} in run {run}, which has no "
                    "logarithm. Use scale='linear'."
                )
        needed = tail_size(points, self.degree)
        if len(points) < needed:
            raise Unsuitable(
                f"Too few runs: a {self.kernel} kernel with a tail of degree {self.degree} needs "
                f"{needed}, and there are {len(points)}. Add runs, or use a gaussian kernel."
            )
        if not determines(points, scales, self.degree):
            raise Unsuitable(
                f"The runs do not determine a tail of degree {self.degree}, as when a parameter "
                "takes too few values. Add runs, or use a lower degree."
            )


def spline(points: Float[np.ndarray, "point param"]) -> Cardinal:
    """An interpolation with nothing to choose: cubic, or linear if there are too few points."""
    scales = natural_scales(points)
    spare = tail_size(points, 1) < len(points) and determines(points, scales, 1)
    return RBF("cubic" if spare else "linear", 1.0, scale=scales)._cardinal(points)


def _checked_scale(scale: Any) -> Any:
    if np.iterable(scale) and not isinstance(scale, str):
        return tuple(map(_checked_scale, scale))
    if isinstance(scale, numbers.Real) and not isinstance(scale, bool) and math.isfinite(scale):
        return float(scale)
    require_choice("scale", scale, SCALES)
    return scale


def _warn_if_missed(found: np.ndarray, values: np.ndarray) -> None:
    missed, spread = (
        np.abs(found - values).max(initial=0),
        np.abs(values - values[0]).max(initial=0),
    )
    if missed > _MISSED * max(spread, _MISSED * np.abs(values).max(initial=0)):
        warn(
            f"The interpolant misses its values by up to {missed:.2g}: the kernel is too flat to "
            "follow them in 64 bits. Raise shape, or if the values are noisy give smoothing."
        )


def _coordinates(name: str, xp: Any, values: ArrayLike) -> Any:
    array = as_inexact(xp, values)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} is complex. Give real and imaginary parts as two coordinates.")
    return array


def determines(points: np.ndarray, scales: Scales, degree: int) -> bool:
    """Whether no polynomial but zero vanishes at all the points. One that does would be
    mistaken for part of the constant; a linear one is harmless."""
    if degree < 2:
        return True
    terms = monomials(fit_scaling(points, scales)(points), degree)
    return np.linalg.matrix_rank(terms, rtol=1e-9) == tail_size(points, degree)


def _numbers(values: Any) -> str:
    if is_traced(values):
        return "traced"
    texts = [f"{value:.4g}" for value in np.ravel(values)]
    return texts[0] if len(set(texts)) == 1 else f"[{', '.join(texts)}]"


def tail_size(points: Float[np.ndarray, "point param"], degree: int) -> int:
    varying = int((np.ptp(points, axis=0) > 0).sum())
    return math.comb(varying + degree, degree) if degree >= 0 else 0


def checked_data(points: ArrayLike, values: ArrayLike) -> tuple[Any, Any]:
    """Points as `(p, d)` and values as `(p, ...)`, both finite, and no point twice."""
    x, y = _coordinates("points", namespace(points), points), as_inexact(namespace(values), values)
    if x.ndim not in (1, 2) or y.shape[:1] != x.shape[:1] or len(x) < 2:
        raise ValueError(
            f"points has shape {x.shape} and values {y.shape}. Give points as (p,) or (p, d) and "
            "values as (p, ...), with p at least 2."
        )
    for name, array in (("points", x), ("values", y)):
        if not is_traced(array) and not np.isfinite(array).all():
            row = np.argwhere(~np.isfinite(array))[0, 0]
            raise ValueError(f"Row {row} of {name} holds NaN or infinity. Leave that point out.")
    if not is_traced(x) and len(np.unique(x, axis=0)) < len(x):
        raise ValueError("A point is repeated. Average its values, or keep one of them.")
    return x.reshape(len(x), -1), y
