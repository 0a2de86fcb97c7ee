"""Runs in reduced coordinates, each on an even time grid."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Inexact, Int

from ..numerics.backend import rms
from ..rbf.design import Design, design_of
from ..utils.caching import cached_property

# A run that varies by less than this share of the typical one counts as being at rest.
AT_REST = 0.03
# Where all nearly rest, errors count against these shares of their distance and their magnitude.
_OF_DISTANCE, _OF_MAGNITUDE = 1e-6, 1e-9


class Samples(NamedTuple):
    """A run at its own times, with the degree of the spline that suits it."""

    times: Float[np.ndarray, " time"]
    values: Inexact[np.ndarray, "time rank"]
    degree: int

    def at(self, times: Float[np.ndarray, " query"]) -> Inexact[np.ndarray, "query rank"]:
        from scipy.interpolate import make_interp_spline

        spline = make_interp_spline(self.times, self.values, k=self.degree)
        return spline(np.clip(times, self.times[0], self.times[-1]))


@dataclasses.dataclass(frozen=True)
class ReducedRuns:
    params: Float[np.ndarray, "run param"]
    starts: Float[np.ndarray, " run"]
    steps: Float[np.ndarray, " run"]
    states: list[Inexact[np.ndarray, "time rank"]]
    # The runs at their own times, if the even grids do not resolve them.
    details: list[Samples] | None = None

    def samples(self, run: int) -> Samples:
        if self.details:
            return self.details[run]
        times = self.starts[run] + self.steps[run] * np.arange(self.lengths[run])
        return Samples(times, self.states[run], degree=1)

    @property
    def bounds(self) -> Float[np.ndarray, "2 param"]:
        return np.array([self.params.min(axis=0), self.params.max(axis=0)])

    @cached_property
    def design(self) -> Design:
        return design_of(self.params)

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.array([len(run) for run in self.states])

    @cached_property
    def ends(self) -> Float[np.ndarray, " run"]:
        return self.starts + self.steps * (self.lengths - 1)

    @cached_property
    def sizes(self) -> Float[np.ndarray, " run"]:
        return sizes(self.states)

    def subset(self, kept: Int[np.ndarray, " kept"]) -> "ReducedRuns":
        states = [self.states[run] for run in kept]
        details = self.details and [self.details[run] for run in kept]
        return ReducedRuns(self.params[kept], self.starts[kept], self.steps[kept], states, details)


def variation(run: Inexact[np.ndarray, "time rank"]) -> float:
    """The rms distance of a run from its mean in time."""
    return rms(run - run.mean(axis=0))


def sizes(runs: list[np.ndarray]) -> Float[np.ndarray, " run"]:
    """What each run's error is measured against: its variation, unless it is nearly at rest. For
    steady runs it is the variation between them."""
    own = np.array([variation(run) for run in runs])
    between = variation(np.array([run.mean(axis=0) for run in runs]))
    magnitude = max(float(np.abs(run).max()) for run in runs)
    apart = between * (_OF_DISTANCE if own.max() > _OF_MAGNITUDE * between else 1)
    least = max(AT_REST * np.median(own), apart, _OF_MAGNITUDE * magnitude)
    return np.maximum(own, least or 1.0)
