"""DMD on the dictionary that a kernel implies."""

import dataclasses
from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Inexact, Int

from ..numerics.backend import (
    EPS,
    Array,
    adjoint,
    frozen,
    iterate,
    namespace,
    solve_triangular,
    squared,
    with_entry,
)
from ..utils.checks import require_choice, require_positive, whole_number
from ..utils.pytree import pytree, static
from .base import AbstractDMD, Lifted

# Components below this share of the largest are magnified no further, as they may be noise.
_LEAST_BALANCED = 0.01
# With up to this many points a landmark, all their distances are computed at once.
_TABULATED = 6


@pytree
class Kernel:
    """Kernel values between states and fixed landmarks. `degree` is None for the Gaussian."""

    degree: int | None = static()
    centre: Inexact[Array, "1 stacked"]
    width: Any
    # Applied to the centred states before their distances are taken.
    metric: Inexact[Array, "stacked stacked"] | None
    # Scaled and conjugated, as (stacked, landmark); and their squared norms, as (1, landmark).
    landmarks: Any = None
    squares: Any = None

    def __call__(self, stacked: Inexact[Array, "time stacked"]) -> Inexact[Array, "time landmark"]:
        return self.at_scaled(self.scaled(stacked))

    def scaled(self, stacked: Inexact[Array, "time stacked"]) -> Inexact[Array, "time stacked"]:
        scaled = (stacked - self.centre) / self.width
        return scaled if self.metric is None else scaled @ self.metric

    def at_scaled(self, scaled: Inexact[Array, "time stacked"]) -> Inexact[Array, "time landmark"]:
        if self.degree is not None:
            return (1 + scaled @ self.landmarks) ** self.degree
        own = squared(scaled).sum(axis=1, keepdims=True)
        exponents = ((2 * scaled) @ self.landmarks).real - own - self.squares
        return namespace(exponents).exp(exponents)


def _balancing(centred: Any) -> Any:
    """A map that evens out the principal components, and keeps their total variance."""
    xp = namespace(centred)
    variances, vectors = xp.linalg.eigh(adjoint(centred) @ centred)
    shares = xp.maximum(variances, 0) / (variances[-1] + 1e-300)
    weights = 1 / (xp.sqrt(shares) + _LEAST_BALANCED)
    weights = weights * (shares.sum() + EPS) / (shares @ weights + EPS)
    return vectors * xp.sqrt(weights)[None] @ adjoint(vectors)


def farthest_points(points: Inexact[Array, "point _"], count: int) -> Int[Array, " count"]:
    """Snapshots that cover the run: each is the farthest from those before (Gonzalez, 1985)."""
    xp, squares = namespace(points), squared(points).sum(axis=1)

    # One product gives the squared distances, and one large one is far faster than one a step.
    ones = xp.ones((len(points), 1))
    left = xp.concatenate([-2 * points.conj(), squares[:, None], ones], axis=1)
    right = xp.concatenate([points, ones, squares[:, None]], axis=1)
    table = (left @ right.T).real if len(points) <= _TABULATED * count else None

    def step(gaps: Any) -> tuple[Any, Any]:
        index = gaps.argmax()
        distances = (right @ left[index]).real if table is None else table[index]
        return with_entry(xp.minimum(gaps, distances), index, -xp.inf), index

    # The first is the last snapshot, where the forecast starts.
    is_last = np.arange(len(points)) == len(points) - 1
    return iterate(xp, step, xp.where(is_last, xp.inf, 5 * squares.max()), count)


