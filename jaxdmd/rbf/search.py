"""Choosing an RBF by its errors on points that are left out."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..utils.backend import EPS, Array, adjoint, namespace
from .cardinal import Cardinal
from .design import Design, design_of
from .interpolant import RBF, determines, tail_size
from .kernels import SHAPED, least_degree

# Errors below this are rounding, and no reason to prefer one model to another.
_EXACT = 1e-11
# Rounding in a prediction is charged well before it shows, as finite differences magnify it.
_ROUNDING_WEIGHT = 100
_ROUNDING_LIMIT = 1e-11
# An error that happens to pass through zero counts as this share of the usual one.
_LUCK = 0.2
_MOST_POINTS = 200
_HIGHEST_DEGREE = 6
# The factors on a shape that a compass search tries, in turn.
_COMPASS = (2.0, 2.0, 1.4, 1.4, 1.2)
# Smoothing is tried where errors exceed the first, and there are enough points to tell noise.
_NOISELESS, _LEAST_TO_SMOOTH = 1e-6, 5
_SMOOTHINGS = np.geomspace(1e-8, 1.0, 7).tolist()


class Targets(NamedTuple):
    """Values at the points, compressed to what a leave-one-out error needs.

    Each part counts equally in the logarithm, so that a noisy one cannot drown a clean one.
    """

    design: Design
    parts: Float[np.ndarray, "part point _"]
    sizes: Float[np.ndarray, " point"]

    @property
    def points(self) -> Float[np.ndarray, "point param"]:
        return self.design.points


class Choice(NamedTuple):
    rbf: RBF
    score: float


def compress(points: np.ndarray, parts: list[np.ndarray], sizes: np.ndarray) -> Targets:
    """Each part is `(point, value)`; errors are the norms of its rows over `sizes`."""
    factors = []
    for part in parts:
        rows = np.hstack([part.real, part.imag]) if np.iscomplexobj(part) else part
        factors.append(adjoint(np.linalg.qr(rows.T, mode="r")))
    width = max(factor.shape[1] for factor in factors)
    padded = [np.pad(factor, ((0, 0), (0, width - factor.shape[1]))) for factor in factors]
    return Targets(design_of(points), np.array(padded), sizes)


def typical(errors: Float[Array, "part point"]) -> Any:
    """The logarithm of a mean error, halfway between the arithmetic and the geometric one.

    A point on the edge is extrapolated when it is left out, and would rule an arithmetic mean.
    """
    xp = namespace(errors)
    usual = xp.exp(xp.log(errors + _EXACT).mean(axis=1, keepdims=True))
    # Without this floor, each zero crossing is a bottomless well in which a search gets caught.
    floored = xp.sqrt(errors**2 + (_LUCK * usual) ** 2) + _EXACT
    return (xp.log(errors.mean(axis=1) + _EXACT).mean() + xp.log(floored).mean()) / 2


def amplification(cardinal: Cardinal, design: Design, tested: Float[Array, " point"]) -> Any:
    """The logarithm of how much more a query magnifies errors in the data than the test did.

    `tested` holds the squared norms of the test's weights. An interpolant may be tame at the
    points, even at one that is left out, and swing wildly between them.
    """
    xp = namespace(cardinal, design, tested)
    queried = (cardinal.weights(design.probes) ** 2).sum(axis=1)
    return xp.maximum((xp.log(queried).mean() - xp.log(tested).mean()) / 2, 0)


def loss(cardinal: Cardinal, targets: Targets) -> Any:
    """The `typical` relative leave-one-out error, with charges for amplification and rounding."""
    xp = namespace(cardinal, targets)
    parts = targets.parts
    if cardinal.features.degree >= 0:
        parts = parts - parts.mean(axis=1, keepdims=True)
    singles = cardinal.leave_out(targets.design.singles)
    squares = ((singles.to_errors[None] @ parts) ** 2).sum(axis=2)
    error = typical(xp.sqrt(squares + 1e-300) / targets.sizes[None])
    coefficients = xp.sqrt(((cardinal.precision() @ parts[0]) ** 2).sum() + 1e-300)
    rounding = EPS * xp.abs(cardinal.gram).max() * coefficients / targets.sizes.mean()
    penalty = xp.log1p(rounding / _ROUNDING_LIMIT + _ROUNDING_WEIGHT * rounding / xp.exp(error))
    penalty += amplification(cardinal, targets.design, (singles.to_errors**2).sum(axis=1))
    return xp.where(xp.isfinite(singles.variances).all(), error + penalty, xp.inf)


def score(rbf: RBF, targets: Targets) -> float:
    try:
        with np.errstate(all="ignore"):
            value = float(loss(rbf._cardinal(targets.points), targets))
    except np.linalg.LinAlgError:
        return np.inf
    return value if np.isfinite(value) else np.inf


def thinned(targets: Targets) -> Targets:
    """At most `_MOST_POINTS` points, as a search costs their number cubed."""
    if len(targets.points) <= _MOST_POINTS:
        return targets
    rows = np.random.default_rng(0).permutation(len(targets.points))[:_MOST_POINTS]
    return compress(targets.points[rows], list(targets.parts[:, rows]), targets.sizes[rows])


def margin(points: np.ndarray) -> float:
    """By how much, in the logarithm, a rival must win. Few runs make a win cheap."""
    return 0.05 + 1.5 / len(points)


def shapes(points: np.ndarray) -> np.ndarray:
    """From nearly flat over the whole box to as narrow as the spacing of the points."""
    varying = max(int((np.ptp(points, axis=0) > 0).sum()), 1)
    densest = max(len(points) ** (1 / varying), 2.0)
    return np.geomspace(0.125, densest, int(np.ceil(2 * np.log2(8 * densest))) + 1)


def largest_shapes(points: np.ndarray) -> Float[np.ndarray, " param"]:
    """On a grid, leaving out one point never opens the gap between two levels of a parameter,
    so validation cannot object to a kernel that is too narrow to bridge it."""
    levels = np.array([len(np.unique(column)) for column in points.T])
    return np.where((levels > 1) & (2 * levels <= len(points)), (levels - 1) ** 1.5 / 4, np.inf)


def choose_shape(rbf: RBF, targets: Targets) -> RBF:
    """`rbf`, with the best single shape factor on a grid."""
    units = np.ones(targets.points.shape[1])
    spans = np.ptp(targets.points, axis=0)
    unscaled = (np.broadcast_to(rbf.scale, units.shape) == "none") & (spans > 0)
    units[unscaled] = 1 / spans[unscaled]
    most = largest_shapes(targets.points)
    grid = sorted(shapes(targets.points), key=lambda shape: abs(np.log(shape)))
    rivals = [dataclasses.replace(rbf, shape=np.minimum(shape, most) * units) for shape in grid]
    return min(rivals, key=lambda rival: round(score(rival, targets), 3))


def choose_rbf(
    targets: Targets, thorough: bool = True, stretch: Any = 1.0, shaped: bool = False
) -> Choice:
    """The kernel, tail, scales, shape and smoothing, each kept simple unless validation objects.

    `stretch` gives the ratios between the parameters' shape factors. With `shaped`, only kernels
    that have one take part.
    """
    points = targets.points
    scales = ("linear",) * points.shape[1]
    best = _best_kernel(targets, scales, stretch, shaped, quick=True)
    for column in np.flatnonzero((points.min(axis=0) > 0) & (np.ptp(points, axis=0) > 0)):
        logged = (*scales[:column], "log", *scales[column + 1 :])
        rival = _best_kernel(targets, logged, stretch, shaped, quick=True)
        if rival.score < best.score - margin(points) / 2:
            best, scales = rival, logged
    if not thorough:
        return best
    best = _best_kernel(targets, scales, stretch, shaped, quick=False)
    if best.score > np.log(_NOISELESS) and len(points) >= _LEAST_TO_SMOOTH:
        rival = _best_smoothing(targets, scales, stretch)
        if rival.score < best.score - margin(points):
            best = rival
    return best


def _kernels(
    points: np.ndarray, scales: tuple[str, ...], quick: bool
) -> Iterator[tuple[str, int, int, float]]:
    """Kernel, order, degree and shape; the first is the one to beat."""
    spare = [
        k
        for k in range(_HIGHEST_DEGREE + 1)
        if tail_size(points, k) < len(points) and determines(points, scales, k)
    ] or [0]
    first = min(spare[-1], 1)
    yield ("inverse_multiquadric", 2, first, 0.5) if len(points) > 2 else ("linear", 2, 0, 1.0)
    if len(points) <= 3:
        # Two points cannot tell kernels apart, but they can tell a trend from none.
        yield "linear", 2, 0, 1.0
        return
    degrees = [d for d in spare if d <= 1 or 1.5 * tail_size(points, d) <= len(points)]
    for kernel, order in (("linear", 2), ("thin_plate", 2), ("cubic", 2), ("thin_plate", 4)):
        degree = max(least_degree(kernel, order), 0)
        if degree in degrees:
            yield kernel, order, degree, 1.0
    for kernel in SHAPED[:2] if not quick else SHAPED[:1]:
        for degree in sorted({first, degrees[-1]} if quick else {0, *degrees[:3], degrees[-1]}):
            for shape in shapes(points)[:: 2 if quick else 1]:
                yield kernel, 2, degree, shape


def _best_kernel(
    targets: Targets, scales: tuple[str, ...], stretch: Any, shaped: bool, quick: bool
) -> Choice:
    most = largest_shapes(targets.points)
    rivals = [
        RBF(kernel, np.minimum(shape * stretch, most), scale=scales, degree=degree, order=order)
        for kernel, order, degree, shape in _kernels(targets.points, scales, quick)
        if kernel in SHAPED or not shaped
    ]
    scores = np.array([score(rival, targets) for rival in rivals])
    # The linear kernel has a kink at each run, which makes for poor gradients.
    handicaps = np.array([1 + 0.25 * max(x.degree - 1, 0) + (x.kernel == "linear") for x in rivals])
    handicaps[0] = 0
    index = int(np.argmin(scores + margin(targets.points) * handicaps))
    if not np.isfinite(scores[index]):
        # No run can be spared, as when one alone varies a parameter.
        plain = RBF("linear", stretch, scale=scales)
        return Choice(plain, score(plain, targets))
    return Choice(rivals[index], scores[index])


def _best_smoothing(targets: Targets, scales: tuple[str, ...], stretch: Any) -> Choice:
    most = largest_shapes(targets.points)
    rivals = [
        RBF(
            "gaussian",
            np.minimum(shape * stretch, most),
            scale=scales,
            degree=degree,
            smoothing=smoothing,
        )
        for degree in (0, 1)
        if tail_size(targets.points, degree) + 1 < len(targets.points)
        for shape in shapes(targets.points)[2::2]
        for smoothing in _SMOOTHINGS
    ]
    return min((Choice(rival, score(rival, targets)) for rival in rivals), key=lambda x: x.score)


def stretched(choice: Choice, targets: Targets) -> Choice:
    """With one shape factor a parameter, by a compass search. Unlike a descent, it compiles
    nothing, which pays where there are many small sets of values."""
    best, most = choice, largest_shapes(targets.points)
    if len(most) < 2 or best.rbf.kernel not in SHAPED:
        return best
    for factor in _COMPASS:
        for axis, power in itertools.product(np.eye(len(most)), (-1, 1)):
            shape = np.minimum(best.rbf.shape * factor ** (power * axis), most)
            rival = dataclasses.replace(best.rbf, shape=shape)
            best = min(best, Choice(rival, score(rival, targets)), key=lambda x: x.score)
    return best if best.score < choice.score - margin(targets.points) else choice


def completed(given: RBF | None, targets: Targets, thorough: bool) -> RBF:
    """`given` with what it leaves out."""
    if given is None:
        return choose_rbf(targets, thorough).rbf
    return given if is_complete(given) else choose_shape(given, targets)


def is_complete(rbf: RBF) -> bool:
    """Whether nothing is left to choose."""
    return rbf.shape is not None or rbf.kernel not in SHAPED
