"""Correcting a run's forecast from the runs that know that phase better.

Under a clock, a fast run has observed what a slow one has yet to reach; and without one, some
forecasts turn out better than their neighbours'. At each phase the RBF is read as a Gaussian
process, and each forecast as a measurement with its own error variance.
"""

import dataclasses

import numpy as np
from jaxtyping import Float, Inexact

from ...numerics.backend import squared
from .table import AlignedRuns

# The process is fitted at this many phases, and blended between them.
_KNOTS = 24
# Its possible variances, as multiples of that within the window.
_AMPLITUDES = np.geomspace(1, 1e12, 49)


def borrow(
    aligned: AlignedRuns, errors: Inexact[np.ndarray, "sample run phase rank"]
) -> tuple[AlignedRuns, Inexact[np.ndarray, "sample run phase rank"]]:
    """The runs with the posterior mean as their table, and the errors that remain."""
    alignment, table = aligned.alignment, aligned.table
    phases = np.arange(table.shape[1])
    # Where runs were also forecast backwards, any phase may need a correction.
    first = 0 if alignment.first_observed.any() else alignment.shared - 1
    if first >= phases[-1] or aligned.rbf.degree < 0:
        return aligned, errors
    # Contrasts between runs that the kernel takes to be independent, of unit variance.
    contrasts = np.asarray(aligned.cardinal.right)
    norms = np.linalg.norm(contrasts, axis=0)
    contrasts = contrasts[:, np.argsort(norms)[np.linalg.matrix_rank(aligned.cardinal.tail) :]]
    if contrasts.size == 0:
        return aligned, errors
    window = alignment.typical_window if first == 0 else slice(first + 1)
    observed = np.tensordot(contrasts.T, table[:, window], axes=1)
    least = squared(observed).sum(axis=2).mean() + 1e-300
    energies = squared(errors).sum(axis=(0, 3))

    change, shrink = np.zeros_like(table), np.zeros(table.shape[:2])
    knots = np.linspace(first, phases[-1], min(_KNOTS, phases[-1] - first + 1))
    for knot in knots:
        hat = np.maximum(1 - np.abs(phases - knot) / (knots[1] - knots[0]), 0)
        near, hat = np.flatnonzero(hat), hat[hat > 0]
        variances = energies[:, near] @ hat / hat.sum()
        excess, share = _correction(table[:, near], hat / hat.sum(), variances, contrasts, least)
        change[:, near] += hat[:, None] * excess
        shrink[:, near] += hat * share[:, None]

    # What was observed stays, and the correction sets in smoothly beside it.
    unseen = np.maximum(
        phases - alignment.last_observed[:, None], alignment.first_observed[:, None] - phases
    )
    onset = np.clip(unseen / (knots[1] - knots[0]), 0, 1)
    # Runs that are all equally far ahead of their data share their errors, which then stay.
    staggered = np.ptp(alignment.last_observed) >= 1
    remaining = np.sqrt(np.clip(1 - onset * shrink * staggered, 1e-12, 1))
    corrected = dataclasses.replace(aligned, table=table - onset[..., None] * change)
    return corrected, errors * remaining[..., None]


def _correction(
    values: Inexact[np.ndarray, "run phase rank"],
    weights: Float[np.ndarray, " phase"],
    variances: Float[np.ndarray, " run"],
    contrasts: Float[np.ndarray, "run contrast"],
    least: float,
) -> tuple[Inexact[np.ndarray, "run phase rank"], Float[np.ndarray, " run"]]:
    """The values minus their posterior mean, and the share of each variance that this removes."""
    noises, rotation = np.linalg.eigh(contrasts.T @ (variances[:, None] * contrasts))
    rotated, noises = contrasts @ rotation, np.maximum(noises, 1e-14 * noises.max())
    seen = np.tensordot(rotated.T, values, axes=1)
    powers = squared(seen).sum(axis=2) @ weights
    # The amplitude of the process, by maximum likelihood.
    totals = least * _AMPLITUDES[:, None] + noises
    total = totals[np.argmin((np.log(totals) + powers / totals).sum(axis=1))]
    gain = variances[:, None] * rotated / total
    return np.tensordot(gain, seen, axes=1), (gain * rotated).sum(axis=1)
