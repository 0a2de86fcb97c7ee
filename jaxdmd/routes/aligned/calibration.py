"""From what validation saw to the model's error estimate."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Inexact

from ...alignment.curves import Curve, Polynomial
from ...numerics.backend import adjoint, squared
from ...numerics.sampling import TAPS, pad
from ...rbf import Cardinal
from ...rbf.design import Folds
from ...uncertainty.coverage import coverage
from ...uncertainty.holes import holes_of
from .candidate import HeldOut, Trained
from .errors import ErrorTerm, Growth, Kriging, RunErrors

# The most runs of errors that a term keeps. An estimate decodes each of them.
_SAMPLES = 8
# The settings were chosen to make these very errors small, so new ones will be larger.
_OPTIMISM = 1.5
# A mean beyond this many times the variation is taken for an offset that no parameter scales.
_LARGEST_MEAN = 5
# Even a small effect may be far from linear.
_LEAST_BEND = 0.1
# Runs whose sizes differ by less than this factor pass little error on to the smaller ones.
_UNEQUAL = 10


def calibrate_uncertainty(trained: Trained) -> RunErrors:
    cleaned, alignment = trained.cleaned, trained.alignment
    terms = [x for folds in cleaned.runs.design.tests for x in _kriging_terms(trained, folds)]
    graded = alignment.clock.grid is not None
    looked_up = list(trained.table) if graded else cleaned.runs.states
    halfway, shares = _halfway_variance(looked_up, cleaned.decoder)
    forecast = np.array([[pad(_OPTIMISM * run) for run in x] for x in trained.forecast_errors])
    return RunErrors(
        cardinal=trained.cardinal,
        between=(*terms, *_growth_terms(trained), *_gap_terms(trained)),
        # Where nothing is forecast they are all zero, and as large as the table.
        forecast=forecast[forecast.any(axis=(1, 2, 3))],
        noise=cleaned.noise,
        halfway=halfway * (not trained.continuous),
        floor=cleaned.floor,
        # On average a resampled value lies nearer to a sample than halfway.
        resampling=~alignment.on_grid / 4 * shares,
        # A look-up is of sixth order, so its variance goes with the twelfth power of the step.
        coarseness=np.minimum(alignment.strides, 1 if graded else 2) ** 12 * shares,
        repeats=cleaned.runs.design.singles.averaging(),
        size=trained.size,
    )


def _kriging_terms(trained: Trained, folds: Folds) -> Iterator[ErrorTerm]:
    """One for each interpolation that a field has of its own, and then one for any drift."""
    test = trained.held_out(folds)
    if not test.fields:
        yield _kriging_term(trained, folds, test, None)
    for columns, own, missed, size in test.fields:
        residuals = np.zeros_like(test.residuals)
        residuals[..., columns] = missed
        part = test._replace(cardinal=own.cardinal, residuals=residuals, variances=own.variances)
        term = _kriging_term(trained, folds, part, size)
        yield dataclasses.replace(term, drift=None)
    if test.fields and (whole := _kriging_term(trained, folds, test, None)).drift is not None:
        yield dataclasses.replace(whole, samples=0 * whole.samples[:1])


def _kriging_term(trained: Trained, folds: Folds, test: HeldOut, size: Curve | None) -> ErrorTerm:
    """Held-out errors per unit of the power function, as a Gaussian process would scale them."""
    params = trained.cleaned.runs.params
    tested = np.isfinite(test.variances)
    variances = np.where(tested, test.variances, test.variances[tested].max(initial=0) or 1.0)
    # A level that is left out is extrapolated to, which is harder than any query.
    optimism = _optimism(test.cardinal) if folds.parameter is None else _OPTIMISM
    residuals = optimism * test.residuals / np.sqrt(variances)[:, None, None]
    if len(params) == 2 and (trained.rbf.kernel == "linear" or trained.rbf.degree > 0):
        # Each run was missed by the whole trend, of which a query misses only the bend.
        residuals *= _bends(trained, np.ones(1))[0]
    held, drift = None, None
    if folds.parameter is not None:
        # The test of single runs has already charged for those that cannot be spared.
        residuals *= tested[:, None, None]
        held = params[np.argmin(np.abs(test.cardinal.features.centres - 0.5).sum(axis=1))].copy()
        held[folds.parameter] = np.nan
        if _clock_fits_every_level(trained, folds):
            errors = test.cardinal.leave_out(folds).to_errors @ _log_steps(trained)
            drift = np.mean(tested * errors**2 / variances)
    levels = squared(residuals[:, trained.alignment.typical_window]).sum(axis=(1, 2)) + 1e-300
    levels = levels / levels.mean() + 1e-300
    geometry = Kriging(test.cardinal, levels, held, trained.local_errors, size)
    return ErrorTerm(geometry, fewer_samples(residuals), drift)


def _optimism(cardinal: Cardinal) -> float:
    """With a length and a power for each parameter, also Akaike's final prediction error."""
    runs, count = cardinal.features.centres.shape
    fitted = min(2 * count * cardinal.scaling.has_powers, runs - 2)
    return _OPTIMISM * math.sqrt((runs + fitted) / (runs - fitted))


