"""Choosing a vector field: a direct solve for each dictionary, and refinement of the best."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..selection import margins
from ..selection.race import is_hopeless, race_of
from ..utils.caching import cached_property
from ..utils.checks import Unsuitable
from .embedding import Channels, embeddings
from .field import Generator, VectorField
from .library import Table
from .pieces import Run, cut
from .refinement import refinements, smoothed_starts
from .settings import GeneratorDMD
from .space import MOST_TERMS, Forecasts, Regressed, Space
from .trial import Trial, Weights

# The simplest first.
_DICTIONARIES: tuple[dict[str, Any], ...] = (
    {"degree": 1},
    {"degree": 2},
    {"degree": 1, "friction": True},
    {"degree": 1, "angles": True},
    {"degree": 3, "control_affine": True},
    {"degree": 3},
    {"degree": 2, "angles": True},
    {"degree": 5, "control_affine": True},
)
# Ranks are compared by a quadratic field that is linear in the parameters, and this many are kept.
_RANKS_KEPT = 2
# The ranks rise until so many in a row have brought no gain.
_PATIENCE = 2
_MANY = 6
# Up to so many coordinates may hide their rates, if a regression misses this share of their slopes.
_FEW, _UNEXPLAINED = 3, 0.1
# The most weights that are refined: in all, at one point, and where the regression is sound.
_MOST_REFINED, _MOST_AT_A_POINT, _CHEAP = 600, 256, 200
# Samples are coarse if the integrator needs this many steps between two.
_COARSE = 4


class Found(NamedTuple):
    space: Space
    trial: Trial
    # The logarithm of the error of held-out simulations.
    score: float

    def generator(
        self, weights: Weights | None = None, lost: np.ndarray | None = None
    ) -> Generator:
        """With other `weights`, and a readout that has not seen the pieces that are `lost`."""
        (mean, encoder, decoder, *_), field = self.space.embedding, self.trial.field
        field = field if weights is None else field.with_weights(weights)
        table, rest, coefficients = self.trial.tables[0], None, None
        if (readout := self.space.readout(table)) is not None:
            coefficients, fit = readout.fit.coefficients, readout.fit
            values = coefficients(self.trial.pieces.mus)
            normal = self.space.of_rest(table).summed(
                values, slice(None) if lost is None else ~lost
            )
            rest = normal.solved(0 * normal.descent, fit.penalties[fit.likeliest])
            rest = rest.reshape(values.shape[1], len(table.products), -1)
        return Generator(_trimmed(field, table), mean, encoder, decoder, coefficients, rest)

    def without(self, folds: list[list[int]]) -> list[Generator]:
        """Each without the runs of a fold."""
        lost = [np.isin(self.trial.pieces.runs, fold) for fold in folds]
        return list(map(self.generator, self.trial.without(lost), lost))

    def without_ends(self) -> Generator:
        assert self.space.early is not None
        return self.generator(self.trial.only(self.space.early))

    def starts(self) -> Float[np.ndarray, "run state"]:
        """The best guess at each run's first state."""
        runs, length = self.space.embedded, self.trial.pieces.rows.shape[1]
        return smoothed_starts(self.trial, cut(runs, [(k, 0) for k in range(len(runs))], length))


