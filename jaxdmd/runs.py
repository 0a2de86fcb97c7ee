"""Runs in reduced coordinates, each on an even time grid."""

import dataclasses
from functools import cached_property

import numpy as np
from jaxtyping import Float, Inexact

from ._backend import squared
from .basis.reduction import sizes
from .sampling import resample


@dataclasses.dataclass(frozen=True)
class Runs:
    params: Float[np.ndarray, "run param"]
    starts: Float[np.ndarray, " run"]
    steps: Float[np.ndarray, " run"]
    states: list[Inexact[np.ndarray, "time rank"]]

    @property
    def bounds(self) -> Float[np.ndarray, "2 param"]:
        return np.array([self.params.min(axis=0), self.params.max(axis=0)])

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.array([len(run) for run in self.states])

    @cached_property
    def ends(self) -> Float[np.ndarray, " run"]:
        return self.starts + self.steps * (self.lengths - 1)

    @cached_property
    def sizes(self) -> Float[np.ndarray, " run"]:
        return sizes(self.states)


def on_even_grids(
    params: np.ndarray, times: list[np.ndarray], states: list[np.ndarray]
) -> tuple[Runs, list[Float[np.ndarray, " rank"] | None]]:
    """Also gives, for each run that was resampled, the mean square error that this cost."""
    even, costs = zip(*map(_on_even_grid, times, states), strict=True)
    starts = np.array([t[0] for t in times])
    steps = np.array([(t[-1] - t[0]) / (len(x) - 1) for t, x in zip(times, even, strict=True)])
    return Runs(params, starts, steps, list(even)), list(costs)


def _on_even_grid(times: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    from scipy.interpolate import make_interp_spline

    span, gaps = times[-1] - times[0], np.diff(times)
    jitter = np.abs(times - np.linspace(times[0], times[-1], len(times))).max()
    if jitter <= 1e-9 * gaps.mean() + 4 * np.spacing(np.abs(times).max()):
        return states, None

    def held_out_error(degree: int) -> float:
        spline = make_interp_spline(times[::2], states[::2], degree)
        return squared(spline(times[1:-1:2]) - states[1:-1:2]).sum()

    # High degrees suit smooth data, and ring on noise, kinks and gaps.
    degree = min([k for k in (1, 3, 5) if 2 * k < len(times)] or [1], key=held_out_error)
    spline = make_interp_spline(times, states, degree)
    # Adaptive steps crowd where the run is fast, so a finer grid may be needed to keep that.
    uneven = np.quantile(gaps, 0.1) < 0.3 * gaps.mean()
    for factor in (1, 2, 4, 8, 16) if uneven else (1,):
        intervals = factor * (len(times) - 1)
        even = spline(np.linspace(times[0], times[-1], intervals + 1))
        cost = squared(resample(even, (times - times[0]) / span * intervals) - states).mean(axis=0)
        if cost.sum() <= max(1e-8 * even.var(axis=0).sum(), held_out_error(degree) / len(times)):
            break
    return even, cost
