"""DMD on the dictionary that a kernel implies."""

from typing import Any

import equinox as eqx
from jaxtyping import Float, Inexact, Int

from ..utils.backend import (
    EPS,
    Array,
    adjoint,
    frozen,
    iterate,
    namespace,
    solve_triangular,
    squared,
)
from ..utils.checks import require_choice, require_positive, whole_number
from ..utils.pytree import pytree, static
from .base import AbstractDMD, Factored, Lifted
from .stepper import Stepper
from .subspace import Decomposition, decompose

# Components below this share of the largest are magnified no further, as they may be noise.
_LEAST_BALANCED = 0.01


@pytree
class _Kernel:
    """Kernel values between states and fixed landmarks. `degree` is None for the Gaussian."""

    degree: int | None = static()
    centre: Inexact[Array, "1 stacked"]
    width: Any
    # Applied to the centred states before their distances are taken.
    metric: Inexact[Array, "stacked stacked"] | None
    # Centred, divided by the width and conjugated.
    landmarks: Inexact[Array, "stacked landmark"]
    squares: Float[Array, "1 landmark"]

    def __call__(self, stacked: Inexact[Array, "time stacked"]) -> Inexact[Array, "time landmark"]:
        scaled = (stacked - self.centre) / self.width
        scaled = scaled if self.metric is None else scaled @ self.metric
        products = scaled @ self.landmarks
        if self.degree is not None:
            return (1 + products) ** self.degree
        squares = squared(scaled).sum(axis=1, keepdims=True) + self.squares
        return namespace(products).exp(2 * products.real - squares)


def _balancing(centred: Any) -> Any:
    """A map that evens out the principal components, and keeps their total variance."""
    xp = namespace(centred)
    variances, vectors = xp.linalg.eigh(adjoint(centred) @ centred)
    shares = xp.maximum(variances, 0) / (variances[-1] + 1e-300)
    weights = 1 / (xp.sqrt(shares) + _LEAST_BALANCED)
    weights = weights * (shares.sum() + EPS) / (shares @ weights + EPS)
    return vectors * xp.sqrt(weights)[None] @ adjoint(vectors)


def farthest_points(points: Any, count: int) -> Int[Array, " landmark"]:
    """Snapshots that cover the run: each is the farthest from those before (Gonzalez, 1985)."""
    xp = namespace(points)
    squares, order = squared(points).sum(axis=1), xp.arange(len(points))

    def step(gaps: Any) -> tuple[Any, Any]:
        index = xp.argmax(gaps)
        distances = squares + squares[index] - 2 * (points @ points[index].conj()).real
        return xp.where(order == index, -xp.inf, xp.minimum(gaps, distances)), index

    # The first is the last snapshot, where the forecast starts.
    return iterate(xp, step, xp.where(order == order[-1], xp.inf, 5 * squares.max()), count)


class KernelDMD(AbstractDMD):
    """Extended DMD through inner products alone (Williams, Rowley and Kevrekidis, 2015).

    Args:
        kernel: "gaussian", `exp(-|x - y|^2 / width^2)`, or "polynomial",
            `(1 + y* x / width^2)^degree`.
        width: in the units of the states.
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
        xp = namespace(self, stacked)
        degree = self.degree if self.kernel == "polynomial" else None
        before = stacked[:-1]
        # Distances do not depend on the origin, and lose fewer digits about the mean.
        centre, width = before.mean(axis=0) * (degree is None), self._width(before)
        points, metric = (before - centre[None]) / width, None
        spread = frozen(before - before.mean(axis=0, keepdims=True))
        if self.balance:
            metric = _balancing(spread)
            points, spread = points @ metric, spread @ metric
        count = max(self.landmarks, self.rank or 0)
        chosen = xp.arange(len(points))
        if len(points) > count:
            chosen = farthest_points(spread, count)
        landmarks = adjoint(points[chosen])
        squares = squared(landmarks).sum(axis=0, keepdims=True)
        kernel = _Kernel(degree, centre[None], width, metric, landmarks, squares)
        values = kernel(stacked)
        # Nystrom features, whose inner products are the kernel.
        gram, identity = values[chosen], xp.eye(len(chosen))
        ridge = 64 * EPS * frozen(xp.trace(gram).real)
        if degree is None:
            ridge = ridge * (1 + frozen(kernel.squares.max()))
        lower = xp.linalg.cholesky((gram + adjoint(gram)) / 2 + ridge * identity)
        whitening = adjoint(solve_triangular(lower, identity.astype(lower.dtype), lower=True))
        return Lifted(values @ whitening, kernel, whitening)

    def _decompose(self, matrix: Any, size: Any) -> Decomposition:
        return decompose(matrix, 1e-7 * size, by_gram=True)

    def _stepper(self, factored: Factored) -> Stepper:
        return self._regress(factored, exact=False, relift=self.relift)
