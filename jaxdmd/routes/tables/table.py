"""What both table routes share: runs at equal phase, summed with the weights of an RBF."""

import dataclasses
import enum
from collections.abc import Callable
from typing import Self

import numpy as np
from jaxtyping import Inexact

from ...alignment import Alignment, Clock
from ...data.runs import ReducedRuns
from ...encoding.cleaning import Cleaned
from ...encoding.sizes import FieldBasis, field_basis
from ...rbf import RBF, Cardinal
from ...rbf.design import Folds
from ...rbf.likelihood import with_likely_scales
from ...rbf.search import completed, is_complete
from ...rbf.targets import Targets
from ...rbf.tuner import tune_shapes
from ...utils.caching import cached_property
from ..aligned.candidate import AbstractCandidate, HeldOut, LaidOut, Trained
from ..aligned.held_out import held_out_errors, residuals_of
from .fields import MOST_FIELDS, Field, FieldSearch

# Fewer runs cannot test a size.
_LEAST_TO_SIZE = 4


@dataclasses.dataclass(frozen=True)
class AlignedRuns:
    """The runs at equal phase, with an RBF to interpolate them."""

    runs: ReducedRuns
    alignment: Alignment
    table: Inexact[np.ndarray, "run phase rank"]
    rbf: RBF
    # If the fields do better on their own. The table is then in the coordinates of that basis.
    basis: FieldBasis | None = None
    fields: tuple[Field, ...] = ()

    @cached_property
    def cardinal(self) -> Cardinal:
        return self.rbf._cardinal(self.runs.params)

    @property
    def hardest(self) -> Field:
        return max(self.fields, key=lambda field: field.score)

    def held_out(self, folds: Folds) -> HeldOut:
        """In closed form. The errors include that of the clock."""
        parts = self.runs, self.alignment, self.table
        if not self.fields:
            test = self.cardinal.test(folds)
            return held_out_errors(*parts, test, residuals_of(test, self.table))
        residuals, tests = zip(
            *(
                x.held_out(self.table[..., x.first : x.stop], self.runs.design, folds)
                for x, _ in self.fields
            ),
            strict=True,
        )
        test = tests[int(np.argmax([field.score for field in self.fields]))][0].test
        found = held_out_errors(*parts, test, np.concatenate(residuals, 2))
        return found._replace(fields=tuple(x for own in tests for x in own))


class Search(enum.IntEnum):
    """How hard the RBF is searched for."""

    FEW_KERNELS = enum.auto()
    ALL_KERNELS = enum.auto()
    EACH_PARAMETER = enum.auto()
    EACH_FIELD = enum.auto()


@dataclasses.dataclass(frozen=True)
class TableCandidate(AbstractCandidate):
    """One clock, with the best RBF for it."""

    cleaned: Cleaned
    alignment: Alignment
    table: Inexact[np.ndarray, "run phase rank"]
    given: RBF | None
    # The route's own last steps.
    finish: Callable[[AlignedRuns], Trained]
    last_search: Search = Search.EACH_PARAMETER
    search: Search = Search.FEW_KERNELS
    previous: "TableCandidate | None" = None

    @property
    def clock(self) -> Clock:
        return self.alignment.clock

    def held_out(self, folds: Folds) -> HeldOut:
        return self._aligned.held_out(folds)

    def laid_out(self) -> LaidOut:
        aligned, cleaned = self._aligned, self.cleaned
        if aligned.basis is not None:
            cleaned = cleaned.embedded(aligned.basis.embedding, aligned.basis.decoder)
        return LaidOut(cleaned, self.alignment, aligned.table)

    def refined(self) -> Self:
        fixed = self.given is not None and is_complete(self.given) and not self.given.by_field
        if fixed or self.search == self.last_search:
            return self
        return dataclasses.replace(self, search=Search(self.search + 1), previous=self)

    def trained(self) -> Trained:
        return self.finish(self._aligned)

    @cached_property
    def _aligned(self) -> AlignedRuns:
        if self.search == Search.EACH_FIELD and self.previous is not None:
            return self._by_field(self.previous._aligned)
        return AlignedRuns(self.cleaned.runs, self.alignment, self.table, self._rbf())

    def _rbf(self) -> RBF:
        if self.given is not None and is_complete(self.given):
            return self.given
        if self.search == Search.EACH_PARAMETER and self.previous is not None:
            tuned = with_likely_scales if self.given is None else tune_shapes
            return tuned(self.previous._aligned.rbf, self._targets)
        return completed(self.given, self._targets, self.search == Search.ALL_KERNELS)

    def _by_field(self, shared: AlignedRuns) -> AlignedRuns:
        cleaned, owners = self.cleaned, self.cleaned.owners
        if len(self.table) < _LEAST_TO_SIZE:
            return shared
        basis = field_basis(cleaned.decoder, cleaned.scales, owners * (owners.max() < MOST_FIELDS))
        if (fields := self._field_search.fields(basis, self.table, shared.cardinal)) is None:
            return shared
        table, rbf = self.table @ basis.embedding, dataclasses.replace(shared.rbf, by_field=True)
        return AlignedRuns(shared.runs, shared.alignment, table, rbf, basis, tuple(fields))

    @property
    def _field_search(self) -> FieldSearch:
        alignment = self.alignment
        first, observed = alignment.typical_window.start, np.median(alignment.last_observed)
        lasts = observed, max(observed, np.median(alignment.last_wanted))
        ends = sorted({min(int(last) + 1, self.table.shape[1]) for last in lasts})
        windows = [slice(first, end) for end in ends]
        return FieldSearch(self.cleaned.runs.design, windows, self.cleaned.steady)

    @cached_property
    def _targets(self) -> Targets:
        if self.previous is not None:
            return self.previous._targets
        return self._field_search.targets(self.table, self.cleaned.runs.sizes)
