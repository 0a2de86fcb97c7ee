"""What both table routes share: runs at equal phase, summed with the weights of an RBF."""

import dataclasses
import enum
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Inexact

from ..alignment import Alignment, Clock
from ..data.runs import ReducedRuns
from ..rbf import RBF, Cardinal
from ..rbf.design import Folds
from ..rbf.search import Targets, choose_rbf, choose_shape, compress, is_complete, thinned
from ..rbf.tuner import tune_shapes
from ..utils.backend import squared
from ..utils.sampling import resample
from .contract import AbstractCandidate, HeldOut, Trained

# Errors of the logarithm of a clock's step: below the first they are rounding, and beyond the
# second the runs have nothing in common any more.
_LEAST_DRIFT, _MOST_DRIFT = 1e-13, 3


@dataclasses.dataclass(frozen=True)
class AlignedRuns:
    """The runs at equal phase, with an RBF to interpolate them."""

    runs: ReducedRuns
    alignment: Alignment
    table: Inexact[np.ndarray, "run phase rank"]
    rbf: RBF

    @cached_property
    def cardinal(self) -> Cardinal:
        return self.rbf._cardinal(self.runs.params)

    def held_out(self, folds: Folds) -> HeldOut:
        """In closed form. The errors include that of the clock."""
        cardinal = self.cardinal.testable(folds, self.rbf.smoothing)
        to_errors, variances = map(np.array, cardinal.leave_out(folds))
        # Nothing checks a run that cannot be spared, so its distance from the mean stands in.
        unchecked = ~np.isfinite(variances)
        to_errors[unchecked] = (np.eye(len(variances)) - 1 / len(variances))[unchecked]
        residuals = np.tensordot(to_errors, self.table, axes=1)
        alignment, phases, errors = self.alignment, np.arange(self.table.shape[1]), []
        for index, (run, drift) in enumerate(zip(self.table, alignment.drifts, strict=True)):
            misfit = residuals[index]
            if abs(drift) > _LEAST_DRIFT:
                shifted = phases * np.exp(np.clip(drift, -_MOST_DRIFT, _MOST_DRIFT))
                misfit = misfit + run - resample(run, np.minimum(shifted, phases[-1]))
            energy, first = squared(misfit).sum(axis=1), alignment.first_observed[index]
            observed, wanted = alignment.last_observed[index], alignment.last_wanted[index]
            ends = observed, max(observed, wanted)
            errors.append([energy[first : int(end) + 1].mean() for end in ends])
        window, combined = np.sqrt(np.array(errors).T) / self.runs.sizes
        return HeldOut(cardinal, (to_errors**2).sum(axis=1), residuals, variances, window, combined)


class Search(enum.IntEnum):
    """How hard the RBF is searched for."""

    FEW_KERNELS = enum.auto()
    ALL_KERNELS = enum.auto()
    EACH_SHAPE = enum.auto()


@dataclasses.dataclass(frozen=True)
class TableCandidate(AbstractCandidate):
    """One clock, with the best RBF for it."""

    runs: ReducedRuns
    alignment: Alignment
    table: Inexact[np.ndarray, "run phase rank"]
    given: RBF | None
    # The route's own last steps.
    finish: Callable[[AlignedRuns], Trained]
    search: Search = Search.FEW_KERNELS
    previous: "TableCandidate | None" = None

    @property
    def clock(self) -> Clock:
        return self.alignment.clock

    def held_out(self, folds: Folds) -> HeldOut:
        return self._aligned.held_out(folds)

    def refined(self) -> Self:
        if self.search == max(Search) or (self.given is not None and is_complete(self.given)):
            return self
        return dataclasses.replace(self, search=Search(self.search + 1), previous=self)

    def trained(self) -> Trained:
        return self.finish(self._aligned)

    @cached_property
    def _aligned(self) -> AlignedRuns:
        return AlignedRuns(self.runs, self.alignment, self.table, self._rbf())

    def _rbf(self) -> RBF:
        if self.given is not None and is_complete(self.given):
            return self.given
        if self.search == Search.EACH_SHAPE and self.previous is not None:
            start = self.previous._aligned.rbf
            return tune_shapes(start, self._targets, keep_kernel=self.given is not None)
        if self.given is not None:
            return choose_shape(self.given, self._targets)
        return choose_rbf(self._targets, thorough=self.search == Search.ALL_KERNELS).rbf

    @cached_property
    def _targets(self) -> Targets:
        """The typical window, and all that is wanted."""
        if self.previous is not None:
            return self.previous._targets
        alignment, table = self.alignment, self.table
        first, observed = alignment.typical_window.start, np.median(alignment.last_observed)
        lasts = observed, max(observed, np.median(alignment.last_wanted))
        ends = sorted({min(int(last) + 1, table.shape[1]) for last in lasts})
        parts = [table[:, first:x].reshape(len(table), -1) / (x - first) ** 0.5 for x in ends]
        return thinned(compress(self.runs.params, parts, self.runs.sizes))