def _clock_fits_every_level(trained: Trained, folds: Folds) -> bool:
    """Then it leaves no trace of its error in the runs, and may be wrong between them."""
    basis = trained.alignment.clock.step.basis
    if isinstance(basis, Polynomial):
        return basis.degree > (folds.most_degree or 0)
    return basis is not None


def _log_steps(trained: Trained) -> Float[np.ndarray, " run"]:
    logs = np.log(trained.alignment.clock.step(trained.cleaned.runs.params))
    return logs - logs.mean()


def _growth_terms(trained: Trained) -> list[ErrorTerm]:
    runs, cardinal = trained.cleaned.runs, trained.cardinal
    sizes, to_errors = runs.sizes, cardinal.leave_out(runs.design.singles).to_errors
    plain, logged = np.abs([to_errors @ sizes / sizes, to_errors @ np.log(sizes)]).mean(axis=1)
    if trained.local_errors or trained.size is not None:
        return []
    if sizes.max() < _UNEQUAL * sizes.min() or not logged < plain / 2:
        return []
    change = trained.table[sizes.argmax()] - trained.table[sizes.argmin()]
    return [ErrorTerm(Growth(cardinal, sizes), pad(change / np.ptp(sizes))[None])]


def _gap_terms(trained: Trained) -> list[ErrorTerm]:
    """Guesses at what no run shows."""
    runs, table, scaling = trained.cleaned.runs, trained.table, trained.cardinal.scaling
    spread, logs = table - table.mean(axis=0), _log_steps(trained)
    unit = np.asarray(scaling(runs.params))
    shares = np.maximum(*(_explained(unit, x.reshape(len(x), -1)) for x in (spread, logs)))
    of_spread, of_size = coverage(runs.params, scaling, shares**0.5 * _bends(trained, shares))
    unseen = of_spread, holes_of(runs.design)
    terms = [ErrorTerm(x, fewer_samples(spread), logs.var()) for x in unseen if x is not None]
    if of_size is not None:
        terms.append(ErrorTerm(of_size, fewer_samples(_without_offset(trained)), 1.0))
    return terms


def _without_offset(trained: Trained) -> Inexact[np.ndarray, "run phase rank"]:
    mean = trained.table[:, trained.alignment.typical_window].mean(axis=(0, 1))
    allowed = _LARGEST_MEAN * trained.cleaned.runs.sizes.mean()
    return trained.table - mean * (1 - allowed / max(float(np.linalg.norm(mean)), allowed))


def _bends(trained: Trained, shares: Float[np.ndarray, " param"]) -> Float[np.ndarray, " param"]:
    """For a parameter that explains this share of the variance between the runs, on two levels:
    by how much a line misses the middle, over half the difference between them.

    An exponential or a phase that changes by the share `c` of its size is missed by `c / 4`.
    """
    runs = _without_offset(trained)
    change = 2 * np.sqrt(shares * runs.var(axis=0).sum() / (squared(runs).mean(0).sum() + 1e-300))
    return np.maximum(change / 4, _LEAST_BEND)


def _explained(unit: np.ndarray, centred: np.ndarray) -> Float[np.ndarray, " param"]:
    """The share of the values' variance that a line in each parameter explains."""
    lines = unit - unit.mean(axis=0)
    totals = squared(lines).sum(axis=0) * squared(centred).sum()
    return squared(lines.T @ centred).sum(axis=1) / (totals + 1e-300)


def _halfway_variance(
    runs: list[np.ndarray], decoder: np.ndarray
) -> tuple[Float[np.ndarray, " channel"], Float[np.ndarray, " run"]]:
    """The error of a look-up between samples, from the first difference that it ignores, and
    each run's error relative to that mean."""
    order = min(TAPS, min(len(run) for run in runs) - 1)
    # Twice the central error, for the ends of a run, where the look-up is one-sided.
    weight = 2 * math.comb(order, order // 2) / 4**order
    errors = [weight * np.diff(run, order, axis=0) / (len(run) - order) ** 0.5 for run in runs]
    covariance = sum(adjoint(x) @ x for x in errors) / len(runs)
    energies = np.array([squared(x).sum() for x in errors]) + 1e-300
    return np.abs((decoder.conj() * (covariance @ decoder)).sum(axis=0)), energies / energies.mean()


def fewer_samples(
    runs: Inexact[np.ndarray, "run phase rank"],
) -> Inexact[np.ndarray, "sample padded rank"]:
    """At most `_SAMPLES` runs whose squares add up to about the mean square of these: the leading
    principal combinations, and a signed sum of the rest."""
    rows = runs.reshape(len(runs), -1) / len(runs) ** 0.5
    if len(rows) > _SAMPLES:
        mixing = adjoint(np.linalg.eigh(rows @ adjoint(rows))[1])[::-1]
        rows = np.vstack([mixing[: _SAMPLES - 1], mixing[_SAMPLES - 1 :].sum(axis=0)]) @ rows
    return np.array([pad(row.reshape(runs.shape[1:])) for row in rows])