def _nystrom(kernel: Kernel, points: Inexact[Array, "time stacked"], chosen: Any) -> Lifted:
    """Features whose inner products are the kernel, with the `chosen` points as landmarks."""
    xp = namespace(kernel, points)
    landmarks = adjoint(points[chosen])
    squares = squared(landmarks).sum(axis=0, keepdims=True)
    kernel = dataclasses.replace(kernel, landmarks=landmarks, squares=squares)
    values = kernel.at_scaled(points)
    gram, identity = values[chosen], xp.eye(len(chosen))
    ridge = 64 * EPS * frozen(xp.trace(gram).real)
    if kernel.degree is None:
        ridge = ridge * (1 + frozen(squares.max()))
    lower = xp.linalg.cholesky((gram + adjoint(gram)) / 2 + ridge * identity)
    whitening = adjoint(solve_triangular(lower, identity.astype(lower.dtype), lower=True))
    return Lifted(values @ whitening, kernel, whitening)


class KernelDMD(AbstractDMD):
    """Extended DMD through inner products alone (Williams, Rowley and Kevrekidis, 2015).

    Args:
        kernel: "gaussian", `exp(-|x - y|^2 / width^2)`, or "polynomial",
            `(1 + y* x / width^2)^degree`.
        width: in the units of the states; within `jaxdmd.fit`, after any scaling of fields.
        relative_width: the width as a multiple of the rms distance between snapshots. With
            neither, `jaxdmd.fit` chooses a Gaussian's by backtest and `fit` here takes 1;
            a polynomial has `width=1`.
        degree: of the polynomial kernel.
        relift: forecast by evaluating the kernel on each predicted state, instead of by powers
            of the Koopman matrix. Best with a wide kernel and a high rank.
        landmarks: longer runs are represented by this many of their snapshots (or by `rank`,
            if that is more), so the cost is linear in their length. Shorter runs are exact.
        balance: take distances after dividing each principal component by the root of its size,
            so that small ones count too, however the channels are scaled.

    The other options are those of `AbstractDMD`.
    """

    kernel: str = eqx.field(static=True, default="gaussian", kw_only=True)
    width: Any = eqx.field(default=None, kw_only=True)
    relative_width: Any = eqx.field(default=None, kw_only=True)
    degree: int = eqx.field(
        static=True, default=2, kw_only=True, converter=lambda n: whole_number("degree", n)
    )
    relift: bool = eqx.field(static=True, default=False, kw_only=True, converter=bool)
    landmarks: int = eqx.field(
        static=True, default=256, kw_only=True, converter=lambda n: whole_number("landmarks", n)
    )
    balance: bool = eqx.field(static=True, default=False, kw_only=True, converter=bool)
    _by_gram: ClassVar[bool] = True

    def __check_init__(self) -> None:
        require_choice("kernel", self.kernel, ("gaussian", "polynomial"))
        require_positive("width", self.width)
        require_positive("relative_width", self.relative_width)
        if self.width is not None and self.relative_width is not None:
            raise ValueError("width and relative_width both set the width. Give one of them.")

    def _width(self, before: Inexact[Array, "time stacked"]) -> Any:
        if self.width is not None:
            return self.width
        if self.relative_width is None and self.kernel == "polynomial":
            return 1.0
        spread = 2 * squared(before - before.mean(axis=0, keepdims=True)).sum(axis=1).mean()
        # The floor serves a run at rest, whose spread is rounding error.
        floor = 1e-13 * squared(before).sum(axis=1).mean() + 1e-200
        share = 1.0 if self.relative_width is None else self.relative_width
        return share * namespace(before).sqrt(spread + floor)

    def _lift(self, stacked: Inexact[Array, "time stacked"]) -> Lifted:
        degree = self.degree if self.kernel == "polynomial" else None
        before = stacked[:-1]
        mean = before.mean(axis=0, keepdims=True)
        spread = frozen(before - mean)
        metric = _balancing(spread) if self.balance else None
        # Distances do not depend on the origin, and lose fewer digits about the mean.
        kernel = Kernel(degree, mean * (degree is None), self._width(before), metric)
        spread, most = spread if metric is None else spread @ metric, self._most_landmarks()
        chosen = farthest_points(spread, most) if len(spread) > most else np.arange(len(spread))
        return _nystrom(kernel, kernel.scaled(stacked), chosen)

    def _most_landmarks(self) -> int:
        return max(self.landmarks, self.rank or 0)
