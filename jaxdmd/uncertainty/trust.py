"""What a model says of itself: the error to expect, and warnings where that is large."""

import dataclasses
import itertools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..alignment import Clock
from ..rbf.design import latin_hypercube, likely_queries
from ..utils.formatting import percent, told_apart
from ..utils.warnings import ExtrapolationWarning, warn
from .coverage import Gaps
from .outlook import Outlook
from .report import UNTRUSTED
from .terms import Uncertainty

# The box is surveyed at this many points, and at as many of its corners.
_SURVEY = 256
# With a smaller share of the box on the design, the survey goes along the design instead.
_LEAST_COVERED = 0.5
# The fit warns if at least this share of the range cannot be trusted.
_NOTABLE = 0.02
# A query's times are thinned to about this many, and its points checked this many at a time.
_TIMES, _CHUNK = 256, 2048

# By cause, in the order of `Expected`: what is wrong, and what would help.
_ADVICE = (
    (
        "Between the runs, predictions cannot be trusted",
        "The runs are too far apart for how much they differ: they may be chaotic, lie on two "
        "sides of a bifurcation, or hold fronts or frequencies that one clock cannot align. Add "
        "runs there (jaxdmd.suggest proposes some), or fit a narrower range.",
    ),
    (
        "The forecast cannot be trusted up to until",
        "The runs may be chaotic, or end before an event. Use longer runs or an earlier until.",
    ),
    (
        "The runs themselves are not resolved",
        "They are sampled too coarsely or unevenly, are noisy, or do not fit the basis. Save them "
        "more often and evenly, or raise max_basis.",
    ),
)
_INTERPOLATION = 0
_TWO_LEVELS = (
    "A parameter has only two levels, so nothing shows whether the response is straight between "
    "them. Add a run at a third."
)


