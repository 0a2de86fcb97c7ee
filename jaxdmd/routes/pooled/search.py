"""The search for the settings of the pooled route."""

import dataclasses

import numpy as np

from ...data.runs import ReducedRuns
from ...dmd import KernelDMD
from ...forecasting.backtest import spread_out
from ...forecasting.task import ForecastTask
from ...numerics.backend import as_reals, squared
from ...numerics.threads import threaded
from ...rbf.design import unit_points
from ...selection import margins
from ...selection.race import race_of
from ...utils.caching import cached_property
from ...utils.progress import progress_bar
from .pooling import STATE, Pool, Trial

# The first of each is where the search starts.
_RANKS, _WIDTHS, _WEIGHTS = (
    (2, 3, 1, 4, 6, STATE),
    (1.0, 0.5, 2.0, 0.25, 4.0),
    (0.5, 0.0, 0.15, 1.5),
)
# Runs of so few coordinates may hide a part of the state, which this many delays bring out.
_FEW, _DELAYS = 3, 4
_PROBES = 4


@dataclasses.dataclass(frozen=True)
class Search:
    """For what `given` leaves out, and for the weight of the parameters."""

    runs: ReducedRuns
    tasks: list[ForecastTask]
    given: KernelDMD
    progress: bool | None
    _trials: dict[tuple[str, float], Trial] = dataclasses.field(default_factory=dict)

    def pool(self, dmd: KernelDMD) -> Pool:
        return Pool(self.tasks, 2 * unit_points(self.runs.params) - 1, dmd)

    @cached_property
    def first_round(self) -> Trial:
        return self._winner([(x, _WEIGHTS[0]) for x in self._embeddings(_RANKS[:2], _WIDTHS[0])])

    @cached_property
    def best(self) -> Trial:
        """One setting at a time. The weight comes last, so that `dmd` alone gives the same."""
        best = self._winner([(self.first_round.dmd, weight) for weight in _WEIGHTS])
        rivals = [best.dmd, *self._embeddings(_RANKS, _WIDTHS[0])]
        best = self._winner([(dmd, best.weight) for dmd in rivals])
        if self.given.relative_width is None:
            rivals = [dataclasses.replace(best.dmd, relative_width=width) for width in _WIDTHS]
            best = self._winner([(dmd, best.weight) for dmd in rivals])
        return self._winner([(best.dmd, weight) for weight in _WEIGHTS])

    def _winner(self, rivals: list[tuple[KernelDMD, float]]) -> Trial:
        """The first, unless another is clearly better."""
        tests = self.runs.design.singles.groups, spread_out(self.runs.params, _PROBES)
        keys = [(repr(dmd), weight) for dmd, weight in rivals]
        new = {key: x for key, x in zip(keys, rivals, strict=True) if key not in self._trials}
        trials = threaded(lambda x: self.pool(x[0]).trial(x[1], *tests), new.values())
        shown = progress_bar(trials, "Pooled models", self.progress, len(new))
        self._trials.update(zip(new, shown, strict=True))
        found = [self._trials[key] for key in keys]
        return race_of(found, [trial.score for trial in found], margins.SETTING)

    def _embeddings(self, ranks: tuple[int, ...], width: float) -> list[KernelDMD]:
        given = dataclasses.replace(self.given, relative_width=self.given.relative_width or width)
        if given.rank is not None:
            return [given]
        columns, variants = as_reals(self.tasks[0].smooth).shape[1], [given]
        if columns <= _FEW and given.delays == 1:
            lag = _lag([as_reals(task.smooth) for task in self.tasks])
            variants.append(dataclasses.replace(given, delays=_DELAYS, lag=lag))
        return [
            dataclasses.replace(dmd, rank=rank)
            for dmd in variants
            for rank in dict.fromkeys(min(rank, columns * dmd.delays) for rank in ranks)
        ]


def _lag(runs: list[np.ndarray]) -> int:
    """So that the delays span the time in which the runs lose their correlation."""
    length = min(map(len, runs))
    spectra = [np.fft.rfft(x[:length] - x[:length].mean(axis=0), 2 * length, axis=0) for x in runs]
    correlation = np.fft.irfft(sum(squared(x).sum(axis=1) for x in spectra))[: length // 8 + 1]
    span = np.argmax(np.append(correlation, 0) <= 0)
    return max(int(span) // (_DELAYS - 1), 1)
