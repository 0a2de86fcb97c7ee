"""A length and a Box-Cox power for each parameter, by the likelihood of a Gaussian process.

A few dozen leave-one-out errors cannot choose so many numbers without fitting their own luck. The
restricted likelihood can, and those errors then only decide whether its choice is kept.

The gradient is written out, since a whole descent takes less time than its compilation would.
"""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from ..selection import margins
from ..selection.race import race_of
from . import kernels
from .design import level_labels
from .interpolant import RBF
from .scaling import bent, fit_scaling, oriented
from .scoring import Rival, score
from .search import choose_near, choose_rbf, largest_shapes
from .targets import Targets

_KERNEL = "inverse_multiquadric"
# Of Adam (Kingma and Ba, 2015): its steps, its first rate, and the decays of its two moments.
_STEPS, _RATE, _DECAYS = 120, 0.3, np.array([[0.7], [0.9]])
# The logarithms of the shape factors and of the smoothing: the least, the first and the largest.
_SHAPES, _SMOOTHINGS = (-5.0, -0.7, 2.5), (-28.0, -14.0, 0.0)
# The smoothing spans more decades than a shape, and takes steps that are this much longer.
_SMOOTHING_PACE = 2.0
# In standard deviations of a prior that lies between the logarithm and the straight line.
_BENDS = (-6.0, 0.0, 6.0)

# The logarithms of the shape factors, the bends, and last the smoothing.
_Settings = Float[np.ndarray, " 2*param+1"]


class _Process(NamedTuple):
    # On logarithmic scales, from 0 to 1; and the bend that makes each of those linear again.
    places: Float[np.ndarray, "point param"]
    spans: Float[np.ndarray, " param"]
    parts: Float[np.ndarray, "part point _"]
    largest_shapes: Float[np.ndarray, " param"]

    @property
    def bend_units(self) -> Float[np.ndarray, " param"]:
        return (1 + self.spans**2 / 4) ** 0.5

    def values(self, settings: _Settings) -> tuple[np.ndarray, np.ndarray, float]:
        """The shape factors, the bends and the smoothing."""
        log_shapes, bends = settings[:-1].reshape(2, -1)
        shapes = np.minimum(np.exp(log_shapes), self.largest_shapes)
        smoothing = float(np.exp(_SMOOTHING_PACE * settings[-1]))
        return shapes, self.spans / 2 + bends * self.bend_units, smoothing


def with_likely_scales(rbf: RBF, targets: Targets, may_smooth: bool = True) -> RBF:
    """`rbf`, unless one with a length and a power for each parameter is clearly better."""
    points, before = targets.points, score(rbf, targets)
    if not _has_room(points) or before < np.log(margins.EXACT):
        return rbf
    best = choose_near(_likeliest(targets, rbf), targets, may_smooth)
    return race_of([rbf, best.rbf], [before, best.score], margins.by_chance(len(points)))


def tuned_rbf(targets: Targets, may_smooth: bool = True) -> RBF:
    """The whole search. Where the likelihood follows, the first part may be quick."""
    start = choose_rbf(targets, thorough=may_smooth and not _has_room(targets.points)).rbf
    return with_likely_scales(start, targets, may_smooth)


def _has_room(points: Float[np.ndarray, "point param"]) -> bool:
    """On one parameter, the grid of the search is already finer than validation can resolve."""
    varying = int((np.ptp(points, axis=0) > 0).sum())
    return varying > 1 and len(points) >= 2 * (varying + 1)


def _likeliest(targets: Targets, plain: RBF) -> Rival:
    points, parts = targets.points, targets.values(0).parts
    scaling = fit_scaling(points, (0.0,) * points.shape[1])
    places, spans = np.asarray(scaling(points)), np.asarray(scaling.spans())
    parts = np.asarray(parts / (np.linalg.norm(parts, axis=(1, 2), keepdims=True) + 1e-300))
    process = _Process(places, spans, parts, largest_shapes(points))
    shapes, bends, smoothing = process.values(_descended(process))
    powers = np.round(bends / np.where(spans > 0, spans, 1.0), 2).tolist()
    given, keeps_sign = Rival.of(plain, points).scales, oriented(points).min(axis=0) > 0
    # Two levels cannot show a power.
    may_bend = [level_labels(column).max() > 1 for column in places.T]
    rows = zip(powers, keeps_sign, may_bend, given, strict=True)
    scales = tuple(_named(power, sign) if free else own for power, sign, free, own in rows)
    return Rival(_KERNEL, tuple(shapes), scales, 1, smoothing)


