"""One vector field for all runs, with the parameters as inputs. A query integrates it."""

import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import numpy as np
from jaxtyping import Float

from ...alignment import Alignment
from ...alignment.clock import ON_SAMPLE
from ...dmd import AbstractDMD
from ...encoding.cleaning import Cleaned
from ...forecasting.spectral import spectral_variant
from ...forecasting.task import ForecastTask
from ...identification.embedding import Channels
from ...identification.extrapolation import quicker_scheme
from ...identification.field import Coefficients, Flow, Generator, Terms, VectorField
from ...identification.pieces import Run
from ...identification.search import Search
from ...identification.settings import GeneratorDMD
from ...identification.simulation import simulated
from ...identification.space import Forecasts
from ...numerics.backend import as_reals, squared
from ...rbf import RBF, Cardinal
from ...rbf.design import Design, Folds, unit_points
from ...rbf.interpolant import spline
from ...rbf.search import completed
from ...rbf.targets import compress, thinned
from ...selection import margins
from ...utils.caching import cached_property
from ..aligned.candidate import AbstractCandidate, Trained
from ..aligned.dynamics import DynamicsCandidate, OwnRuns, plainest, tasks_of
from ..aligned.held_out import Table
from ..aligned.route import AlignedRoute
from ..contract import Entry, Problem, RouteUnsuitable
from .integration import Integration, like

# The search leaves out this many sets of up to this many runs. The final test has more sets.
_FOLDS, _RUNS_A_FOLD, _MOST_FOLDS = 3, 2, 24
# With fewer, the search and the final test would leave out the same single run.
_LEAST_POINTS = 4
# A backtest holds back one part in this many. It does so of all runs at once, and a larger part
# would test a model that knows much less than the final one.
_PARTS = 10
# A run's own misfit counts once it passes the noise by this many standard errors.
_SIGNIFICANT = 3.0
# A query spells out up to this many terms, which is three times quicker than looking them up.
_MOST_WRITTEN = 40


