"""One choice of the state: its runs, the regression of each dictionary, and held-out simulation."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..numerics.backend import squared
from ..rbf.design import unit_points
from ..rbf.loss import typical
from ..selection import margins
from ..selection.race import race_of
from ..utils.caching import cached_property
from .embedding import Embedding
from .field import Flow, Terms, VectorField, limits_of, products
from .library import Table, coefficient_tables, term_table
from .pieces import Pieces, Run, pieces_of
from .quadratic import Quadratic
from .ridge import RidgeFit, ridge_fit
from .settings import GeneratorDMD
from .simulation import simulated, with_enough_substeps
from .trial import Trial, Weights, padded
from .weak import Steps, bump_width, rates_of, steps_of

MOST_TERMS = 384
# From the accuracy of a good solver to that of a noisy sensor.
_RIDGES = (1e-15, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3)
# A regression is simulated with at most this many substeps, on this many pieces of each fold.
_QUICK_SUBSTEPS, _PROBES = 8, 2
# A simulation that is this many times the runs' size off has failed, however far it goes.
_FAILED = 10.0
# A simulation is also judged over this share of its length, where chaos has not yet spoilt it.
_EARLY = 0.125
# Forecasts are compared over at most this many steps, for this many runs.
_MOST_LEAD, _FORECAST_PROBES = 64, 4
# In steps. Any two forecasts that are shorter agree, which would hide the others' distance.
_LEAST_LEAD = 0.9
# Readouts are compared on this many columns.
_FOLDED = 16
# Rows to learn from: this many over the square of the rank, within these bounds.
_ROWS = 2**12, 2**15


class Regressed(NamedTuple):
    dmd: GeneratorDMD
    table: Table
    quadratic: Quadratic
    fit: RidgeFit


class Forecasts(NamedTuple):
    """For each run: the first row that a backtest holds back, and the time to be forecast."""

    ends: Int[np.ndarray, " run"]
    leads: Float[np.ndarray, " run"]


class Readout(NamedTuple):
    """The regression of what the embedding loses."""

    # Its targets may be folded, so only its settings hold for the coordinates.
    fit: RidgeFit
    # As a share of the variation.
    error: float


@dataclasses.dataclass(frozen=True, eq=False)
class Space:
    # In the coordinates, with the runs that are left out together.
    runs: list[Run]
    folds: list[list[int]]
    embedding: Embedding
    order: int
    given: GeneratorDMD
    forecasts: Forecasts | None

    @property
    def rank(self) -> int:
        return len(self.embedding.decoder)

    @property
    def embedded(self) -> list[Run]:
        """With a guess at any hidden rates."""
        return self._with_rates[0]

    @cached_property
    def pieces(self) -> Pieces:
        return pieces_of(self.embedded, self.most_rows)

    @cached_property
    def held_out(self) -> list[Bool[np.ndarray, " piece"]]:
        return [x for fold in self.folds if (x := np.isin(self.pieces.runs, fold)).any()]

    @cached_property
    def early(self) -> Bool[np.ndarray, "piece row"] | None:
        """The rows that a backtest learns from."""
        if self.forecasts is None:
            return None
        ends = self.forecasts.ends[self.pieces.runs, None]
        return self.pieces.observed & (self.pieces.rows < ends)

    @cached_property
    def tables(self) -> list[tuple[int, Table]]:
        return list(coefficient_tables(self.pieces.mus, self.given.param_degree))

    def regressions(self, dictionaries: tuple[dict[str, Any], ...]) -> Iterator[Regressed]:
        """Of those that suit the state, with what was given in their place."""
        plain: dict[str, Any] = {"angles": False, "friction": False, "control_affine": False}
        fixed: dict[str, Any] = self.given._given() | {"rank": self.rank, "order": self.order}
        sizes = self.order * self.rank, self.pieces.controls.shape[2]
        fixed |= {} if sizes[1] else {"control_affine": False}
        for dmd in dict.fromkeys(GeneratorDMD(**plain | x | fixed) for x in dictionaries):
            has_units = self.embedding.units is not None or not (dmd.angles or dmd.friction)
            if has_units and (table := term_table(dmd, *sizes, MOST_TERMS)):
                if table not in self._regressions:
                    quadratic = self._quadratic(table, self.pieces.observed)
                    fit = self._ridge_fit(quadratic, table)
                    dmd = dataclasses.replace(dmd, param_degree=fit.param_degree)
                    self._regressions[table] = Regressed(dmd, table, quadratic, fit)
                yield self._regressions[table]

    def readout(self, table: Table) -> Readout | None:
        """None if the state holds all of the runs."""
        if not self.embedding.lost:
            return None
        if table not in self._readouts:
            fit = self._ridge_fit(self._of_targets(table, self._folded_rest), table)
            self._readouts[table] = Readout(fit, self.embedding.lost * np.exp(fit.score))
        return self._readouts[table]

    def of_rest(self, table: Table) -> Quadratic:
        """The problem of the readout, for all coordinates."""
        if table not in self._of_rest:
            self._of_rest[table] = self._of_targets(table, self._rest)
        return self._of_rest[table]

    def _of_targets(self, table: Table, targets: list[np.ndarray]) -> Quadratic:
        terms, (_, states, controls, observed, *_) = self._flow(table).terms, self.pieces
        values = [
            terms(np.hstack(x))[used] for *x, used in zip(states, controls, observed, strict=True)
        ]
        grams = [(x.T @ x, x.T @ y, (y**2).sum()) for x, y in zip(values, targets, strict=True)]
        return Quadratic(*map(np.array, zip(*grams, strict=True)))

    @cached_property
    def _rest(self) -> list[Float[np.ndarray, "row coordinate"]]:
        """What the embedding loses of each piece."""
        mean, _, decoder, *_ = self.embedding
        return [
            (self.runs[run].states[rows] - mean - states[:, : self.rank] @ decoder)[observed]
            for _, states, _, observed, _, run, rows in zip(*self.pieces, strict=True)
        ]

    @cached_property
    def _folded_rest(self) -> list[Float[np.ndarray, "row column"]]:
        """Its principal components, with the later ones added to the first few. They are
        orthogonal, so a regression misses about as much of these as of all."""
        if (count := self._rest[0].shape[1]) <= _FOLDED:
            return self._rest
        axes = np.linalg.eigh(sum(x.T @ x for x in self._rest))[1][:, ::-1]
        folding = axes @ np.eye(_FOLDED)[np.arange(count) % _FOLDED]
        return [x @ folding for x in self._rest]

    def tried(self, regressed: Regressed) -> tuple[Trial, float]:
        """With the ridge that simulates best, and its score."""
        (dmd, table, quadratic, fit), pieces = regressed, self.pieces
        # Padded, so that one compiled program serves several dictionaries.
        flow = self._flow(
            table, min(1 << max(len(table.products) - 1, 15).bit_length(), MOST_TERMS)
        )
        shape = len(fit.table.products), flow.terms.factors.shape[1], self.rank
        field = VectorField(flow, fit.coefficients, np.zeros(shape), 1)
        field = field.with_weights(padded(fit.weights(fit.likeliest), field))
        field = with_enough_substeps(field, pieces, _QUICK_SUBSTEPS)
        models = [[padded(x, field) for x in fit.folds(k)] for k in range(len(_RIDGES))]
        if self.early is not None:
            normal = self._quadratic(table, self.early).summed(fit.coefficients(pieces.mus))
            for own, penalties in zip(models, fit.penalties, strict=True):
                own.append(padded(normal.solved(0 * normal.descent, penalties), field))
        scores = self.scores(field, models, pieces.states[:, 0])
        # A larger ridge is the simpler model.
        ridge = race_of(range(len(_RIDGES))[::-1], scores[::-1], margins.SETTING)
        trial = Trial(
            dmd=dmd,
            field=field.with_weights(padded(fit.weights(ridge), field)),
            tables=(table, fit.table),
            pieces=pieces,
            quadratic=quadratic,
            origin=0 * fit.whole.descent,
            requadratic=lambda observed: self._quadratic(table, observed),
            penalties=fit.penalties[ridge],
        )
        return trial, scores[ridge]

    def scores(
        self,
        field: VectorField,
        models: list[list[Weights]],
        starts: Float[np.ndarray, "piece state"],
    ) -> list[float]:
        """The logarithm of each model's error. It has weights for each fold, and then those of any
        backtest, and simulates what they have not seen."""
        probes = [(k, p) for k, fold in enumerate(self.held_out) for p in _probes(fold)]
        tested = len(probes)
        if self.early is not None:
            later = (self.pieces.observed & ~self.early).sum(axis=1)
            probes += [(-1, p) for p in _probes(2 * later >= later.max())]
        index, values = np.tile([p for _, p in probes], len(models)), field.coefficients
        weights = [
            np.tensordot(values(self.pieces.mus[[p]])[0], own[k], 1)
            for own in models
            for k, p in probes
        ]
        steps, states, controls, observed, *_ = self.pieces.subset(index)
        runs = simulated(
            field.flow, field.substeps, np.array(weights), starts[index], steps, controls
        )
        squares = self._squares(runs - states) * observed

        def until(end: int) -> Float[np.ndarray, " model"]:
            means = squares[:, :end].sum(axis=1) / np.maximum(observed[:, :end].sum(axis=1), 1)
            parts = np.split(np.sqrt(means).reshape(len(models), 1, -1), [tested], axis=2)
            return np.logaddexp.reduce([2 * typical(x) for x in parts if x.size]) / 2

        early, whole = until(int(_EARLY * steps.shape[1]) + 2), until(squares.shape[1])
        if self._forecast_times:
            whole = np.logaddexp(2 * whole, 2 * self._disagreement(field, models)) / 2
        return (whole + _EARLY * (early - whole)).tolist()

    def _disagreement(self, field: VectorField, models: list[list[Weights]]) -> np.ndarray:
        """The logarithm of the distance between two forecasts of each model. A field may follow
        all runs, and be undetermined in the states that come next."""
        runs = [self.embedded[k] for k in self._forecast_times]
        times = np.array(list(self._forecast_times.values()))
        values, copies = field.coefficients(np.array([run.mu for run in runs])), 2 * len(models)
        weights = [np.tensordot(values, own[k], 1) for k in (0, -1) for own in models]
        starts = np.tile([run.states[-1] for run in runs], (copies, 1))
        steps = np.tile(np.diff(times), (copies, 1))[:, : np.diff(times).any(axis=0).sum()]
        controls = np.zeros((len(steps), steps.shape[1] + 1, 0))
        found = simulated(field.flow, field.substeps, np.vstack(weights), starts, steps, controls)
        squares = self._squares(np.subtract(*np.split(found, 2))).mean(axis=1)
        return typical(np.sqrt(squares).reshape(len(models), 1, -1))

    @cached_property
    def _forecast_times(self) -> dict[int, Float[np.ndarray, " row"]]:
        """From its end on, for each run whose forecasts are compared."""
        if self.forecasts is None:
            return {}
        usual = np.array([np.median(np.diff(run.times)) for run in self.runs])
        order, leads = _farthest_first(self.pieces.runs, self.pieces.mus), self.forecasts.leads
        chosen = order[(leads >= _LEAST_LEAD * usual)[order]][:_FORECAST_PROBES].tolist()
        return {k: np.minimum(usual[k] * np.arange(_MOST_LEAD + 1), leads[k]) for k in chosen}

    def _squares(self, errors: Float[np.ndarray, "run row state"]) -> Float[np.ndarray, "run row"]:
        errors = np.nan_to_num(errors[..., : self.rank], nan=_FAILED)
        return np.clip(errors, -_FAILED, _FAILED) ** 2 @ self.embedding.sizes**2

    @cached_property
    def _regressions(self) -> dict[Table, Regressed]:
        return {}

    @cached_property
    def _readouts(self) -> dict[Table, Readout]:
        return {}

    @cached_property
    def _of_rest(self) -> dict[Table, Quadratic]:
        return {}

    @property
    def most_rows(self) -> int:
        return int(np.clip(_ROWS[1] // self.rank**2, *_ROWS))

    @cached_property
    def _measured(self) -> list[Run]:
        mean, encoder, *_ = self.embedding
        return [run._replace(states=(run.states - mean) @ encoder) for run in self.runs]

    @cached_property
    def width(self) -> int:
        """Of the weak form's bump, in steps."""
        return bump_width(pieces_of(self._measured, self.most_rows), self.embedding.sizes)

    @cached_property
    def _with_rates(self) -> tuple[list[Run], Float[np.ndarray, "2 state"]]:
        runs, units = self._measured, self.embedding.units
        units = np.outer([1.0, 0.0], np.ones(self.rank)) if units is None else units
        if self.order == 1:
            return runs, units
        rates = [rates_of(run.times, run.states, self.width) for run in runs]
        scales = np.sqrt(np.mean(np.vstack(rates) ** 2, axis=0)) + 1e-300
        pairs = zip(runs, rates, strict=True)
        runs = [run._replace(states=np.hstack([run.states, x / scales])) for run, x in pairs]
        return runs, np.hstack([units, [scales * units[0], 0 * scales]])

    @cached_property
    def _steps(self) -> Steps:
        return steps_of(self.pieces, self.width)

    @cached_property
    def _gains(self) -> Float[np.ndarray, " output"]:
        """So that each slope counts in a regression as its coordinate does in the error."""
        sizes = self.embedding.sizes
        return self._steps.slope_sizes(self.rank) * sizes.max() / sizes

    @cached_property
    def _weakness(self) -> Float[np.ndarray, " variable"]:
        """How many times smaller each principal component is than the first; 1 for the others."""
        sizes = self.embedding.sizes if self.embedding.units is None else np.ones(self.rank)
        controls = np.ones(self.pieces.controls.shape[2])
        return np.append(np.tile(sizes.max() / sizes, self.order), controls)

    def _flow(self, table: Table, count: int | None = None) -> Flow:
        values = np.concatenate([self.pieces.states, self.pieces.controls], axis=2)
        limits = limits_of(values.reshape(-1, values.shape[2]), self._weakness)
        scales, means = self._with_rates[1]
        terms = Terms(table.factors(count), limits, scales, means, self.embedding.units is not None)
        return Flow(terms, self._gains)

    def _quadratic(self, table: Table, observed: Bool[np.ndarray, "piece row"]) -> Quadratic:
        return self._steps.quadratic(self._flow(table), observed)

    def _ridge_fit(self, quadratic: Quadratic, table: Table) -> RidgeFit:
        # A weak component is taken to have a weak effect, which keeps a large model stable.
        entries = np.concatenate([[1, 1], self._weakness, self._weakness, np.ones(6 * self.rank)])
        mus, penalties = self.pieces.mus, table.penalties * products(entries, table.factors()) ** 2
        linear = sum(len(row) < 2 for row in table.products)
        return ridge_fit(quadratic, penalties, mus, self.tables, self.held_out, _RIDGES, linear)


def _probes(fold: Bool[np.ndarray, " piece"]) -> list[int]:
    members = np.flatnonzero(fold)
    return np.unique(members[np.linspace(0, len(members) - 1, _PROBES).astype(int)]).tolist()


def _farthest_first(
    runs: Int[np.ndarray, " piece"], mus: Float[np.ndarray, "piece param"]
) -> Int[np.ndarray, " run"]:
    """The runs on the edge of the design are the first to reach new states."""
    runs, firsts = np.unique(runs, return_index=True)
    distances = squared(unit_points(mus[firsts]) - 0.5).sum(axis=1)
    return runs[np.argsort(-distances, kind="stable")]
