"""A recurrence in rounded sizes, so that one compiled program serves many structures."""

import dataclasses
from typing import Any

import numpy as np

from .recurrence import Observables, Recurrence, Weights
from .settings import MOST_DEGREE

_LEAST_VARIABLES, _LEAST_MONOMIALS, _USUAL_DEGREE = 16, 32, 3
# Those of a model that is run too seldom for its size to matter beside its compilation.
_AMPLE_VARIABLES, _AMPLE_UNITS = 64, 16


def padded(model: Recurrence, ample: int = 0) -> Recurrence:
    """What is added has no weight. With `ample` there is room for so many monomials of any
    degree, and for hidden units. The weights may have a batch axis."""
    observables, (output, hidden) = model.observables, model.weights
    (order, count), (memory, used) = observables.factors.shape, observables.mixing.shape
    width = _rounded(used, _AMPLE_VARIABLES if ample else _LEAST_VARIABLES)
    monomials = _rounded(count, max(ample, _LEAST_MONOMIALS))
    order = MOST_DEGREE if ample or order > _USUAL_DEGREE else _USUAL_DEGREE
    units = max(hidden.shape[-1], _AMPLE_UNITS * bool(ample))

    def by_observable(rows: Any) -> np.ndarray:
        columns = rows.shape[-1]
        parts = _grown(rows[..., :count, :], monomials, columns), rows[..., count:, :]
        return _grown(np.concatenate(parts, axis=-2), monomials + units, columns)

    # The limited variables follow the plain ones.
    factors = observables.factors + np.uint32(width - used) * (observables.factors > used)
    param_order = max(len(observables.param_factors), MOST_DEGREE)
    observables = Observables(
        _grown(observables.mixing, memory, width),
        _grown(observables.offset, width),
        _grown(observables.limits, 2, width),
        _grown(factors, order, monomials),
        _grown(observables.param_factors, param_order, monomials),
    )
    weights = Weights(by_observable(output), _grown(hidden, 1 + width, units))
    return dataclasses.replace(
        model, observables=observables, weights=weights, readout=by_observable(model.readout)
    )


def _rounded(count: int, least: int) -> int:
    return 1 << (max(count, least) - 1).bit_length()


def _grown(array: Any, *sizes: int) -> np.ndarray:
    """With zeros along its last axes."""
    grown = np.zeros((*array.shape[: -len(sizes)], *sizes), array.dtype)
    grown[tuple(map(slice, array.shape))] = array
    return grown
