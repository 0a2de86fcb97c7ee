"""Fit each run as a sum of exponentials, and interpolate each mode's rate and coefficients."""

import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from jaxtyping import Complex, Float, Inexact

from ..alignment import Alignment, Clock
from ..alignment.curves import Curve, interpolating
from ..dmd import AbstractDMD, ExactDMD, OptimizedDMD
from ..dmd.tracking import Modes, distance, matched, modes_of, rates_of
from ..encoding.cleaning import Cleaned
from ..forecasting.backtest import spread_out
from ..forecasting.candidates import is_complete, spread_delays
from ..forecasting.task import ForecastTask
from ..numerics.backend import Array, adjoint, namespace, rms, squared
from ..rbf import RBF, Cardinal
from ..rbf.design import Folds, unit_points
from ..rbf.interpolant import spline
from ..rbf.search import choose_rbf, completed
from ..rbf.targets import Targets, compress, thinned
from ..utils.caching import cached_property
from ..utils.checks import Unsuitable
from ..utils.pytree import pytree, static
from .aligned.candidate import AbstractCandidate
from .aligned.dynamics import DynamicsCandidate, OwnRuns, plainest
from .aligned.held_out import Table
from .aligned.predictor import ClockedPredictor
from .aligned.route import AlignedRoute
from .contract import RouteUnsuitable

# Rates are found from a run's leading channels, stacked with delays to about this many columns.
_CHANNELS, _COLUMNS = 16, 128
_MOST_MODES = 32
# The judge tries the numbers of modes at this many of the widest gaps in the singular values.
_CUTS = 3
# The misfit of the modes is measured on this many runs.
_PROBES = 3
# Relative to the first, singular values below this are the errors of the solver and the basis.
_FLOOR = 1e-7
# A part of a rate that shifts the whole run by less than this is the same in all runs.
_SAME = 1e-9
# A rate gets the thorough search if its error is at least this share of the largest.
_NOTABLE = 0.03
# Fewer modes may miss this much more of the runs than the most do.
_TRUNCATED = 0.1
# Modes that differ by this many times more than their sums do are not fixed by their run.
_AMBIGUOUS, _LEAST_TO_MEND = 4, 5
# Keeps a mode that is extrapolated into wild growth finite, also when it is squared.
_LARGEST_EXPONENT = 150.0


@pytree
class SumOfModes(ClockedPredictor):
    """`x(mu, t) = sum_i b_i(mu) exp((growth_i(mu) + 1j frequency_i(mu)) s)`, at the position `s`
    of `t` on the clock, with `b(mu) = sum_k w_k(mu) coefficients[k]`."""

    route: ClassVar[str] = "modal"
    cardinal: Cardinal
    clock: Clock
    growths: tuple[Curve, ...]
    frequencies: tuple[Curve, ...]
    coefficients: Complex[Array, "run mode rank"]
    squares: Float[Array, " rank"]
    # Then the result is the real part, and one mode stands for a conjugate pair.
    real: bool = static()

    def coordinates(
        self, mu: Float[Array, " param"], t: Float[Array, " time"]
    ) -> Inexact[Array, "time rank"]:
        modes = Modes(*(part[0] for part in self.modes(mu[None])))
        return _summed(modes, self.clock.positions(mu, t), self.real)

    def modes(self, mus: Float[Array, "query param"]) -> Modes:
        """Stacked, with a row a query."""
        xp = namespace(self, mus)
        growths, frequencies = (
            xp.stack([curve(mus) for curve in part], axis=1)
            for part in (self.growths, self.frequencies)
        )
        coefficients = xp.tensordot(self.cardinal.weights(mus), self.coefficients, axes=1)
        return Modes(growths + 1j * frequencies, coefficients)

    def working_values(self, times: int, scenario: Any = None) -> int:
        return 2 * times * sum(self.coefficients.shape[1:])

    def mean_squares(self) -> Float[Array, " rank"]:
        return self.squares

    def decoded(self, matrix: Inexact[Array, "rank channel"]) -> Self:
        coefficients, squares = self.coefficients @ matrix[None], self.squares @ squared(matrix)
        return dataclasses.replace(self, coefficients=coefficients, squares=squares)