def _named(power: float, keeps_sign: bool) -> str | float:
    return "linear" if power == 1 else "log" if power == 0 and keeps_sign else power + 0.0


def _cost(settings: _Settings, process: _Process) -> tuple[float, _Settings]:
    """Minus the logarithm of the posterior, with the tail and each part's variance taken out; and
    its gradient (Rasmussen and Williams, 2006, sections 2.7 and 5.4)."""
    (shapes, bends, smoothing), priors = process.values(settings), settings[len(process.spans) : -1]
    unit, has_slope = bent(process.places, bends), process.spans > 0
    gaps, eye = unit[:, None] - unit[None], np.eye(len(unit))
    gram = kernels.evaluate(_KERNEL, 2, False, gaps**2 @ shapes**2)
    factor = np.linalg.cholesky(gram + smoothing * eye)
    whitening = scipy.linalg.lapack.dtrtri(factor, lower=True)[0]
    tail = np.column_stack([np.ones(len(unit)), unit[:, has_slope] - 0.5])
    terms, values = whitening @ tail, whitening @ process.parts
    # The ridge stands in for a term that the points do not determine.
    normals = np.array([x.T @ x + 1e-9 * np.eye(x.shape[1]) for x in (terms, tail)])
    roots = np.linalg.inv(np.linalg.cholesky(normals))
    basis, plain = terms @ roots[0].T, tail @ roots[1].T
    fitted = basis.T @ values
    left = values - basis @ fitted
    squares, freedom = (left**2).sum(axis=(1, 2)) + 1e-24, len(unit) - tail.shape[1]
    volume = np.log(np.diag(factor)).sum() + np.log(np.diag(roots[1]) / np.diag(roots[0])).sum()
    cost = freedom * np.log(squares).mean() / 2 + volume + priors @ priors / 2

    scales = np.sqrt(freedom / len(squares) / squares)[:, None, None]
    duals, spanned = whitening.T @ np.hstack(scales * left), whitening.T @ basis
    by_gram = (whitening.T @ whitening - spanned @ spanned.T - duals @ duals.T) / 2
    by_tail = (spanned - duals @ np.hstack(scales * fitted).T) @ roots[0] - plain @ roots[1]
    by_gaps = -(by_gram * gram**3)[..., None] * gaps * shapes**2
    by_unit = 2 * by_gaps.sum(axis=1)
    by_unit[:, has_slope] += by_tail[:, 1:]
    slopes = (bent(process.places, bends + 1e-5) - bent(process.places, bends - 1e-5)) / 2e-5
    gradient = (
        (by_gaps * gaps).sum(axis=(0, 1)) * (shapes < process.largest_shapes),
        (by_unit * slopes).sum(axis=0) * process.bend_units + priors,
        [np.trace(by_gram) * smoothing * _SMOOTHING_PACE],
    )
    return cost, np.concatenate(gradient)


@np.errstate(all="ignore")
def _descended(process: _Process) -> _Settings:
    """The best settings on Adam's path."""
    count, last = len(process.spans), np.divide(_SMOOTHINGS, _SMOOTHING_PACE)
    lows, settings, highs = np.array([_SHAPES] * count + [_BENDS] * count + [last]).T
    best, least, moments = settings, np.inf, np.zeros((2, len(settings)))
    for step in range(_STEPS):
        try:
            cost, gradient = _cost(settings, process)
        except np.linalg.LinAlgError:
            # More smoothing mends that.
            cost, gradient = np.inf, -np.eye(len(settings))[-1]
        if cost < least:
            best, least = settings, cost
        moments += (1 - _DECAYS) * (np.nan_to_num([gradient, gradient**2]) - moments)
        mean, square = moments / (1 - _DECAYS ** (step + 1))
        rate = _RATE * (1 + np.cos(np.pi * step / _STEPS)) / 2
        settings = np.clip(settings - rate * mean / (np.sqrt(square) + 1e-8), lows, highs)
    return best
