"""Putting runs with uneven times onto even grids."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float

from ..data.runs import ReducedRuns
from ..utils.backend import squared
from ..utils.sampling import resample

# Times this close to an even grid, in steps, are on it.
_EVEN = 1e-9
# High degrees suit smooth data, and ring on noise, kinks and gaps.
_DEGREES = (1, 3, 5)
# Samples between the knots of a smoothing spline.
_KNOT_SPACINGS = (4, 6, 10, 20, 40)
# Adaptive steps crowd where the run is fast, so a finer grid may be needed to keep that.
_REFINEMENTS = (1, 2, 4, 8, 16)
# Steps crowd if the shortest tenth is below this share of their mean.
_CROWDED = 0.3
# A grid is fine enough once it loses less than this share of the variance.
_NEGLIGIBLE_VARIANCE = 1e-8
# A gap is a step this many times longer than its neighbours, and than the mean step.
_GAP_TO_NEIGHBOURS, _GAP_TO_MEAN = 4, 8


def on_even_grids(
    params: np.ndarray, times: list[np.ndarray], states: list[np.ndarray]
) -> tuple[ReducedRuns, list[Float[np.ndarray, " rank"] | None]]:
    """Also gives, for each run that was resampled, the mean square error that this cost."""
    even, costs = zip(*map(_on_even_grid, times, states), strict=True)
    starts = np.array([t[0] for t in times])
    steps = np.array([(t[-1] - t[0]) / (len(x) - 1) for t, x in zip(times, even, strict=True)])
    return ReducedRuns(params, starts, steps, list(even)), list(costs)


def _on_even_grid(times: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    span, gaps = times[-1] - times[0], np.diff(times)
    grid = np.linspace(times[0], times[-1], len(times))
    if np.abs(times - grid).max() <= _EVEN * gaps.mean() + 4 * np.spacing(np.abs(times).max()):
        return states, None
    from scipy.interpolate import make_interp_spline, make_lsq_spline

    def held_out_error(fit: Callable[..., Any]) -> float:
        return squared(fit(times[::2], states[::2])(times[1:-1:2]) - states[1:-1:2]).sum()

    def smoother(spacing: int) -> Callable[..., Any]:
        def fit(t: np.ndarray, values: np.ndarray) -> Any:
            inner = times[2 * spacing : -2 * spacing : spacing]
            return make_lsq_spline(t, values, np.r_[[t[0]] * 6, inner, [t[-1]] * 6], 5)

        return fit

    degrees = [k for k in _DEGREES if 2 * k < len(times)] or [1]
    exact: list[Any] = sorted(
        (partial(make_interp_spline, k=k) for k in degrees), key=held_out_error
    )
    smooth = [smoother(spacing) for spacing in _KNOT_SPACINGS if 5 * spacing < len(times)]
    best: Any = min([exact[0], *smooth], key=held_out_error)
    spline = best(times, states)
    if best in smooth:
        # Interpolation would colour the noise, and hide it. It is carried over as it is instead.
        even, cost = spline(grid) + (states - spline(times)), np.zeros(states.shape[1])
    else:
        uneven = np.quantile(gaps, 0.1) < _CROWDED * gaps.mean()
        for factor in _REFINEMENTS if uneven else (1,):
            intervals = factor * (len(times) - 1)
            grid = np.linspace(times[0], times[-1], intervals + 1)
            even = spline(grid)
            back = resample(even, (times - times[0]) / span * intervals)
            cost = squared(back - states).mean(axis=0)
            negligible = _NEGLIGIBLE_VARIANCE * even.var(axis=0).sum()
            if cost.sum() <= max(negligible, held_out_error(best) / len(times)):
                break

    # No sample checks the inside of a gap; a spline of another degree shows how unsure it is.
    usual = np.maximum(np.r_[gaps[1], gaps[:-1]], np.r_[gaps[1:], gaps[-2]])
    wide = (gaps > _GAP_TO_NEIGHBOURS * usual) & (gaps > _GAP_TO_MEAN * gaps.mean())
    unseen = grid[wide[np.clip(np.searchsorted(times, grid) - 1, 0, len(gaps) - 1)]]
    if len(unseen):
        rivals = [fit for fit in (smooth if best in smooth else exact) if fit is not best]
        other = min(rivals or exact, key=held_out_error)(times, states)
        cost = cost + squared(spline(unseen) - other(unseen)).sum(axis=0) / len(grid)
    return even, cost
