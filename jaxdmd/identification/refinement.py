"""Maximum likelihood for a field's weights, and the removal of those that the runs do not support.

Levenberg and Marquardt's method lowers the filter's errors, with ever less drift, until the filter
is a free simulation.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..numerics.least_squares import next_damping
from .field import VectorField
from .filtering import Filtered, Noise, filtered
from .pieces import Pieces
from .quadratic import Normal, Quadratic, solved
from .simulation import with_enough_substeps
from .trial import Trial, padded

# What a step adds to the variance of the state, over that of the noise.
_DRIFTS = (1.0, 1e-3, 1e-8)
# With this drift a filter averages about ten states. Without noise, they are this exact.
_READING_DRIFT, _EXACT = 0.01, 1e-6
# The prior's precision for the constant term, whose weight is of the order of 1.
_PRECISION = 0.01
_FIRST_DAMPING, _AFTER_FAILURE, _MOST_DAMPING = 1e-12, 1e-7, 1.0
_MOST_ITERATIONS, _PRUNINGS = 12, 2
# An iteration must lower the logarithm of the squared error by this.
_LEAST_GAIN = 0.002
# A weight stays if its square is this many times its variance. One that the runs determine by less
# than this share is removed.
_SIGNIFICANT, _UNDETERMINED, _ROUNDS = 4.0, 0.01, 25


class _Attempt(NamedTuple):
    field: VectorField
    unknowns: Float[np.ndarray, "unknown 1"]
    filtered: Filtered


@dataclasses.dataclass
class _Refiner:
    start: Trial
    noise: Noise
    precisions: Float[np.ndarray, " unknown"]

    def attempt(self, field: VectorField, pieces: Pieces | None = None) -> _Attempt:
        terms = len(self.start.tables[0].products)
        found = filtered(field, pieces or self.start.pieces, self.noise, terms)
        return _Attempt(field, np.asarray(field.weights)[:, :terms].reshape(-1, 1), found)

    def misfit(self, attempt: _Attempt) -> float:
        """Twice the negative logarithm of the likelihood, for each sample."""
        found = attempt.filtered
        value = np.log(found.quadratic.squares.sum() + 1e-300) + found.log_variances / self.samples
        is_sound = np.isfinite(value) and np.isfinite(found.quadratic.matrices).all()
        return float(value) if is_sound else np.inf

    @property
    def samples(self) -> int:
        return int(self.start.pieces.observed[:, 1:].sum()) * len(self.noise.measured)

    def normal(self, attempt: _Attempt) -> tuple[Normal, float]:
        """Also the variance of an error, as if the errors were independent."""
        normal = attempt.filtered.quadratic.summed(self.start.coefficients)
        return normal, normal.squares * _correlation_time(attempt.filtered.errors) / self.samples

    def minimised(self, now: _Attempt) -> _Attempt:
        damping, (normal, variance) = _FIRST_DAMPING, self.normal(now)
        finite = np.where(np.isfinite(self.precisions), self.precisions, 0)
        for _ in range(_MOST_ITERATIONS):
            unknowns = normal.solved(now.unknowns, variance * self.precisions, damping)
            change = variance * finite @ (now.unknowns**2 - unknowns**2)[:, 0] / normal.squares
            if (
                change + 1 - normal.after(unknowns - now.unknowns) / normal.squares
                < _LEAST_GAIN / 4
            ):
                break
            found = self.attempt(now.field.with_weights(padded(unknowns, now.field)))
            gain = self.misfit(now) - self.misfit(found) + change
            damping = float(next_damping(damping, gain > 0, max(_AFTER_FAILURE, 100 * damping)))
            if gain > 0:
                now, (normal, variance) = found, self.normal(found)
            if 0 < gain < _LEAST_GAIN or damping > _MOST_DAMPING:
                break
        return now

    def pruned(self, now: _Attempt) -> _Attempt:
        """Automatic relevance determination (MacKay, 1992), on the quadratic model of the cost."""
        normal, variance = self.normal(now)
        precisions = self.precisions.copy()
        for _ in range(_ROUNDS):
            if not (free := np.isfinite(precisions)).any():
                break
            weights = normal.solved(now.unknowns, variance * precisions)[free, 0]
            matrix, own = normal.matrix[np.ix_(free, free)], variance * precisions[free]
            matrix[np.diag_indices(len(own))] += own + 1e-14 * np.diag(matrix)
            determined = 1 - own * np.diag(solved(matrix, np.eye(len(own))))
            updated = _SIGNIFICANT * determined / (weights**2 + 1e-300)
            lost = ~(determined > _UNDETERMINED) & ~(updated < precisions[free])
            precisions[free] = np.where(lost | ~(updated > 0), np.inf, updated)
        unknowns = normal.solved(now.unknowns, variance * precisions)
        found = self.attempt(now.field.with_weights(padded(unknowns, now.field)))
        if np.isinf(self.misfit(found)):
            return now
        self.precisions = precisions
        return found

    def trial(self, now: _Attempt) -> Trial:
        start, own = self.start, dataclasses.replace(self)

        def requadratic(observed: Bool[np.ndarray, "piece row"]) -> Quadratic:
            return own.attempt(now.field, start.pieces._replace(observed=observed)).filtered[0]

        return dataclasses.replace(
            start,
            field=now.field,
            quadratic=now.filtered.quadratic,
            origin=now.unknowns,
            requadratic=requadratic,
            penalties=self.normal(now)[1] * self.precisions,
            noise=self.noise,
            smoothed=now.filtered.starts,
            white=np.mean(np.diff(now.filtered.errors, axis=1) ** 2, axis=(0, 1)) / 2,
        )


def refinements(start: Trial) -> Iterator[Trial]:
    """After each round of pruning. None is sure to be better on other data than the one before."""
    field, outputs = start.field, len(start.field.flow.gains)
    refiner = _Refiner(start, _noise(start, np.ones(outputs), 0), _priors(start))
    misfits = []
    for drift in _DRIFTS:
        refiner.noise = _noise(start, np.ones(outputs), drift)
        misfits.append(refiner.misfit(refiner.attempt(field)))
        if misfits[-1] > min(misfits):
            break
    measured = np.ones(outputs)
    for drift in _DRIFTS[int(np.argmin(misfits)) :]:
        refiner.noise = _noise(start, measured, drift)
        now = refiner.attempt(with_enough_substeps(field, start.pieces))
        if np.isinf(refiner.misfit(now)):
            return
        now = refiner.minimised(now)
        field, squares = now.field, (now.filtered.errors**2).sum(axis=(0, 1)) + 1e-300
        measured = measured * squares / np.exp(np.log(squares).mean())
    for _ in range(_PRUNINGS):
        now = refiner.pruned(now)
        if (finer := with_enough_substeps(now.field, start.pieces)).substeps > now.field.substeps:
            now = refiner.attempt(finer)
        now = refiner.minimised(now)
        yield refiner.trial(now)


def _priors(trial: Trial) -> Float[np.ndarray, " unknown"]:
    penalties = np.outer(*(table.penalties for table in trial.tables[::-1]))
    return _PRECISION * np.repeat(penalties.ravel(), len(trial.field.flow.gains))


def smoothed_starts(trial: Trial, pieces: Pieces) -> Float[np.ndarray, "piece state"]:
    """Each piece's first state, in the light of its later ones if the trial was refined."""
    if trial.noise is None:
        return pieces.states[:, 0]
    is_own = pieces is trial.pieces
    starts = trial.smoothed if is_own else filtered(trial.field, pieces, trial.noise, 0).starts
    return np.where(np.isfinite(starts), starts, pieces.states[:, 0])


