"""The error budget over the whole box: the error to expect, and a warning where it is large."""

import dataclasses
import itertools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ...alignment import Clock
from ...rbf.design import latin_hypercube, likely_queries
from ...uncertainty.coverage import Gaps
from ...uncertainty.estimate import UNRESOLVED, Expected, off_design
from ...uncertainty.report import UNTRUSTED, untrusted
from ...utils.formatting import percent
from ...utils.warnings import warn
from .budget import Budget
from .errors import BETWEEN_RUNS, FORECAST, TWO_LEVELS, RunErrors

# The box is surveyed at this many points, and at as many of its corners.
_SURVEY = 256
# The time for which a model can be trusted is found at this many of them.
_HORIZONS = 16
# With a smaller share of the box on the design, the survey goes along the design instead.
_LEAST_COVERED = 0.5
# The fit warns if at least this share of the range cannot be trusted.
_NOTABLE = 0.02
# A query's times are thinned to about this many, and its points checked this many at a time.
_TIMES, _CHUNK = 256, 2048
# In the order of `Squares`.
_CAUSES = BETWEEN_RUNS, FORECAST, UNRESOLVED


class Survey(NamedTuple):
    points: Float[np.ndarray, "point param"]
    names: tuple[str, ...]
    # Over all valid times.
    of_fields: Float[np.ndarray, "point field"]
    # The largest at any single time, also at the corners and the runs.
    peak: float
    # The largest sum of the squared errors in each stretch of time, there too.
    summed: float

    @property
    def errors(self) -> Float[np.ndarray, " point"]:
        return self.of_fields.max(axis=1)

    @property
    def typical(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def worst(self) -> float:
        return float(self.errors.max())

    @property
    def expected(self) -> Expected:
        typical = np.sqrt(np.mean(self.of_fields**2, axis=0)).tolist()
        by_field = tuple(pair for pair in zip(self.names, typical, strict=True) if pair[0])
        return Expected(self.typical, self.worst, by_field)


@dataclasses.dataclass(frozen=True)
class Surveyor:
    """The parts of a model that know its error, on the host."""

    errors: RunErrors
    budget: Budget
    clock: Clock

    @classmethod
    def on_host(cls, errors: RunErrors, budget: Budget, clock: Clock) -> "Surveyor":
        # The samples are large, and the budget stands for them.
        light = dataclasses.replace(errors.with_samples(lambda _: np.zeros((0, 0, 0))), basis=None)
        return cls(*jax.tree.map(np.asarray, (light, budget, clock)))

    def survey(self, params: Float[np.ndarray, "run param"]) -> Survey:
        scaling, dimension = self.errors.cardinal.scaling, params.shape[1]
        points = self._on_design(likely_queries(params, _SURVEY))
        if len(points) < _LEAST_COVERED * _SURVEY:
            points = scaling.inverse(_between_neighbours(np.asarray(scaling(params))))
        corners = list(itertools.islice(itertools.product((0.0, 1.0), repeat=dimension), _SURVEY))
        everywhere = np.vstack(
            [points, params, self._on_design(scaling.inverse(np.array(corners)))]
        )
        parts = self.budget.expected(self.errors, self.clock, everywhere)
        sizes = np.maximum(parts.signal, parts.variation[..., None])
        squares = parts.interpolation + parts.forecast + parts.data
        peak, summed = np.sqrt((squares / sizes).max()), (squares.sum(2) / parts.variation).max()
        of_fields = np.linalg.norm(self._causes(points, self._whole_range(points)), axis=0)
        return Survey(points, self.budget.names, of_fields, float(peak), float(summed))

    def trusted_until(
        self, params: Float[np.ndarray, "run param"], ends: Float[np.ndarray, " run"]
    ) -> Float[np.ndarray, " run"]:
        """For each run, the share of its range up to `ends` that holds halfway to its neighbour."""
        scaling = self.errors.cardinal.scaling
        unit = np.asarray(scaling(params))
        distances = np.linalg.norm(unit[:, None] - unit[None], axis=2)
        halfway = (unit + unit[np.argsort(distances, axis=1, kind="stable")[:, 1]]) / 2
        until, first, last = self._horizons(scaling.inverse(halfway))
        return ends - (last - until) / (last - first) * (ends - self.clock.timing(params).first)

    def trusted_share(self, survey: Survey) -> float:
        """Of the range of times, at a typical point."""
        until, first, last = self._horizons(survey.points[:_HORIZONS])
        return float(np.median((until - first) / (last - first)))

    def warn_of_range(self, survey: Survey, has_suspects: bool) -> None:
        """At the fit."""
        poor = survey.errors > UNTRUSTED
        if poor.mean() >= _NOTABLE or not survey.typical <= UNTRUSTED:
            # A typical poor point: the very worst would often be a corner.
            row = np.flatnonzero(poor)[np.argsort(survey.errors[poor])[poor.sum() // 2]]
            point = survey.points[row]
            extent = f" It passes {percent(UNTRUSTED)} in {percent(poor.mean(), 2)} of the range."
            extent += " A run that was named as suspect may be the cause." * has_suspects
            warn(self._message(point, self._whole_range(point[None]), extent))

    def of_query(self, points: Float[np.ndarray, "point param"], t: np.ndarray) -> np.ndarray:
        """The relative error in the worst field. `t` is a vector of times, or one row a point."""
        # Thinned from the end, so that the last time is among those that count.
        t = np.atleast_2d(t)[:, :: -max(t.shape[-1] // _TIMES, 1)]
        t = np.broadcast_to(t, (len(points), t.shape[1]))
        chunks = (slice(first, first + _CHUNK) for first in range(0, len(points), _CHUNK))
        causes = np.concatenate([self._causes(points[rows], t[rows]) for rows in chunks], axis=1)
        return np.linalg.norm(causes, axis=0).max(axis=1)

    def _on_design(self, points: np.ndarray) -> np.ndarray:
        return points[~off_design(self.errors.unexplored, points)]

    def _whole_range(self, points: np.ndarray) -> Float[np.ndarray, "point time"]:
        """Scattered, as even times could all fall on the table's samples."""
        timing = self.clock.timing(points)
        first = np.maximum(timing.first, timing.start)
        shares = (np.arange(_TIMES) + latin_hypercube(_TIMES, 1)[:, 0]) / _TIMES
        return first[:, None] + np.outer(timing.last - first, shares)

    def _causes(self, points: np.ndarray, t: np.ndarray) -> Float[np.ndarray, "cause point field"]:
        positions = self.clock.all_positions(points, t)
        off_grid = np.mean(np.sin(np.pi * positions) ** 2, axis=1)
        expected = self.budget.expected(self.errors, self.clock, points, off_grid)
        return expected.relative(self.budget.shares(self.clock, positions))

    def _message(self, point: np.ndarray, t: np.ndarray, extent: str) -> str:
        causes = self._causes(point[None], t)[:, 0]
        totals = np.linalg.norm(causes, axis=0)
        field = int(np.argmax(totals))
        cause = _CAUSES[int(np.argmax(causes[:, field]))]
        if cause == BETWEEN_RUNS and self._is_guessed(point, field):
            cause = TWO_LEVELS
        until, first, last = (float(x[0]) for x in self._horizons(point[None]))
        name = self.budget.names[field]
        return untrusted(cause, point, name, totals[field], (until, first, last), extent)

    def _is_guessed(self, point: np.ndarray, field: int) -> bool:
        """Whether the guess at a bend that the runs cannot show is a large error by itself."""
        sizes = self.errors.factors(point[None])[0] * self.budget.terms[:, field].mean(axis=1)
        guessed = sizes @ [isinstance(term.geometry, Gaps) for term in self.errors.between]
        expected = self.budget.expected(self.errors, self.clock, point[None])
        large = guessed > (UNTRUSTED / 2) ** 2 * expected.variation[0, field]
        return bool(large) or len(self.budget.variation) == 2

    def _horizons(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The last time at which the error, counted from the start, is small; and the range."""
        timing, found = self.clock.timing(points), []
        first = np.maximum(timing.first, timing.start)
        for point, start, last in zip(points[:, None], first, timing.last, strict=True):
            times = np.linspace(start, last, _TIMES)
            shares = self.budget.shares(self.clock, self.clock.all_positions(point, times[None]).T)
            so_far = np.cumsum(shares, axis=0) / np.arange(1, _TIMES + 1)[:, None]
            causes = self.budget.expected(self.errors, self.clock, point).relative(so_far)
            good = np.linalg.norm(causes, axis=0).max(axis=1) <= UNTRUSTED
            found.append(times[good].max(initial=start))
        return np.array(found), first, timing.last


def _between_neighbours(unit: np.ndarray) -> np.ndarray:
    """Points on the shortest lines that connect the runs."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    distances = np.linalg.norm(unit[:, None] - unit[None], axis=-1)
    first, second = minimum_spanning_tree(distances).nonzero()
    shares = latin_hypercube(-(-_SURVEY // len(first)), 1)[:, :, None]
    return ((1 - shares) * unit[first] + shares * unit[second]).reshape(-1, unit.shape[1])