@dataclasses.dataclass(frozen=True)
class Search:
    """For what `given` leaves out. Its rounds are done on demand, so a loser costs little."""

    # In real coordinates whose norm measures an error, with the runs that are left out together.
    runs: list[Run]
    folds: list[list[int]]
    channels: Channels | None
    given: GeneratorDMD
    forecasts: Forecasts | None = None

    @cached_property
    def of_slopes(self) -> float:
        """The logarithm of the least error of a regression. It needs no simulation."""
        return min(_of_slopes(*pair) for pair in self._regressions)

    @cached_property
    def first_round(self) -> Found:
        return _winner([found for _, found in self._simulated])

    @property
    def is_rough(self) -> bool:
        """Whether noise or coarse samples spoil the regressions, so that refinement gains much."""
        space, trial, _ = self.first_round
        return space.width > 1 or trial.field.substeps >= _COARSE

    @cached_property
    def best(self) -> Found:
        found = [self.first_round]
        for start in self._worth_refining():
            # One refinement may make a good field exact. Others would be for little.
            if not (_is_exact if len(found) == 1 else _is_good)(_winner(found).score):
                found += self._refined(start.space, start.trial)
        best = _winner(found)
        may_gain = self.is_rough and best.trial.noise and not _is_good(best.score)
        if may_gain and (richer := _richer(best)):
            found += self._refined(best.space, richer)
        return _winner(found)

    def at_other_ranks(self) -> list["Search"]:
        """Those whose simulations were not far behind the best."""
        best = self.first_round
        ranks = {x.space.rank for _, x in self._simulated if not is_hopeless(x.score, best.score)}
        givens = (dataclasses.replace(self.given, rank=x) for x in ranks - {self.best.space.rank})
        return [dataclasses.replace(self, given=given) for given in givens]

    @cached_property
    def _regressions(self) -> list[tuple[Space, Regressed]]:
        found = []
        for space in self._spaces(self.given.order or 1):
            found += _until_exact(space, _DICTIONARIES)
        if self.given.order is None and all(x.fit.score > np.log(_UNEXPLAINED) for _, x in found):
            for space in self._spaces(2):
                found += _until_exact(space, _DICTIONARIES) if space.rank <= _FEW else []
        if not found:
            raise Unsuitable(
                f"{self.given!r} does not suit these runs: they must vary, a dictionary has at "
                f"most {MOST_TERMS} terms, and angles and friction need at most 6 real channels, "
                "all of them in the state. Lower rank or degree, or leave them out."
            )
        return found

    def _spaces(self, order: int) -> list[Space]:
        """The ranks rise for as long as that may help."""
        rows = np.vstack([run.states[run.observed] for run in self.runs])
        choices = list(embeddings(rows, self.channels, self.given.rank))
        rest = order, self.given, self.forecasts
        spaces = [Space(self.runs, self.folds, x, *rest) for x in choices]
        if len(spaces) <= _RANKS_KEPT or order == 2:
            return spaces
        scores: dict[Space, float] = {}
        plain: dict[str, Any] = {"param_degree": 1}
        for space in spaces:
            quick = dataclasses.replace(space, given=GeneratorDMD(**plain | self.given._given()))
            tried = [_of_slopes(quick, x) for x in quick.regressions(_DICTIONARIES[1:2])]
            scores[space] = min(tried, default=np.inf)
            idle = len(scores) - 1 - np.argmin(list(scores.values()))
            if _is_exact(scores[space]) or idle >= _PATIENCE:
                break
        ranked = sorted(scores, key=scores.__getitem__)[:_RANKS_KEPT]
        return [x for x in spaces if x in ranked and not is_hopeless(scores[x], scores[ranked[0]])]

    @cached_property
    def _simulated(self) -> list[tuple[Regressed, Found]]:
        found = []
        for space, regressed in self._regressions:
            if _of_slopes(space, regressed) < self.of_slopes + margins.GAIN_OF_SEARCH:
                found.append((regressed, _found(space, *space.tried(regressed))))
                if _is_exact(found[-1][1].score):
                    break
        return found

    def _worth_refining(self) -> list[Found]:
        """Noise and coarse samples spoil a regression's simulation, so its slopes count too."""
        small = [
            (x, found) for x, found in self._simulated if _can_refine(found.trial.tables, found)
        ]
        if not (small and self.is_rough):
            return [x for _, x in small if x is self.first_round and x.trial.origin.size <= _CHEAP]
        found, slopes = [x for _, x in small], [_of_slopes(y.space, x) for x, y in small]
        chosen = race_of(found, slopes, margins.HOPELESS), _winner(found), race_of(found, slopes)
        return [x for x in found if any(x is y for y in chosen)]

    def _refined(self, space: Space, start: Trial) -> list[Found]:
        """The last first, as it has the fewest terms."""
        found: list[Found] = []
        for trial in refinements(start):
            starts = smoothed_starts(trial, space.pieces)
            backtest = [] if space.early is None else [trial.only(space.early)]
            (score,) = space.scores(trial.field, [trial.without(space.held_out) + backtest], starts)
            found.insert(0, _found(space, trial, score))
            if _is_exact(score) or is_hopeless(score, self.first_round.score):
                break
        return found


def _until_exact(space: Space, dictionaries: tuple[dict, ...]) -> list[tuple[Space, Regressed]]:
    found = []
    for regressed in space.regressions(dictionaries):
        found.append((space, regressed))
        # Of many coordinates, a quadratic dictionary is large enough.
        is_large = space.rank > _MANY and regressed.dmd.degree != 1
        if is_large or _is_exact(_of_slopes(space, regressed) + margins.GAIN_OF_SEARCH):
            break
    return found


def _of_slopes(space: Space, regressed: Regressed) -> float:
    return _with_readout(space, regressed.table, regressed.fit.score)


def _found(space: Space, trial: Trial, score: float) -> Found:
    return Found(space, trial, _with_readout(space, trial.tables[0], score))


def _with_readout(space: Space, table: Table, score: float) -> float:
    # What the state loses may be too little to matter, even if none of it is read out.
    matters = space.embedding.lost > np.exp(score - margins.GAIN_OF_SEARCH)
    readout = space.readout(table) if matters else None
    return score if readout is None else float(np.log(np.hypot(np.exp(score), readout.error)))


def _is_good(score: float) -> bool:
    return score < np.log(margins.GOOD_ENOUGH)


def _is_exact(score: float) -> bool:
    return _is_good(score + margins.GAIN_OF_SEARCH)


def _winner(found: list[Found]) -> Found:
    return race_of(found, [x.score for x in found])


def _can_refine(tables: tuple[Table, Table], found: Found) -> bool:
    unknowns = len(tables[0].products) * len(tables[1].products) * found.space.rank
    return unknowns <= _MOST_REFINED and found.trial.field.weights[0].size <= _MOST_AT_A_POINT


def _richer(found: Found) -> Trial | None:
    """The same field in a larger dictionary of the parameters, for pruning to choose from."""
    trial, (terms, own) = found.trial, found.trial.tables
    larger = [
        (degree, table)
        for degree, table in found.space.tables
        if set(own.products) < set(table.products)
        and degree <= (trial.dmd.param_degree or 0) + 1
        and _can_refine((terms, table), found)
    ]
    if not larger:
        return None
    (degree, table), field = larger[-1], trial.field
    weights = np.zeros((len(table.products), *field.weights.shape[1:]))
    weights[[table.products.index(x) for x in own.products]] = field.weights
    coefficients = dataclasses.replace(field.coefficients, factors=table.factors())
    return dataclasses.replace(
        trial,
        dmd=dataclasses.replace(trial.dmd, param_degree=degree),
        field=dataclasses.replace(field, coefficients=coefficients, weights=weights),
        tables=(terms, table),
    )


def _trimmed(field: VectorField, table: Table) -> VectorField:
    """Without its padding, for queries."""
    terms, factors = field.flow.terms, table.factors()
    needed = bool(factors.max() >= 2 + terms.limits.size)
    terms = dataclasses.replace(terms, factors=factors, transcendental=needed)
    flow = dataclasses.replace(field.flow, terms=terms)
    return dataclasses.replace(field, flow=flow, weights=field.weights[:, : len(table.products)])
