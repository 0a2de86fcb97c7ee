"""Choosing an RBF by its errors on points that are left out."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..selection.margins import by_chance
from ..selection.race import race_of
from .interpolant import RBF, tail_size
from .kernels import SHAPED, least_degree
from .scaling import Scales, wider_than
from .scoring import Rival, score, scores
from .targets import Targets

# Smoothing is tried where errors exceed the first, and there are enough points to tell noise.
_NOISELESS, _LEAST_TO_SMOOTH = 1e-6, 5
_SMOOTHINGS = np.geomspace(1e-8, 1.0, 7).tolist()
# Factors on the most likely shape.
_NEARBY = (0.5, 1.0, 2.0)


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


def choose_rbf(targets: Targets, thorough: bool = True) -> Choice:
    """The kernel, tail, scales, shape and smoothing, each kept simple unless validation objects."""
    points = targets.points
    scales = ("linear",) * points.shape[1]
    best = _best_kernel(targets, scales, quick=True)
    for column in np.flatnonzero(wider_than(points, 1)):
        logged = (*scales[:column], "log", *scales[column + 1 :])
        rival = _best_kernel(targets, logged, quick=True)
        best = _better(best, rival, by_chance(len(points)) / 2)
        scales = logged if best is rival else scales
    if not thorough:
        return best
    best = _best_kernel(targets, scales, quick=False)
    if best.score > np.log(_NOISELESS) and len(points) >= _LEAST_TO_SMOOTH:
        return _better(best, _best_smoothing(targets, scales), by_chance(len(points)))
    return best


def choose_near(likely: Rival, targets: Targets, may_smooth: bool) -> Choice:
    """Among the kernels with the scales of `likely`, and the ratios between its shape factors."""
    points, shape, scales = targets.points, np.array(likely.shape), likely.scales
    degrees = _degrees(targets, scales)
    first = _Kernel(likely.kernel, min(likely.degree, degrees[-1]))
    kernels = [first, *(first._replace(degree=degree) for degree in degrees[:3])]
    kernels += [_Kernel(name, first.degree, factor) for name in SHAPED for factor in _NEARBY]
    best = _best_of([*kernels, *_splines(degrees)], targets, scales, shape)
    if not may_smooth:
        return best
    smooth = likely._replace(degree=first.degree)
    rival = Choice(smooth.rbf, scores([smooth], targets)[0])
    return _better(best, rival, by_chance(len(points)))


def _better(simpler: Choice, rival: Choice, margin: float) -> Choice:
    return race_of([simpler, rival], [simpler.score, rival.score], margin)


def _kernels(targets: Targets, scales: Scales, quick: bool) -> Iterator[_Kernel]:
    """The first is the one to beat."""
    points, spare = targets.points, targets.nodes.spare_degrees(scales)
    first = min(spare[-1], 1)
    linear = _Kernel("linear", 0)
    yield _Kernel("inverse_multiquadric", first, 0.5) if len(points) > 2 else linear
    if len(points) <= 3:
        # Two points cannot tell kernels apart, but they can tell a trend from none.
        yield linear
        return
    degrees = _degrees(targets, scales)
    yield from _splines(degrees)
    grid = shapes(points)[:: 2 if quick else 1]
    for kernel in SHAPED[:2] if not quick else SHAPED[:1]:
        for degree in sorted({first, degrees[-1]} if quick else {0, *degrees[:3], degrees[-1]}):
            for shape in grid:
                yield _Kernel(kernel, degree, shape)


def _degrees(targets: Targets, scales: Scales) -> list[int]:
    """A higher tail must leave a third of the points to the kernel."""
    points, spare = targets.points, targets.nodes.spare_degrees(scales)
    return [d for d in spare if d <= 1 or 1.5 * tail_size(points, d) <= len(points)]


def _splines(degrees: list[int]) -> Iterator[_Kernel]:
    for kernel, order in (("linear", 2), ("thin_plate", 2), ("cubic", 2), ("thin_plate", 4)):
        degree = max(least_degree(kernel, order), 0)
        if degree in degrees:
            yield _Kernel(kernel, degree, order=order)


def _best_kernel(targets: Targets, scales: Scales, quick: bool) -> Choice:
    return _best_of(_kernels(targets, scales, quick), targets, scales, np.ones(len(scales)))


def _best_of(
    kernels: Iterable[_Kernel],
    targets: Targets,
    scales: Scales,
    stretch: Float[np.ndarray, " param"],
) -> Choice:
    """The first is the one to beat. `stretch` multiplies the kernels' shape factors."""
    most = largest_shapes(targets.points)
    rivals = [
        Rival(kernel, tuple(np.minimum(shape * stretch, most)), scales, degree, order=order)
        for kernel, degree, shape, order in kernels
    ]
    found = scores(rivals, targets)
    # The linear kernel has a kink at each run, which makes for poor gradients.
    handicaps = np.array([1 + 0.25 * max(x.degree - 1, 0) + (x.kernel == "linear") for x in rivals])
    handicaps[0] = 0
    index = int(np.argmin(found + by_chance(len(targets.points)) * handicaps))
    if not np.isfinite(found[index]):
        # No run can be spared, as when one alone varies a parameter.
        plain = RBF("linear", 1.0, scale=scales)
        return Choice(plain, score(plain, targets))
    return Choice(rivals[index].rbf, found[index])


def _best_smoothing(targets: Targets, scales: Scales) -> Choice:
    most = largest_shapes(targets.points)
    rivals = [
        Rival("gaussian", tuple(np.minimum(shape, most)), scales, degree, smoothing)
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