def _summed(modes: Modes, positions: Any, real: bool) -> Any:
    xp = namespace(modes, positions)
    exponents = xp.outer(positions, modes.rates)
    waves = xp.exp(xp.minimum(exponents.real, _LARGEST_EXPONENT) + 1j * exponents.imag)
    values = waves @ modes.coefficients
    return values.real if real else values


class _Effects(NamedTuple):
    """What is interpolated, each number times its effect on a run."""

    coefficients: Complex[np.ndarray, "run _"]
    # Growths beside frequencies.
    rates: Float[np.ndarray, "run _"]


@dataclasses.dataclass(frozen=True)
class ModalCandidate(DynamicsCandidate):
    """One number of modes."""

    given: RBF | None
    dmd: AbstractDMD
    thorough: bool = False

    def refined(self) -> Self:
        return self if self.thorough else dataclasses.replace(self, thorough=True)

    def lower_bounds(self) -> Iterator[float]:
        yield self.misfit

    @cached_property
    def misfit(self) -> float:
        """What the modes miss of the runs themselves, beyond the noise."""
        tasks = [self.tasks[run] for run in spread_out(self.cleaned.runs.params, _PROBES)]
        errors = list(map(self._missed, self._fitted([task.states for task in tasks]), tasks))
        return max(np.median(errors) ** 2 - self.cleaned.noise_level**2, 0) ** 0.5

    @cached_property
    def settings(self) -> tuple[RBF, AbstractDMD]:
        targets = self._targets(self._effects.coefficients)
        return completed(self.given, targets, self.thorough), self.dmd

    @cached_property
    def cardinal(self) -> Cardinal:
        """The one RBF that suits the coefficients and the rates together."""
        rbf = choose_rbf(self._targets(np.hstack(self._effects)), self.thorough).rbf
        return rbf._cardinal(self.cleaned.runs.params)

    @cached_property
    def _effects(self) -> _Effects:
        """A rate counts as much as its mode's size, for as long as the mode lasts."""
        rates, coefficients = self._modes
        sizes = np.linalg.norm(coefficients, axis=2).mean(axis=0)
        lasting = rates * (sizes * self._envelopes(np.arange(self.alignment.shared)))[None]
        shapes = coefficients * self._envelopes(np.ones(self.alignment.shared))[None, :, None]
        return _Effects(shapes.reshape(len(rates), -1), np.hstack([lasting.real, lasting.imag]))

    def _targets(self, values: np.ndarray) -> Targets:
        return thinned(compress(self.cleaned.runs.params, [values], self.cleaned.runs.sizes))

    @cached_property
    def predictor(self) -> SumOfModes:
        return self.with_cardinal(self.weights)

    def with_cardinal(self, cardinal: Cardinal) -> SumOfModes:
        rates, coefficients = self._modes
        curves = self._curves(np.hstack([rates.real, rates.imag]))
        growths, frequencies = tuple(curves[: rates.shape[1]]), tuple(curves[rates.shape[1] :])
        squares = np.mean([squared(task.smooth).mean(axis=0) for task in self.tasks], axis=0)
        return SumOfModes(
            cardinal, self.clock, growths, frequencies, coefficients, squares, self._real
        )

    def spectral(self) -> AbstractDMD:
        """A prediction is exactly such a sum, so exact DMD gives its modes back."""
        rates, coefficients = self._modes
        pairs = int((rates.imag > 0).all(axis=0).sum()) if self._real else 0
        offset = np.linalg.norm(coefficients[:, -1]) / np.linalg.norm(self.cleaned.runs.sizes)
        affine = self.dmd.affine and offset > max(self.misfit, self.cleaned.noise_level, _FLOOR)
        delays = spread_delays(self.clock.observed // 3, coefficients.shape[2], _COLUMNS)
        return ExactDMD(rates.shape[1] + pairs - self.dmd.affine, affine=bool(affine), **delays)

    def with_all(self) -> OwnRuns:
        values = self._runs(list(map(Modes, *self.predictor.modes(self.cleaned.runs.params))))
        return OwnRuns(values, np.zeros_like(values))

    def without(self, folds: Folds) -> Table:
        growths, frequencies = (
            np.column_stack([curve.held_out(self.cleaned.runs.params, folds) for curve in part])
            for part in (self.predictor.growths, self.predictor.frequencies)
        )
        coefficients = self.weights.test(folds).predicted(self._modes.coefficients)
        return self._runs(list(map(Modes, growths + 1j * frequencies, coefficients)))

    def without_ends(self) -> Table:
        return self._runs(self._fitted([task.states[: -task.held_back] for task in self.tasks]))

    @property
    def _real(self) -> bool:
        return not np.iscomplexobj(self.cleaned.raw[0])

    @cached_property
    def _modes(self) -> Modes:
        """Of all runs, in one order. Any constant comes last."""
        own, count = self._fitted([task.states for task in self.tasks]), -self.dmd.affine or None
        moving = [Modes(*(part[:count] for part in modes)) for modes in own]
        found = matched(moving, unit_points(self.cleaned.runs.params), self.alignment.shared)
        if count is not None:
            constants = (np.array(part)[:, count:] for part in zip(*own, strict=True))
            found = Modes(*(np.hstack(pair) for pair in zip(found, constants, strict=True)))
        found = self._mended(found)
        above, below = ((sign * found.rates.imag > _SAME).all(axis=0) for sign in (1, -1))
        if self._real and above.sum() == below.sum():
            doubled = found.coefficients * (1 + above[None, :, None])
            found = Modes(found.rates[:, ~below], doubled[:, ~below])
        return found

    def _mended(self, own: Modes) -> Modes:
        """On a crossing, noise lets quite other modes fit a run. That shows where the other runs'
        modes fit it too, though one by one they differ from its own. They then take its place."""
        runs = self.cleaned.runs
        if len(runs.params) < _LEAST_TO_MEND:
            return own
        test = spline(runs.params).test(runs.design.singles)
        others = Modes(*map(test.predicted, own))
        odd = np.zeros(len(self.tasks), bool)
        for run, task in enumerate(self.tasks):
            first, second = (Modes(x.rates[run], x.coefficients[run]) for x in (own, others))
            # Interpolated rates may grow without bound, and then fit nothing.
            with np.errstate(over="ignore", invalid="ignore"):
                apart = distance(first, second, len(task.smooth)) / task.size
                missed = self._missed(second, task)
            odd[run] = np.isfinite(apart) and apart > _AMBIGUOUS * missed
        return Modes(
            np.where(odd[:, None], others.rates, own.rates),
            np.where(odd[:, None, None], others.coefficients, own.coefficients),
        )

    def _missed(self, modes: Modes, task: ForecastTask) -> float:
        misfit = _summed(modes, np.arange(len(task.smooth)), self._real) - task.smooth
        return rms(misfit) / task.size

    def _fitted(self, runs: list[np.ndarray]) -> list[Modes]:
        try:
            rates = rates_of(self.dmd, list(map(_leading, runs)))
        except (Unsuitable, np.linalg.LinAlgError) as error:
            raise RouteUnsuitable(
                f"{self.dmd!r} fails on the runs without their ends ({error})"
            ) from None
        return list(map(modes_of, (np.pad(x, (0, int(self.dmd.affine))) for x in rates), runs))

    def _runs(self, modes: list[Modes]) -> Table:
        return np.array([_summed(x, np.arange(self.clock.samples), self._real) for x in modes])

    def _curves(self, values: Float[np.ndarray, "run curve"]) -> list[Curve]:
        """One RBF for all; a thorough search then gives those that matter most their own."""
        params, singles = self.cleaned.runs.params, self.cleaned.runs.design.singles
        cardinal = choose_rbf(self._targets(self._effects.rates), thorough=False).rbf._cardinal(
            params
        )
        errors = np.abs(cardinal.test(singles).to_errors @ self._effects.rates).mean(axis=0)
        curves = []
        for column, error in zip(values.T, errors, strict=True):
            if np.ptp(column) * self.clock.samples < _SAME:
                curves.append(Curve(np.asarray(column.mean())))
            elif self.thorough and error > _NOTABLE * errors.max():
                # A positive number has powers and a logarithm to choose from.
                sign = -1.0 if column.max() < 0 else 1.0
                curves.append(interpolating(params, sign * column, True).curve.times(sign))
            else:
                curves.append(Curve(column, cardinal))
        return curves

    def _envelopes(self, factors: Float[np.ndarray, " step"]) -> Float[np.ndarray, " mode"]:
        """The rms over the steps of each mode's typical envelope, times these factors."""
        growths = np.median(self._modes.rates.real, axis=0)
        exponents = np.minimum(np.outer(np.arange(len(factors)), growths), _LARGEST_EXPONENT)
        return ((factors[:, None] * np.exp(exponents)) ** 2).mean(axis=0) ** 0.5


class Modal(AlignedRoute):
    name = "modal"
    predictor = SumOfModes

    def candidates(self, cleaned: Cleaned, alignments: list[Alignment]) -> list[AbstractCandidate]:
        alignment, dmd = plainest(alignments), self.settings.dmd
        assert not isinstance(dmd, tuple)
        if dmd is None:
            channels = min(len(cleaned.decoder), _CHANNELS)
            delays = spread_delays(alignment.shared // 3, channels, _COLUMNS)
            dmd = OptimizedDMD(affine=True, **delays)
        variants = [dmd]
        if not is_complete(dmd):
            ranks = _ranks(dmd, alignment.observed(cleaned.raw))
            variants = [dataclasses.replace(dmd, rank=rank) for rank in ranks]
        found = [ModalCandidate(cleaned, alignment, self.settings.rbf, x) for x in variants]
        # With few runs all held-out errors are large, and would not show that modes are missing.
        errors = np.array([candidate.misfit for candidate in found])
        return [
            x for x, error in zip(found, errors, strict=True) if error <= errors.min() + _TRUNCATED
        ]

    def train(
        self, cleaned: Cleaned, alignment: Alignment, rbf: RBF, dmd: AbstractDMD
    ) -> SumOfModes:
        candidate = ModalCandidate(cleaned, plainest([alignment]), rbf, dmd, thorough=True)
        return candidate.with_cardinal(rbf._cardinal(cleaned.runs.params))


def _leading(run: Inexact[np.ndarray, "time rank"]) -> Inexact[np.ndarray, "time channel"]:
    if run.shape[1] <= _CHANNELS:
        return run
    centred = run - run.mean(axis=0)
    return run @ np.linalg.eigh(adjoint(centred) @ centred)[1][:, -_CHANNELS:]


def _ranks(dmd: AbstractDMD, runs: list[np.ndarray]) -> list[int]:
    """Where the singular values fall most: after a pair, into the noise, or at the true rank."""
    found = [np.asarray(dmd._factor(_leading(run)).decomposition.values) for run in runs]
    # Each mode needs a few snapshots, also without the end of the run.
    count = min(_MOST_MODES, min(map(len, runs)) // 4, min(map(len, found)))
    values = np.array([np.pad(x, (0, 1))[: count + 1] / (x[0] or 1.0) for x in found])
    gaps = -np.diff(np.log(values + _FLOOR).mean(axis=0))
    return sorted(int(cut) + 1 for cut in np.argsort(-gaps, kind="stable")[:_CUTS])
