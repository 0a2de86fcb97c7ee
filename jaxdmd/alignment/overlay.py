"""Registering two runs in time, by least squares."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..numerics.backend import Array, namespace, repeat_while
from ..numerics.least_squares import Linearised, minimise
from ..numerics.sampling import TAPS, tap_polynomials

# Runs are compared at this many times at most: about their starts, and about the time zero.
MOST_TIMES, MOST_TIMES_ABOUT_ZERO = 1000, 120
# The most steps of the least squares, the longest, and the one at which it has converged.
_ITERATIONS, _LONGEST_STEP, _CONVERGED = 12, 0.3, 1e-8
# A grid search takes this many ratios at a time, and closes in on the best so many times.
_RATIOS, _ZOOMS = 9, 11
# Runs that overlap by less than this share would match by chance, and get the largest misfit
# that two unit vectors can have.
_LEAST_OVERLAP, _WORST_MISFIT = 0.25, 4.0
# The two runs each take half of a stretch, a shift or a trend, in opposite directions.
_HALVES = np.array([[-0.5], [0.5]])


class Pair(NamedTuple):
    # Each as `look_up` expects it, and then padded with zeros.
    first: Float[Array, "sample channel"]
    second: Float[Array, "sample channel"]
    # The position of each run's last sample.
    lasts: Float[Array, " 2"]
    # At how many times they are compared.
    count: Any


class Match(NamedTuple):
    log_ratio: Any
    misfit: Any


def refine(pair: Pair, log_ratio: Any, free: Float[Array, " unknown"], *, times: int) -> Match:
    """Least squares on `first(t / sqrt(a)) = second(t sqrt(a))`, up to a gain and an offset.

    The unknowns are `log(a)`, a shift, and a trend in the gain. `free` masks them, and may leave
    out the last two. `times` is `pair.count` or more.
    """
    xp = namespace(pair, log_ratio, free)
    grid = xp.exp(-abs(log_ratio) / 2) * xp.arange(times) / (pair.count - 1)
    used = xp.arange(times) < pair.count

    def linearised(unknowns: Any) -> Linearised:
        terms = _residual(pair, unknowns, xp.where(used, grid, 0.0), used)
        products = terms @ terms.T
        normal = products[1:, 1:] * xp.outer(free, free)
        return Linearised(products[0, 0], normal, -products[0, 1:] * free)

    start = log_ratio * np.eye(len(free))[0]
    unknowns, misfit = minimise(
        xp,
        linearised,
        start,
        _ITERATIONS,
        lambda step, _: abs(step[0]) >= _CONVERGED,
        _LONGEST_STEP,
    )
    return Match(unknowns[0], misfit)


def _residual(
    pair: Pair, unknowns: Float[Array, " unknown"], grid: Float[Array, " time"], used: Any
) -> Float[Array, "term entry"]:
    """The difference of the two runs as unit vectors, then its derivative by each unknown."""
    xp, is_loose = namespace(pair, unknowns), len(unknowns) > 1
    stretch, shift, trend = unknowns if is_loose else (unknowns[0], 0.0, 0.0)
    stretched = grid[None] * xp.exp(_HALVES * stretch)
    shares, lasts = stretched + _HALVES * shift, pair.lasts[:, None]
    values, slopes = _with_slopes(pair, shares)
    # On an end of its window, a time has a slope if a larger unknown moves it inwards.
    inside = xp.where(_HALVES > 0, (shares >= 0) & (shares < 1), (shares > 0) & (shares <= 1))
    by_shift = slopes * (_HALVES * lasts * inside)[:, None]
    rows = xp.stack([values, by_shift * stretched[:, None], by_shift][: len(unknowns) + 1])
    rows = rows - (rows @ (used / pair.count))[..., None]
    rows = rows * (used[None] * xp.exp(_HALVES * trend * grid[None]))[None, :, None]
    if is_loose:
        rows = xp.concatenate([rows, rows[:1] * (_HALVES * grid[None])[None, :, None]])
    return _difference_of_units(rows.reshape(len(rows), 2, -1))


def _difference_of_units(rows: Float[Array, "term 2 entry"]) -> Float[Array, "term entry"]:
    """From two vectors and their derivatives, the same for the difference of their directions."""
    xp = namespace(rows)
    along = xp.einsum("tse,se->ts", rows, rows[0])
    norms = xp.sqrt(along[:1]) + 1e-12
    turned = (np.arange(len(rows)) > 0)[:, None] * along / norms**2
    units = (rows - turned[..., None] * rows[:1]) / norms[..., None]
    return units[:, 0] - units[:, 1]


@cache
def _weights_and_slopes() -> Float[np.ndarray, "2 tap power"]:
    """The weights that `look_up` gives to its taps, and their slopes."""
    weights = tap_polynomials().T
    return np.stack([weights, np.roll(weights * np.arange(weights.shape[1])[None], -1, axis=1)])


def _with_slopes(pair: Pair, shares: Float[Array, "2 time"]) -> Float[Array, "2 2 channel time"]:
    """What `look_up` gives for each run at shares of its window, then the slopes a sample."""
    xp, lasts = namespace(pair, shares), pair.lasts[:, None]
    positions = xp.clip(shares, 0, 1) * lasts
    left = xp.minimum(xp.floor(positions), lasts - 1)
    powers = [xp.ones_like(left)]
    for _ in range(_weights_and_slopes().shape[2] - 1):
        powers.append(powers[-1] * (positions - left))
    weights = xp.stack(powers, axis=2) @ _weights_and_slopes().reshape(2 * TAPS, -1).T
    first = left.astype(int) + len(pair.first) * np.arange(2)[:, None]
    taps = first[..., None] + np.arange(TAPS)[None, None]
    windows = xp.take(xp.concatenate([pair.first, pair.second]), taps, axis=0, mode="clip")
    found = weights.reshape(*left.shape, 2, TAPS) @ windows
    return found.transpose(2, 0, 3, 1)


def search_about_zero(
    pair: Pair, windows: Float[Array, "2 2"], centre: Any, width: Any, count: Any, *, times: int
) -> Match:
    """The best `log(a)` for `first(t) = second(a t)`, where each run has a window (start, end):
    among `count` within `width` of `centre`, and then on ever finer grids."""
    xp, offsets = namespace(pair, windows), np.arange(_RATIOS)
    blocks = -(-count // _RATIOS)

    def advance(state: tuple[Any, Match, Any]) -> tuple[Any, Match, Any]:
        done, best, spacing = state
        is_zoom = done >= blocks
        coarse = centre - width + spacing * xp.minimum(done * _RATIOS + offsets, count - 1)
        logs = xp.where(is_zoom, best.log_ratio + spacing * np.linspace(-1, 1, _RATIOS), coarse)
        misfits = _misfits_about_zero(pair, windows, logs, times)
        found = Match(logs[xp.argmin(misfits)], misfits.min())
        wins = is_zoom | (found.misfit < best.misfit)
        best = Match(*(xp.where(wins, new, old) for new, old in zip(found, best, strict=True)))
        return done + 1, best, xp.where(is_zoom, spacing * 2 / (_RATIOS - 1), spacing)

    start = 0, Match(centre, np.inf), 2 * width / (count - 1)
    return repeat_while(xp, lambda state: state[0] < blocks + _ZOOMS, advance, start)[1]


def _misfits_about_zero(
    pair: Pair, windows: Float[Array, "2 2"], logs: Float[Array, " ratio"], times: int
) -> Float[Array, " ratio"]:
    xp, used = namespace(pair, logs), np.arange(times) < pair.count
    # Both windows in the time of the first run.
    starts, ends = windows.T[:, :, None] / xp.exp(xp.outer(np.arange(2), logs))[None]
    low, high = starts.max(axis=0), ends.min(axis=0)
    shared = low[:, None] + xp.outer(xp.maximum(high - low, 0), np.arange(times) / (pair.count - 1))
    shares = (shared[None] - starts[..., None]) / (ends - starts)[..., None]
    values = _with_slopes(pair, shares.reshape(2, -1))[0].reshape(2, -1, len(logs), times)
    values = (values - (values @ (used / pair.count))[..., None]) * used[None, None, None]
    units = values / (xp.sqrt((values**2).sum(axis=(1, 3), keepdims=True)) + 1e-12)
    distances = ((units[0] - units[1]) ** 2).sum(axis=(0, 2))
    overlap = (high - low) / (ends - starts).min(axis=0)
    return xp.where(overlap > _LEAST_OVERLAP, distances, _WORST_MISFIT)