@dataclasses.dataclass(frozen=True)
class ContinuousCandidate(DynamicsCandidate):
    followed: ClassVar[float] = 0.125
    given_rbf: RBF | None
    search: Search

    def lower_bounds(self) -> Iterator[float]:
        # Noise is part of these errors, and none of a model's.
        gain = margins.GAIN_OF_SEARCH + margins.GAIN_OF_REFINING * bool(self.cleaned.noise_level)
        yield float(np.exp(self.search.of_slopes - gain))
        if not self.search.is_rough:
            yield float(np.exp(self.search.first_round.score - margins.GAIN_OF_REFINING))
        yield float(np.exp(self.search.best.score - gain))

    @cached_property
    def settings(self) -> tuple[RBF, GeneratorDMD]:
        return self._rbf_and_starts[0], self.search.best.trial.dmd

    @cached_property
    def cardinal(self) -> Cardinal:
        """For the error estimate. The RBF gives only the start."""
        return spline(self.cleaned.runs.params)

    @cached_property
    def predictor(self) -> Integration:
        runs, starts = np.vstack(self.cleaned.runs.states), self._rbf_and_starts[1]
        spread = like(as_reals(runs).std(axis=0), runs)
        return Integration(self.weights, self.clock, self.search.best.generator(), starts, spread)

    @cached_property
    def tasks(self) -> list[ForecastTask]:
        """A run is taken to be the model's, plus what that misses of its samples beyond noise. A
        smoothed or resampled run has errors of its own, which would hide a better model."""
        tasks = _tasks_of(self.cleaned, self.alignment)
        own = [run[: len(task.smooth)] for run, task in zip(self._own.values, tasks, strict=True)]
        if self.cleaned.noise_level:
            misfits = [task.smooth - run for run, task in zip(own, tasks, strict=True)]
            squares = np.array([squared(x).sum(axis=1).mean() for x in misfits]) + 1e-300
            shares = np.sqrt(np.minimum(_beyond_noise(self._misfits) / squares, 1))
            misfits = [share * x for share, x in zip(shares, misfits, strict=True)]
        else:
            parts = self.cleaned.sampled, self._misfits, self._times, own
            misfits = [
                samples._replace(values=misfit).at(times[: len(run)])
                for samples, misfit, times, run in zip(*parts, strict=True)
            ]
        pairs = zip(tasks, own, misfits, strict=True)
        return [dataclasses.replace(task, smooth=run + misfit) for task, run, misfit in pairs]

    def runners_up(self) -> list["ContinuousCandidate"]:
        return [dataclasses.replace(self, search=x) for x in self.search.at_other_ranks()]

    def trained(self) -> Trained:
        cleaned = self.cleaned.without_resampling()
        cleaned = dataclasses.replace(cleaned, noise=0 * cleaned.noise)
        trained, trial = super().trained(), self.search.best.trial
        # The scheme is tested on the runs' own steps.
        even = self.clock.is_even and not self.cleaned.runs.details and self.alignment.on_grid.all()
        scheme = quicker_scheme(trial.field, trial.pieces) if even else None
        terms = trial.tables[0].products
        written = terms if scheme is not None and len(terms) <= _MOST_WRITTEN else None
        predictor = dataclasses.replace(self.predictor, scheme=scheme, written=written)
        return dataclasses.replace(trained, predictor=predictor, cleaned=cleaned, continuous=True)

    def spectral(self) -> AbstractDMD:
        errors = self.held_out(self.cleaned.runs.design.singles).window
        return spectral_variant(self.cleaned.runs, errors, self.cleaned.noise_level)

    def with_all(self) -> OwnRuns:
        model, count = self.predictor, len(self._times)
        states = self._states([model.generator] * count, self._starts, self._times)
        strayed = np.array(list(map(model.strayed, states)))[..., None] * model.spread
        return OwnRuns(self._read_out([model.generator] * count, states), strayed)

    def without(self, folds: Folds) -> Table:
        count = min(len(folds.groups), _MOST_FOLDS)
        merged = [np.concatenate(folds.groups[k::count]).tolist() for k in range(count)]
        pairs = zip(merged, self.search.best.without(merged), strict=True)
        of_run = {run: generator for fold, generator in pairs for run in fold}
        generators = [of_run[run] for run in sorted(of_run)]
        starts = self.weights.test(folds).predicted(self._rbf_and_starts[1])
        return self._read_out(generators, self._states(generators, starts, self._times))

    def without_ends(self) -> Table:
        generators = [self.search.best.without_ends()] * len(self._times)
        return self._read_out(generators, self._states(generators, self._starts, self._times))

    @cached_property
    def _rbf_and_starts(self) -> tuple[RBF, Float[np.ndarray, "run state"]]:
        """Runs whose starts differ by no more than their errors get the same one."""
        runs, own = self.cleaned.runs, self._own_starts
        # Each is carried to the clock's start.
        count = int(np.ceil(np.abs(self._early / runs.steps).max() - ON_SAMPLE))
        times = np.outer(self._early, np.linspace(0, 1, count + 1))
        starts = self._states([self.search.best.generator()] * len(own), own, times)[:, -1]
        targets = thinned(compress(runs.params, [starts], np.ones(len(starts))))
        rbf = completed(self.given_rbf, targets, thorough=True)
        missed = starts - rbf._cardinal(runs.params).test(runs.design.singles).predicted(starts)
        gain = np.log(starts.std(axis=0) + 1e-300) - np.log(np.abs(missed).mean(axis=0) + 1e-300)
        varies = gain > margins.HOPELESS / 2 + margins.by_chance(len(starts))
        return rbf, np.where(varies | (not self.cleaned.noise_level), starts, starts.mean(axis=0))

    @cached_property
    def _own_starts(self) -> Float[np.ndarray, "run state"]:
        """At each run's first sample."""
        return self.search.best.starts()

    @cached_property
    def _early(self) -> Float[np.ndarray, " run"]:
        """By how much each run begins before the clock does."""
        return self._times[:, 0] - [samples.times[0] for samples in self.cleaned.sampled]

    @cached_property
    def _starts(self) -> Float[np.ndarray, "run state"]:
        return np.asarray(self.weights.weights(self.cleaned.runs.params)) @ self._rbf_and_starts[1]

    @cached_property
    def _times(self) -> Float[np.ndarray, "run sample"]:
        return self.clock.sample_times(self.cleaned.runs.params)

    @cached_property
    def _misfits(self) -> list[np.ndarray]:
        """At the runs' own samples."""
        sampled, generators = self.cleaned.sampled, [self.predictor.generator] * len(self._times)
        longest = max(len(x.times) for x in sampled)
        padded = [np.pad(x.times, (0, longest - len(x.times)), "edge") for x in sampled]
        together = np.abs(self._early / self.cleaned.runs.steps).max() < ON_SAMPLE
        starts = self._starts if together else self._own_starts
        runs = self._read_out(generators, self._states(generators, starts, np.array(padded)))
        return [x.values - run[: len(x.times)] for x, run in zip(sampled, runs, strict=True)]

    def _states(self, generators: list[Generator], starts: np.ndarray, times: np.ndarray) -> Any:
        """In the padded field of the search, whose program is compiled already."""
        field, params = self.search.best.trial.field, self.cleaned.runs.params
        weights = np.zeros((len(params), *field.weights.shape[1:]))
        for own, generator, mu in zip(weights, generators, params, strict=True):
            own[: generator.field.weights.shape[1]] = generator.field.at(mu[None])[0]
        rows = np.diff(times), np.zeros((*times.shape, 0))
        return simulated(field.flow, field.substeps, weights, starts, *rows)

    def _read_out(self, generators: list[Generator], states: np.ndarray) -> Table:
        parts = zip(generators, self.cleaned.runs.params, states, strict=True)
        real = np.array([x.coordinates(mu, run, run[:, :0]) for x, mu, run in parts])
        return np.asarray(like(real, self.cleaned.raw[0]))