def reading_noise(trial: Trial) -> Noise:
    """In the state's own units, for a filter that reads the first states of a query."""
    outputs = len(trial.field.flow.gains)
    if trial.noise is None:
        return _noise(trial, np.full(outputs, _EXACT**2), _DRIFTS[0])
    return _noise(trial, trial.white * np.asarray(trial.noise.measured) + _EXACT**2, _READING_DRIFT)


def _noise(trial: Trial, measured: Float[np.ndarray, " output"], drift: float) -> Noise:
    scales, steps = trial.field.flow.terms.scales, trial.pieces.steps
    if len(scales) == len(measured):
        return Noise(measured, drift * measured)
    # A hidden rate drifts so that, over a step, its coordinate would drift as much.
    coordinates, rates = np.split(scales, 2)
    reach = np.median(steps[steps > 0]) * rates / coordinates
    return Noise(measured, np.append(0 * measured, drift**2 * measured / reach**2))


def _correlation_time(errors: Float[np.ndarray, "piece step output"]) -> float:
    """In steps, from the integral of the squared autocorrelation."""
    power = np.abs(np.fft.rfft(errors, 2 * errors.shape[1], axis=1)) ** 2
    correlation = np.fft.irfft(power.sum(axis=(0, 2)))[: errors.shape[1] // 4 + 1]
    return max(2 * float(((correlation / (correlation[0] + 1e-300)) ** 2).sum()) - 1, 1.0)