class Survey(NamedTuple):
    points: Float[np.ndarray, "point param"]
    # Over all valid times, in the worst field.
    errors: Float[np.ndarray, " point"]
    # The largest at any single time, also at the corners and the runs.
    peak: float

    @property
    def typical(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def worst(self) -> float:
        return float(self.errors.max())


@dataclasses.dataclass(frozen=True)
class Trust:
    """The parts of a model that know its error, on the host."""

    uncertainty: Uncertainty
    outlook: Outlook
    clock: Clock

    @classmethod
    def on_host(cls, uncertainty: Uncertainty, outlook: Outlook, clock: Clock) -> "Trust":
        # The samples are large, and the outlook stands for them.
        nothing = np.zeros((0, 0, 0))
        terms = tuple(dataclasses.replace(term, samples=nothing) for term in uncertainty.terms)
        light = dataclasses.replace(uncertainty, terms=terms, forecast=nothing)
        return cls(*jax.tree.map(np.asarray, (light, outlook, clock)))

    def survey(self, params: Float[np.ndarray, "run param"]) -> Survey:
        scaling, dimension = self.uncertainty.cardinal.scaling, params.shape[1]
        points = self._on_design(likely_queries(params, _SURVEY))
        if len(points) < _LEAST_COVERED * _SURVEY:
            points = scaling.inverse(_between_neighbours(np.asarray(scaling(params))))
        corners = list(itertools.islice(itertools.product((0.0, 1.0), repeat=dimension), _SURVEY))
        everywhere = np.vstack(
            [points, params, self._on_design(scaling.inverse(np.array(corners)))]
        )
        parts = self.outlook.expected(self.uncertainty, self.clock, everywhere)
        sizes = np.maximum(parts.signal, parts.variation[..., None])
        peak = np.sqrt(((parts.interpolation + parts.forecast + parts.data) / sizes).max())
        return Survey(points, self._worst(points, self._whole_range(points)), float(peak))

    def trusted_until(
        self, params: Float[np.ndarray, "run param"], ends: Float[np.ndarray, " run"]
    ) -> Float[np.ndarray, " run"]:
        """For each run, the share of its range up to `ends` that holds halfway to its neighbour."""
        scaling = self.uncertainty.cardinal.scaling
        unit = np.asarray(scaling(params))
        distances = np.linalg.norm(unit[:, None] - unit[None], axis=2)
        halfway = (unit + unit[np.argsort(distances, axis=1, kind="stable")[:, 1]]) / 2
        until, first, last = self._horizons(scaling.inverse(halfway))
        return ends - (last - until) / (last - first) * (ends - self.clock.timing(params).first)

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

    def warn_of_query(self, points: Float[np.ndarray, "point param"], t: np.ndarray) -> None:
        """`t` is a vector of times, or one row a point."""
        off = self.uncertainty.off_design(points)
        if off.any():
            others = f", as do {off.sum() - 1} more points" if off.sum() > 1 else ""
            warn(
                f"mu = {points[off][0].tolist()} lies where the design has no runs{others}: the "
                "runs never varied the parameters in this combination, so the prediction is a "
                "guess. Add runs there, and see error_estimate.",
                ExtrapolationWarning,
            )
        # Thinned from the end, so that the last time is among those that are checked.
        t = np.atleast_2d(t)[:, :: -max(t.shape[-1] // _TIMES, 1)]
        points, t = points[~off], np.broadcast_to(t, (len(off), t.shape[1]))[~off]
        chunks = [slice(first, first + _CHUNK) for first in range(0, len(points), _CHUNK)]
        if not t.size:
            return
        errors = np.concatenate([self._worst(points[rows], t[rows]) for rows in chunks])
        if (poor := errors > UNTRUSTED).any():
            row = int(np.argmax(errors))
            extent = f" It passes {percent(UNTRUSTED)} at {poor.sum()} of {len(off)} points."
            warn(self._message(points[row], t[row : row + 1], extent * (len(off) > 1)))

    def _on_design(self, points: np.ndarray) -> np.ndarray:
        return points[~self.uncertainty.off_design(points)]

    def _whole_range(self, points: np.ndarray) -> Float[np.ndarray, "point time"]:
        """Scattered, as even times could all fall on the table's samples."""
        timing = self.clock.timing(points)
        first = np.maximum(timing.first, timing.start)
        shares = (np.arange(_TIMES) + latin_hypercube(_TIMES, 1)[:, 0]) / _TIMES
        return first[:, None] + np.outer(timing.last - first, shares)

    def _causes(self, points: np.ndarray, t: np.ndarray) -> Float[np.ndarray, "cause point field"]:
        positions = self.clock.all_positions(points, t)
        off_grid = np.mean(np.sin(np.pi * positions) ** 2, axis=1)
        expected = self.outlook.expected(self.uncertainty, self.clock, points, off_grid)
        return expected.relative(self.outlook.shares(self.clock, positions))

    def _worst(self, points: np.ndarray, t: np.ndarray) -> Float[np.ndarray, " point"]:
        return np.linalg.norm(self._causes(points, t), axis=0).max(axis=1)

    def _message(self, point: np.ndarray, t: np.ndarray, extent: str) -> str:
        causes = self._causes(point[None], t)[:, 0]
        totals = np.linalg.norm(causes, axis=0)
        field = int(np.argmax(totals))
        cause = int(np.argmax(causes[:, field]))
        problem, remedy = _ADVICE[cause]
        if cause == _INTERPOLATION and self._is_guessed(point, field):
            remedy = _TWO_LEVELS
        until, first, last = (float(x[0]) for x in self._horizons(point[None]))
        time = told_apart(until, first, last, digits=4)[0]
        horizon = f", and the model can be trusted until t = {time}" * (first < until < last)
        name = self.outlook.names[field]
        place = ", ".join(f"{value:.4g}" for value in point)
        return (
            f"{problem}: at mu = [{place}] the expected error{f' of {name}' if name else ''} is "
            f"{percent(totals[field], 2)} of the variation{horizon}.{extent} {remedy} "
            "See error_estimate."
        )

    def _is_guessed(self, point: np.ndarray, field: int) -> bool:
        """Whether the guess at a bend that the runs cannot show is a large error by itself."""
        sizes = self.uncertainty.factors(point[None])[0] * self.outlook.terms[:, field].mean(axis=1)
        guessed = sizes @ [isinstance(term.geometry, Gaps) for term in self.uncertainty.terms]
        expected = self.outlook.expected(self.uncertainty, self.clock, point[None])
        large = guessed > (UNTRUSTED / 2) ** 2 * expected.variation[0, field]
        return bool(large) or len(self.outlook.variation) == 2

    def _horizons(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The last time at which the error, counted from the start, is small; and the range."""
        timing, found = self.clock.timing(points), []
        first = np.maximum(timing.first, timing.start)
        for point, start, last in zip(points[:, None], first, timing.last, strict=True):
            times = np.linspace(start, last, _TIMES)
            shares = self.outlook.shares(self.clock, self.clock.all_positions(point, times[None]).T)
            so_far = np.cumsum(shares, axis=0) / np.arange(1, _TIMES + 1)[:, None]
            causes = self.outlook.expected(self.uncertainty, self.clock, point).relative(so_far)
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
