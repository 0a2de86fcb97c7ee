"""A first guess at the ratio of two runs' speeds.

In log time a stretch is a shift, so one FFT tries them all. All else that a correlation needs
belongs to one run, and is computed once for all its neighbours.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy
from jaxtyping import Complex, Float

from ..numerics.backend import Array, namespace
from ..numerics.sampling import look_up

# Neighbours differ in speed by at most this factor.
LARGEST_RATIO = 6.0
# The log-time grid spans this factor below the end of a run.
_DEPTH = 300.0
# That grid has this many points a snapshot, within these bounds.
_OVERSAMPLING, _GRID_BOUNDS = 4, (1024, 16384)


class LogTime(NamedTuple):
    """One run on the log-time grid, where each point is weighted by its time."""

    # Of the values times the root of the weights, which are then the same for both runs of a pair.
    spectrum: Complex[Array, "frequency channel"]
    # Over the points that overlap another run at each shift: the first ones, and the last ones.
    # Both are weighted as the first are, and the sums are divided by the root of the total weight.
    sums: Float[Array, "2 shift channel"]
    spreads: Float[Array, "2 shift"]


def grid_size(longest: int) -> int:
    return scipy.fft.next_fast_len(int(np.clip(_OVERSAMPLING * longest, *_GRID_BOUNDS)), real=True)


def _shifts(count: int) -> Float[np.ndarray, " shift"]:
    """The logarithms of the ratios that are tried, from 1 up."""
    spacing = np.log(_DEPTH) / (count - 1)
    return spacing * np.arange(int(np.log(LARGEST_RATIO) / spacing))


def _dots(left: Any, right: Any) -> Any:
    """Over the channels, where NumPy's `sum` is slow because they are few."""
    return namespace(left, right).einsum("...c,...c->...", left, right)


def in_log_time(padded: Float[Array, "time channel"], last: Any, *, count: int) -> LogTime:
    """`last` is the position of the run's last sample."""
    xp, shifts = namespace(padded, last), _shifts(count)
    weights = np.geomspace(1 / _DEPTH, 1, count)[:, None]
    values = look_up(padded, last * weights[:, 0])
    moments = weights * xp.concatenate([values, _dots(values, values)[:, None]], axis=1)
    ends = count - 1 - np.arange(len(shifts))
    running = xp.cumsum(xp.stack([moments, moments[::-1]]), axis=1)[:, ends]
    running = running * np.exp(-np.outer([0, 1], shifts))[:, :, None]
    sums = running[:, :, :-1] / np.sqrt(np.cumsum(weights)[ends])[None, :, None]
    spectrum = xp.fft.rfft(weights**0.5 * values, 2 * count, axis=0)
    return LogTime(spectrum, sums, running[:, :, -1] - _dots(sums, sums))


def best_ratio(first: LogTime, second: LogTime) -> Any:
    """The logarithm of the ratio `a`, in units of the windows, at which `second(a t)` correlates
    best with `first(t)`."""
    xp, shifts = namespace(first, second), _shifts(len(first.spectrum) - 1)
    sliding = xp.fft.irfft(_dots(first.spectrum.conj(), second.spectrum))

    def correlations(fast: LogTime, slow: LogTime, products: Any) -> Any:
        joint = products * np.exp(-shifts / 2) - _dots(fast.sums[0], slow.sums[1])
        return joint / xp.sqrt(xp.maximum(fast.spreads[0] * slow.spreads[1], 1e-12))

    slower = correlations(first, second, sliding[: len(shifts)])
    faster = correlations(second, first, sliding[-np.arange(len(shifts))])
    both, logs = xp.concatenate([faster[:0:-1], slower]), np.append(-shifts[:0:-1], shifts)
    # Between equally good matches, the smaller stretch is the likelier.
    return xp.asarray(logs)[xp.argmin((1 - both + 1e-6) * (1 + np.abs(logs)))]
