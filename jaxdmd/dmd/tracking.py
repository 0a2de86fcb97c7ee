"""Runs as sums of exponentials, and which mode of one run is which of another."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact

from ..numerics.backend import squared
from . import families
from .base import AbstractDMD
from .exponentials import FASTEST_DECAY, peak_steps, pseudo_inverse, waves

# The logarithm of the most that a mode may grow over a run: from rounding error to full size.
_MOST_GROWTH = 36.0
# In a match, a relative change of the rate weighs this much against one of the shape.
_RATE_WEIGHT = 4.0
# A mode's next rate is extrapolated from this many matched runs a parameter, and one more.
_NEIGHBOURS = 2


class Modes(NamedTuple):
    """A run as `exp(outer(step, rates)) @ coefficients`."""

    rates: Complex[np.ndarray, " mode"]
    coefficients: Complex[np.ndarray, "mode channel"]


def rates_of(dmd: AbstractDMD, runs: list[np.ndarray]) -> list[np.ndarray]:
    """The logarithms of each run's eigenvalues, without the constant's. There are `dmd.rank`."""
    found = families.rates(dmd, runs)
    rates = [np.delete(x, np.argmin(np.abs(x))) if dmd.affine else x for x in found]
    count = dmd.rank or max(map(len, rates))
    return [
        np.pad(
            np.minimum(x.real, _MOST_GROWTH / len(run)) + 1j * x.imag,
            (0, count - len(x)),
            constant_values=FASTEST_DECAY,
        )
        for x, run in zip(rates, runs, strict=True)
    ]


def modes_of(rates: np.ndarray, run: Inexact[np.ndarray, "time channel"]) -> Modes:
    """The least-squares coefficients for these rates."""
    at_peak = pseudo_inverse(waves(rates, len(run))) @ run
    return Modes(rates, at_peak * np.exp(-rates * peak_steps(rates, len(run)))[:, None])


def distance(first: Modes, second: Modes, steps: int) -> float:
    """The rms over the steps of the differences of each mode, which cannot cancel."""
    a, b = (np.exp(np.outer(np.arange(steps), x.rates)) for x in (first, second))
    own = sum(
        squared(w).mean(0) @ squared(x.coefficients).sum(1) for w, x in ((a, first), (b, second))
    )
    shared = (a * b.conj()).mean(0) @ (first.coefficients * second.coefficients.conj()).sum(1)
    # Not below the rounding of this difference.
    return float(np.sqrt(max(own * (1 - 1e-12) - 2 * shared.real, 0)))


def matched(modes: list[Modes], unit: Float[np.ndarray, "run param"], steps: int) -> Modes:
    """The runs' modes stacked in one order, from the run that tells them apart best.

    Frequencies can cross, so shapes count too, and each rate is expected to keep its trend.
    """
    from scipy.optimize import linear_sum_assignment

    rates, coefficients = (np.array(part) for part in zip(*modes, strict=True))
    # The squared norm of each exponential over the run.
    norms = np.array([squared(np.exp(np.outer(np.arange(steps), x))).sum(axis=0) for x in rates])
    energies = squared(coefficients).sum(axis=2)
    distances = np.linalg.norm(unit[:, None] - unit[None], axis=2)
    gaps = np.abs(rates[:, :, None] - rates[:, None]) + np.pi * np.eye(rates.shape[1])[None]
    done = [int(np.argmax(gaps.min(axis=(1, 2)) * (energies * norms).min(axis=1) ** 0.25))]
    while len(rest := np.setdiff1d(np.arange(len(unit)), done)):
        run = int(rest[np.argmin(distances[rest][:, done].min(axis=1))])
        near = np.array(done)[np.argsort(distances[run, done], kind="stable")]
        near, last = near[: _NEIGHBOURS * unit.shape[1] + 1], near[0]
        slopes = np.linalg.lstsq(unit[near] - unit[last], rates[near] - rates[last], 0.1)[0]
        trend = rates[last] + (unit[run] - unit[last]) @ slopes
        own = Modes(rates[run], coefficients[run])
        # The nearest run may lie on a crossing, and so have lost a mode.
        known = [
            Modes(trend, coefficients[last]),
            *(Modes(rates[k], coefficients[k]) for k in near[1:2]),
        ]
        costs = np.min([_mismatches(modes, own, steps) for modes in known], axis=0)
        strengths = np.add.outer(energies[last] * norms[last], energies[run] * norms[run])
        order = linear_sum_assignment(costs * (strengths / (strengths.max() or 1.0)) ** 0.25)[1]
        for part in (rates, coefficients, energies, norms):
            part[run] = part[run, order]
        done.append(run)
    return Modes(rates, coefficients)


def _mismatches(first: Modes, second: Modes, steps: int) -> Float[np.ndarray, "mode mode"]:
    energies = np.add.outer(*(squared(x.coefficients).sum(axis=1) for x in (first, second)))
    overlaps = (first.coefficients @ second.coefficients.conj().T).real
    sizes = np.add.outer(squared(first.rates), squared(second.rates)) + steps**-2.0
    changes = squared(np.subtract.outer(first.rates, second.rates)) / sizes
    return 1 - 2 * overlaps / (energies + 1e-300) + _RATE_WEIGHT * changes
