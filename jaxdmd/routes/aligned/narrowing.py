"""The samples of the error estimate, in fewer digits or for fewer channels."""

import dataclasses

import numpy as np
import scipy
from jaxtyping import Float, Inexact

from ...numerics.backend import Array, adjoint, namespace, squared, triangular_factor
from ...numerics.rounding import power_of_two, to_bits, to_steps
from ...utils.checks import is_traced
from .errors import RunErrors

# A sample changes by at most 0.4 %.
_BITS = 7
# Errors below this share of the largest that a channel could have are rounding.
_ROUNDING = 1e-12
# A channel owes nothing to a column that gives less than this share of it.
_NO_SHARE = 1e-10


def coarsened(errors: RunErrors, matrix: Inexact[np.ndarray, "rank channel"]) -> RunErrors:
    """With samples of a few bits.

    Rounded coordinates would swamp a small channel with the errors of the large ones. The samples
    are therefore kept as the values of `rank` channels, from which all others follow. Pivoted QR
    picks those, as in Q-DEIM (Drmac and Gugercin, 2016), with each channel over its own error.
    """
    rank, channels = matrix.shape
    if channels < rank or not all(np.isfinite(x).all() for x in errors.samples):
        return errors
    relative = matrix / power_of_two(_typical_errors(errors, matrix))[None]
    picked = relative[:, scipy.linalg.qr(relative, mode="r", pivoting=True)[1][:rank]]
    lengths = np.linalg.norm(picked, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(picked / lengths[None]) < rank:
        return errors
    coarse = errors.with_samples(lambda samples: to_bits(np.tensordot(samples, picked, 1), _BITS))
    return dataclasses.replace(coarse, basis=np.linalg.inv(picked))


def in_channels(errors: RunErrors, matrix: Inexact[Array, "rank channel"]) -> RunErrors:
    """For a predictor whose coordinates are those channels themselves."""
    if errors.basis is not None:
        matrix = errors.basis @ matrix
        if not is_traced(matrix):
            # A channel that `coarsened` picked then keeps its few bits.
            matrix = to_steps(np.asarray(matrix), _NO_SHARE * np.abs(matrix).max(axis=0)[None])
    return _transformed(errors, matrix, None)


def in_span(errors: RunErrors, matrix: Inexact[np.ndarray, "rank channel"]) -> RunErrors:
    """For a predictor that keeps its coordinates: without what those channels do not show."""
    directions = np.linalg.qr(matrix.astype(np.result_type(matrix, float)))[0]
    of_samples = directions if errors.basis is None else errors.basis @ directions
    return _transformed(errors, of_samples, adjoint(directions))


def _transformed(
    errors: RunErrors,
    matrix: Inexact[Array, "old new"],
    basis: Inexact[np.ndarray, "new rank"] | None,
) -> RunErrors:
    xp = namespace(errors, matrix)
    errors = errors.with_samples(lambda samples: xp.tensordot(samples, matrix, axes=1))
    return dataclasses.replace(errors, basis=basis)


def _typical_errors(
    errors: RunErrors, matrix: Inexact[np.ndarray, "rank channel"]
) -> Float[np.ndarray, " channel"]:
    """Up to a common factor. Each term counts alike, as each has a factor of its own."""
    rows = [x.reshape(-1, len(matrix)) for x in errors.samples if x.any()]
    factors = [triangular_factor(x / np.abs(x).max()) for x in rows]
    squares = sum(squared(x @ matrix).sum(axis=0) / squared(x).sum() for x in factors)
    return np.sqrt(squares + _ROUNDING**2 * squared(matrix).sum(axis=0))
