"""Choosing the clock and the RBF together, by leaving out whole runs."""

import dataclasses
from functools import cached_property

import numpy as np
from jaxtyping import Float, Inexact

from .._backend import squared
from ..rbf import RBF, Cardinal
from ..rbf.kernels import SHAPED
from ..runs import Runs
from ..sampling import resample
from .clocks import Layout
from .leave_one_out import Targets, choose_rbf, choose_shape, compress, margin, thinned, typical
from .tuner import refine

_EXACT = 1e-8
_CLOCK_MARGIN = 0.2


@dataclasses.dataclass(frozen=True)
class Trial:
    """The runs at equal phase, with an RBF to interpolate them."""

    runs: Runs
    layout: Layout
    table: Inexact[np.ndarray, "run phase rank"]
    rbf: RBF

    @cached_property
    def cardinal(self) -> Cardinal:
        return self.rbf._cardinal(self.runs.params)

    @cached_property
    def residuals(self) -> Inexact[np.ndarray, "run phase rank"]:
        """Each run minus its prediction from the others, at equal phase."""
        to_errors, variances = self.cardinal.leave_one_out()
        # Nothing checks a run that cannot be spared, so its distance from the mean stands in.
        unchecked = ~np.isfinite(variances)
        to_errors[unchecked] = (np.eye(len(variances)) - 1 / len(variances))[unchecked]
        return np.tensordot(to_errors, self.table, axes=1)

    @cached_property
    def errors(self) -> Float[np.ndarray, "2 run"]:
        """The relative error of each left-out run in physical time, the clock's included: over
        its window, and against its own forecast up to the last time wanted."""
        phases, errors = np.arange(self.table.shape[1]), []
        for index, (run, drift) in enumerate(zip(self.table, self.layout.drifts, strict=True)):
            misfit = self.residuals[index]
            if abs(drift) > 1e-13:
                shifted = np.minimum(phases * np.exp(np.clip(drift, -3, 3)), phases[-1])
                misfit = misfit + run - resample(run, shifted)
            energy = squared(misfit).sum(axis=1)
            seen, wanted = self.layout.seen[index], self.layout.wanted[index]
            errors.append(
                [
                    energy[self.layout.firsts[index] : int(end) + 1].mean()
                    for end in (seen, max(seen, wanted))
                ]
            )
        return np.sqrt(np.array(errors).T) / self.runs.sizes

    @property
    def score(self) -> float:
        return float(typical(self.errors + _EXACT))


def _targets(runs: Runs, layout: Layout, table: np.ndarray) -> Targets:
    first, seen = layout.typical_window.start, np.median(layout.seen)
    ends = {
        min(int(end) + 1, table.shape[1]) for end in (seen, max(seen, np.median(layout.wanted)))
    }
    parts = [
        table[:, first:end].reshape(len(table), -1) / (end - first) ** 0.5 for end in sorted(ends)
    ]
    return thinned(compress(runs.params, parts, runs.sizes))


def is_complete(rbf: RBF) -> bool:
    return rbf.shape is not None or rbf.kernel not in SHAPED


def best_trial(
    runs: Runs, layouts: list[Layout], tables: list[np.ndarray], rbf: RBF | None
) -> Trial:
    """A later clock must beat the earlier ones clearly."""

    def attempt(pair: tuple[Layout, np.ndarray], thorough: bool) -> Trial:
        if rbf is not None and is_complete(rbf):
            return Trial(runs, *pair, rbf)
        targets = _targets(runs, *pair)
        found = choose_rbf(targets, thorough)[0] if rbf is None else choose_shape(rbf, targets)
        return Trial(runs, *pair, found)

    pairs = list(zip(layouts, tables, strict=True))
    if len(pairs) > 1 and rbf is None:
        # A quick search spares the thorough one for clocks that are far behind.
        scores = np.array([attempt(pair, thorough=False).score for pair in pairs])
        pairs = [pair for pair, x in zip(pairs, scores, strict=True) if not x > scores.min() + 1.5]
    best, *rivals = (attempt(pair, thorough=True) for pair in pairs)
    for rival in rivals:
        same_kind = rival.layout.clock.kind == best.layout.clock.kind
        if rival.score < best.score - (0 if same_kind else _CLOCK_MARGIN + margin(runs.params)):
            best = rival
    if rbf is not None and is_complete(rbf):
        return best
    targets = _targets(runs, best.layout, best.table)
    return dataclasses.replace(best, rbf=refine(best.rbf, targets, keep_kernel=rbf is not None))
