"""Choosing an RBF by its errors on points that are left out."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..selection.margins import by_chance
from ..selection.race import race_of
from .interpolant import RBF, tail_size
from .kernels import SHAPED, least_degree
from .scoring import Rival, score, scores
from .targets import Targets

# Smoothing is tried where errors exceed the first, and there are enough points to tell noise.
_NOISELESS, _LEAST_TO_SMOOTH = 1e-6, 5
_SMOOTHINGS = np.geomspace(1e-8, 1.0, 7).tolist()


class Choice(NamedTuple):
    rbf: RBF
    score: float


class _Kernel(NamedTuple):
    name: str
    degree: int
    shape: float = 1.0
    order: int = 2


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
    given = Rival.of(dataclasses.replace(rbf, shape=None), targets.points)
    rivals = [given._replace(shape=tuple(np.minimum(shape, most) * units)) for shape in grid]
    best = rivals[np.argmin(scores(rivals, targets).round(3))]
    return dataclasses.replace(rbf, shape=np.array(best.shape))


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
        best = _better(best, rival, by_chance(len(points)) / 2)
        scales = logged if best is rival else scales
    if not thorough:
        return best
    best = _best_kernel(targets, scales, stretch, shaped, quick=False)
    if best.score > np.log(_NOISELESS) and len(points) >= _LEAST_TO_SMOOTH:
        return _better(best, _best_smoothing(targets, scales, stretch), by_chance(len(points)))
    return best


def _better(simpler: Choice, rival: Choice, margin: float) -> Choice:
    return race_of([simpler, rival], [simpler.score, rival.score], margin)


def _kernels(targets: Targets, scales: tuple[str, ...], quick: bool) -> Iterator[_Kernel]:
    """The first is the one to beat."""
    points, spare = targets.points, targets.nodes.spare_degrees(scales)
    first = min(spare[-1], 1)
    linear = _Kernel("linear", 0)
    yield _Kernel("inverse_multiquadric", first, 0.5) if len(points) > 2 else linear
    if len(points) <= 3:
        # Two points cannot tell kernels apart, but they can tell a trend from none.
        yield linear
        return
    # A higher tail must leave a third of the points to the kernel.
    degrees = [d for d in spare if d <= 1 or 1.5 * tail_size(points, d) <= len(points)]
    for kernel, order in (("linear", 2), ("thin_plate", 2), ("cubic", 2), ("thin_plate", 4)):
        degree = max(least_degree(kernel, order), 0)
        if degree in degrees:
            yield _Kernel(kernel, degree, order=order)
    grid = shapes(points)[:: 2 if quick else 1]
    for kernel in SHAPED[:2] if not quick else SHAPED[:1]:
        for degree in sorted({first, degrees[-1]} if quick else {0, *degrees[:3], degrees[-1]}):
            for shape in grid:
                yield _Kernel(kernel, degree, shape)


def _best_kernel(
    targets: Targets, scales: tuple[str, ...], stretch: Any, shaped: bool, quick: bool
) -> Choice:
    most = largest_shapes(targets.points)
    rivals = [
        Rival(kernel, tuple(np.minimum(shape * stretch, most)), scales, degree, order=order)
        for kernel, degree, shape, order in _kernels(targets, scales, quick)
        if kernel in SHAPED or not shaped
    ]
    found = scores(rivals, targets)
    # The linear kernel has a kink at each run, which makes for poor gradients.
    handicaps = np.array([1 + 0.25 * max(x.degree - 1, 0) + (x.kernel == "linear") for x in rivals])
    handicaps[0] = 0
    index = int(np.argmin(found + by_chance(len(targets.points)) * handicaps))
    if not np.isfinite(found[index]):
        # No run can be spared, as when one alone varies a parameter.
        plain = RBF("linear", stretch, scale=scales)
        return Choice(plain, score(plain, targets))
    return Choice(rivals[index].rbf, found[index])


def _best_smoothing(targets: Targets, scales: tuple[str, ...], stretch: Any) -> Choice:
    most = largest_shapes(targets.points)
    rivals = [
        Rival("gaussian", tuple(np.minimum(shape * stretch, most)), scales, degree, smoothing)
        for degree in (0, 1)
        if tail_size(targets.points, degree) + 1 < len(targets.points)
        for shape in shapes(targets.points)[2::2]
        for smoothing in _SMOOTHINGS
    ]
    found = scores(rivals, targets)
    return Choice(rivals[np.argmin(found)].rbf, found.min())


def completed(given: RBF | None, targets: Targets, thorough: bool) -> RBF:
    """`given` with what it leaves out."""
    if given is None:
        return choose_rbf(targets, thorough).rbf
    return given if is_complete(given) else choose_shape(given, targets)


def is_complete(rbf: RBF) -> bool:
    """Whether nothing is left to choose."""
    return rbf.shape is not None or rbf.kernel not in SHAPED
