"""What both table routes share: runs at equal phase, summed with the weights of an RBF."""

import dataclasses
import enum
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Inexact

from ...alignment import Alignment, Clock
from ...data.runs import ReducedRuns
from ...encoding.cleaning import Cleaned
from ...rbf import RBF, Cardinal
from ...rbf.design import Folds
from ...rbf.search import completed, is_complete
from ...rbf.targets import Targets, compress, thinned
from ...rbf.tuner import tune_shapes
from ..aligned.candidate import AbstractCandidate, HeldOut, LaidOut, Trained
from ..aligned.held_out import held_out_errors, residuals_of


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
        test = self.cardinal.test(folds)
        residuals = residuals_of(test, self.table)
        return held_out_errors(self.runs, self.alignment, self.table, test, residuals)


class Search(enum.IntEnum):
    """How hard the RBF is searched for."""

    FEW_KERNELS = enum.auto()
    ALL_KERNELS = enum.auto()
    EACH_SHAPE = enum.auto()


@dataclasses.dataclass(frozen=True)
class TableCandidate(AbstractCandidate):
    """One clock, with the best RBF for it."""

    cleaned: Cleaned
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

    def laid_out(self) -> LaidOut:
        return LaidOut(self.cleaned, self.alignment, self.table)

    def refined(self) -> Self:
        if self.search == max(Search) or (self.given is not None and is_complete(self.given)):
            return self
        return dataclasses.replace(self, search=Search(self.search + 1), previous=self)

    def trained(self) -> Trained:
        return self.finish(self._aligned)

    @cached_property
    def _aligned(self) -> AlignedRuns:
        return AlignedRuns(self.cleaned.runs, self.alignment, self.table, self._rbf())

    def _rbf(self) -> RBF:
        if self.given is not None and is_complete(self.given):
            return self.given
        if self.search == Search.EACH_SHAPE and self.previous is not None:
            start = self.previous._aligned.rbf
            return tune_shapes(start, self._targets, keep_kernel=self.given is not None)
        return completed(self.given, self._targets, self.search == Search.ALL_KERNELS)

    @cached_property
    def _targets(self) -> Targets:
        """The typical window, and all that is wanted."""
        if self.previous is not None:
            return self.previous._targets
        runs, alignment, table = self.cleaned.runs, self.alignment, self.table
        first, observed = alignment.typical_window.start, np.median(alignment.last_observed)
        lasts = observed, max(observed, np.median(alignment.last_wanted))
        ends = sorted({min(int(last) + 1, table.shape[1]) for last in lasts})
        parts = [table[:, first:x].reshape(len(table), -1) / (x - first) ** 0.5 for x in ends]
        return thinned(compress(runs.params, parts, runs.sizes))
