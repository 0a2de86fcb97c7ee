"""One run that is to be forecast."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Inexact

from ..dmd.stability import growth_limit
from ..numerics.backend import adjoint
from ..utils.caching import cached_property

# Errors below this are those of the basis, and no reason to prefer one model to another.
EXACT = 1e-9


class Frame(NamedTuple):
    """A POD basis of one run, about its mean."""

    mean: Inexact[np.ndarray, " rank"]
    rows: Inexact[np.ndarray, "own rank"]


class ForecastPair(NamedTuple):
    """Two forecasts to the same last time: from the end, and from before the held-back part."""

    final: Inexact[np.ndarray, "step rank"]
    early: Inexact[np.ndarray, "longer rank"]


@dataclasses.dataclass(frozen=True)
class ForecastTask:
    """One run to be forecast. `smooth` is `states` without its noise."""

    states: Inexact[np.ndarray, "time rank"]
    smooth: Inexact[np.ndarray, "time rank"]
    size: float
    steps: int
    # A backtest forecasts one part in this many from the rest.
    parts: int = 5

    @property
    def held_back(self) -> int:
        return max(len(self.states) // self.parts, 1)

    @cached_property
    def growth_limit(self) -> float:
        return float(growth_limit(self.smooth))

    @cached_property
    def frame(self) -> Frame:
        """The run's mean and its own leading directions, which are fewer than those of all runs."""
        mean = self.smooth.mean(axis=0)
        _, values, rows = np.linalg.svd(self.smooth - mean, full_matrices=False)
        noise = np.linalg.norm(self.states - self.smooth) / np.sqrt(self.states.shape[1])
        floor = max(EXACT * values[0], 0.5 * noise, 1e-14 * np.linalg.norm(self.states))
        return Frame(mean, rows[: max(int((values > floor).sum()), 1)])

    def in_own_frame(self) -> "ForecastTask":
        mean, rows = self.frame
        states, smooth = ((x - mean) @ adjoint(rows) for x in (self.states, self.smooth))
        return ForecastTask(states, smooth, self.size, self.steps, self.parts)
