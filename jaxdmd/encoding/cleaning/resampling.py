"""Putting runs with uneven times onto even grids."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Inexact

from ...data.runs import ReducedRuns, Samples
from ...numerics.backend import squared
from ...numerics.sampling import resample

# Times this close to an even grid, in steps, are on it.
_EVEN = 1e-9
# High degrees suit smooth data, and ring on noise, kinks and gaps.
_DEGREES = (1, 3, 5)
# A smoothing spline's degree, and the samples between its knots.
_SMOOTH_DEGREE, _KNOT_SPACINGS = 5, (4, 6, 10, 20, 40)
# Adaptive steps crowd where the run is fast, so a finer grid may be needed to keep that.
_REFINEMENTS = (1, 2, 4, 8, 16)
# Where the table can be graded, the even grid serves only the forecast, and is kept this short.
_MOST_SAMPLES = 1500
# Steps crowd if the shortest tenth is below this share of their mean.
_CROWDED = 0.3
# A grid is fine enough once it loses less than this share of the variance.
_NEGLIGIBLE_VARIANCE = 1e-8
# A gap is a step this many times longer than its neighbours, and than the mean step.
_GAP_TO_NEIGHBOURS, _GAP_TO_MEAN = 4, 8


class _Resampled(NamedTuple):
    even: Inexact[np.ndarray, "time rank"]
    samples: Samples
    # Mean square errors: of the even grid at the run's own times, and inside any gap.
    lost: Float[np.ndarray, " rank"] | None = None
    unseen: Float[np.ndarray, " rank"] | float = 0.0
    # False if the run's steps crowd where even the finest grid cannot follow.
    resolved: bool = True


def on_even_grids(
    params: np.ndarray, times: list[np.ndarray], states: list[np.ndarray], may_grade: bool
) -> tuple[ReducedRuns, list[Float[np.ndarray, " rank"] | None]]:
    """Also gives, for each run that was resampled, the mean square error that this cost. With
    `may_grade`, runs that no even grid resolves keep their own samples, and lose nothing."""
    found = [_on_even_grid(t, x, may_grade) for t, x in zip(times, states, strict=True)]
    graded = may_grade and not all(x.resolved for x in found)
    starts = np.array([t[0] for t in times])
    steps = np.array([np.ptp(x.samples.times) / (len(x.even) - 1) for x in found])
    details = [x.samples for x in found] if graded else None
    costs = [None if x.lost is None else x.lost * (not graded) + x.unseen for x in found]
    return ReducedRuns(params, starts, steps, [x.even for x in found], details), costs


def is_even(times: Float[np.ndarray, " time"]) -> bool:
    grid, step = np.linspace(times[0], times[-1], len(times), retstep=True)
    return bool(np.abs(times - grid).max() <= _EVEN * step + 4 * np.spacing(np.abs(times).max()))


def _on_even_grid(times: np.ndarray, states: np.ndarray, may_grade: bool) -> _Resampled:
    span, gaps = times[-1] - times[0], np.diff(times)
    degrees = [k for k in _DEGREES if 2 * k < len(times)] or [1]
    if is_even(times):
        return _Resampled(states, Samples(times, states, degrees[-1]))
    from scipy.interpolate import make_interp_spline, make_lsq_spline

    def held_out_error(fit: Callable[..., Any]) -> float:
        return squared(fit(times[::2], states[::2])(times[1:-1:2]) - states[1:-1:2]).sum()

    def smoother(spacing: int) -> Callable[..., Any]:
        def fit(t: np.ndarray, values: np.ndarray) -> Any:
            inner = times[2 * spacing : -2 * spacing : spacing]
            ends = _SMOOTH_DEGREE + 1
            knots = np.r_[[t[0]] * ends, inner, [t[-1]] * ends]
            return make_lsq_spline(t, values, knots, _SMOOTH_DEGREE)

        return fit

    exact: list[Any] = sorted(
        (partial(make_interp_spline, k=k) for k in degrees), key=held_out_error
    )
    smooth = [smoother(spacing) for spacing in _KNOT_SPACINGS if 5 * spacing < len(times)]
    best: Any = min([exact[0], *smooth], key=held_out_error)
    spline = best(times, states)
    own, crowded = spline(times), np.quantile(gaps, 0.1) < _CROWDED * gaps.mean()
    allowed = max(_NEGLIGIBLE_VARIANCE * own.var(axis=0).sum(), held_out_error(best) / len(times))
    # A forecast starts from the later half.
    needed = times >= times[0] + span / 2 * may_grade
    for factor in _REFINEMENTS if crowded and best not in smooth else (1,):
        intervals = factor * (len(times) - 1)
        grid = np.linspace(times[0], times[-1], intervals + 1)
        even = spline(grid)
        losses = squared(resample(even, (times - times[0]) / span * intervals) - own)
        if losses[needed].mean(axis=0).sum() <= allowed or (
            may_grade and 2 * intervals > _MOST_SAMPLES
        ):
            break
    if best in smooth:
        # Interpolation would colour the noise, and hide it. It is carried over as it is instead.
        even = even + (states - own)
    lost, disagreement = losses.mean(axis=0), np.zeros(states.shape[1])

    # No sample checks the inside of a gap; a spline of another degree shows how unsure it is.
    usual = np.maximum(np.r_[gaps[1], gaps[:-1]], np.r_[gaps[1:], gaps[-2]])
    wide = (gaps > _GAP_TO_NEIGHBOURS * usual) & (gaps > _GAP_TO_MEAN * gaps.mean())
    unseen = grid[wide[np.clip(np.searchsorted(times, grid) - 1, 0, len(gaps) - 1)]]
    if len(unseen):
        rivals = [fit for fit in (smooth if best in smooth else exact) if fit is not best]
        other = min(rivals or exact, key=held_out_error)(times, states)
        disagreement = squared(spline(unseen) - other(unseen)).sum(axis=0) / len(grid)
    samples = Samples(times, own, spline.k)
    return _Resampled(
        even, samples, lost, disagreement, resolved=lost.sum() <= allowed or not crowded
    )