class Continuous(AlignedRoute):
    name = "continuous"
    predictor = Integration
    parts: ClassVar[dict[str, type]] = {
        "generator_dmd": GeneratorDMD,
        "generator": Generator,
        "vector_field": VectorField,
        "flow": Flow,
        "terms": Terms,
        "coefficients": Coefficients,
    }

    @classmethod
    def takes(cls, dmd: Any) -> bool:
        return isinstance(dmd, GeneratorDMD)

    def enter(self, problem: Problem, bar: float) -> Entry:
        if problem.framed is not None and np.isfinite(bar):
            raise RouteUnsuitable("not tried in a moving frame")
        if len(problem.cleaned.runs.design.singles.groups) < _LEAST_POINTS and np.isfinite(bar):
            raise RouteUnsuitable(f"not tried with fewer than {_LEAST_POINTS} parameter points")
        # A model that diverges is a result for the search to judge.
        with jax.core.eval_context(), np.errstate(all="ignore"):
            return super().enter(problem, bar)

    def candidates(self, cleaned: Cleaned, alignments: list[Alignment]) -> list[AbstractCandidate]:
        alignment, decoder = plainest(alignments, may_grade=True), cleaned.decoder
        runs = [
            Run(t, as_reals(values), np.zeros((len(t), 0)), np.ones(len(t), bool), mu)
            for (t, values, _), mu in zip(cleaned.sampled, cleaned.runs.params, strict=True)
        ]
        is_real = not np.iscomplexobj(decoder)
        channels = Channels(decoder, np.zeros(decoder.shape[1])) if is_real else None
        given = self.settings.dmd or GeneratorDMD()
        kept = [len(task.smooth) - task.held_back for task in _tasks_of(cleaned, alignment)]
        times = alignment.clock.sample_times(cleaned.runs.params)[np.arange(len(kept)), kept]
        # Just before, as a sample may lie on that time up to rounding.
        ends = np.array(
            list(map(np.searchsorted, (x.times for x in runs), times - 1e-6 * cleaned.runs.steps))
        )
        leads = alignment.clock.timing(cleaned.runs.params).last - cleaned.runs.ends
        forecasts = Forecasts(ends, np.maximum(leads, 0))
        search = Search(runs, _inner_folds(cleaned.runs.design), channels, given, forecasts)
        return [ContinuousCandidate(cleaned, alignment, self.settings.rbf, search)]


def _tasks_of(cleaned: Cleaned, alignment: Alignment) -> list[ForecastTask]:
    return [dataclasses.replace(task, parts=_PARTS) for task in tasks_of(cleaned, alignment)]


def _inner_folds(design: Design) -> list[list[int]]:
    """Of runs that the others surround, as they do a query."""
    distances = squared(unit_points(design.points) - 0.5).sum(axis=1)
    groups = sorted(design.singles.groups, key=lambda group: distances[group].mean())
    spare = len(groups) - design.points.shape[1] - 1
    count = int(np.clip(spare // 2, min(_FOLDS, max(spare, 1)), _FOLDS * _RUNS_A_FOLD))
    inner = groups[: max(count, len(groups) * 2 // 3)]
    chosen = [inner[k] for k in np.linspace(0, len(inner) - 1, count).astype(int)]
    return [np.concatenate(chosen[k::_FOLDS]).tolist() for k in range(min(_FOLDS, count))]


def _beyond_noise(misfits: list[np.ndarray]) -> Float[np.ndarray, " run"]:
    """The mean square of each misfit without its white part, which its steps show."""
    squares = np.array([squared(x).sum(axis=1).mean() for x in misfits])
    white = np.array([squared(np.diff(x, axis=0)).sum(axis=1).mean() / 2 for x in misfits])
    scatter = white / np.sqrt([x.size for x in misfits])
    usual = max(np.median(squares - white), 0) + scatter.mean() / len(misfits) ** 0.5
    return np.maximum(squares - white - _SIGNIFICANT * scatter, usual)
