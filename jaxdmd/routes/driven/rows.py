"""A recurrence's step at all training rows at once, and its derivatives.

These are products of large matrices, which the host has done before JAX would have compiled them.
"""

import dataclasses
import math

import numpy as np
from jaxtyping import Float

from ...numerics.backend import Array
from ...utils.caching import cached_property
from .recurrence import FARTHEST, Recurrence, Weights


@dataclasses.dataclass(frozen=True)
class Rows:
    """Its own arrays have the rows last, so that picking a factor copies whole blocks."""

    model: Recurrence
    hidden: Float[np.ndarray, "1+variable unit"]
    history: Float[np.ndarray, "segment step depth rank"]
    drive: Float[np.ndarray, "segment step drive"]
    points: Float[np.ndarray, "segment param"]

    @cached_property
    def values(self) -> Float[np.ndarray, "observable segment step"]:
        count = self.model.observables.factors.shape[1]
        values = np.empty((count + len(self._units), *self.drive.shape[:2]))
        values[:count], values[count:] = self._of_params, self._units
        for factors in self.model.observables.factors:
            # The constant factor has the index 0, and the monomials of low degree come first.
            first = np.argmax(factors > 0)
            values[first:count] *= self._entries[factors[first:]]
        return values

    def leading(
        self, output: Float[Array, "observable rank"]
    ) -> Float[np.ndarray, "segment step rank"]:
        """As `Recurrence.step` gives it."""
        steps = np.tensordot(self.values, output * self.model.increments, (0, 0))
        return np.clip(steps + self.history[:, :, :1].sum(axis=2), -FARTHEST, FARTHEST)

    def by_history(self, weights: Weights) -> Float[np.ndarray, "segment step rank depth rank"]:
        """The derivative of `leading`."""
        observables, (*shape, depth, rank) = self.model.observables, self.history.shape
        mixing, width = observables.mixing[: depth * rank], len(observables.offset)
        own = np.flatnonzero(mixing.any(axis=0))
        entries = np.concatenate([1 + own, 1 + width + own])
        output, of_units = np.split(weights.output * self.model.increments, [len(self._of_params)])
        slopes = np.zeros((len(entries), rank, *shape))
        for place, factors in enumerate(observables.factors):
            terms = np.flatnonzero(np.isin(factors, entries) & output.any(axis=1))
            others = np.repeat(self._of_params[terms], shape[1], axis=2)
            for other in np.delete(observables.factors, place, axis=0):
                others *= self._entries[other[terms]]
            picked = (entries[:, None] == factors[terms])[:, None] * output[terms].T
            slopes += np.tensordot(picked, others, 1)
        plain, limited = np.split(slopes, 2)
        limited += np.tensordot(self.hidden[1 + own, None] * of_units.T, 1 - self._units**2, 1)
        plain += limited * (self._entries[1 + own] == self._entries[1 + width + own])[:, None]
        found = np.tensordot(mixing[:, own], plain, 1)
        found[:rank] += np.eye(rank)[..., None, None]
        return found.transpose(2, 3, 1, 0).reshape(*shape, rank, depth, rank)

    def by_hidden(self, weights: Weights) -> Float[np.ndarray, "segment step rank weight"]:
        """The derivative of `leading` by the units' own weights."""
        limited = np.delete(self._entries, np.s_[1 : len(self.hidden)], axis=0)
        of_units = weights.output[len(self._of_params) :] * self.model.increments
        slopes = np.moveaxis(1 - self._units**2, 0, -1)[:, :, None] * of_units.T
        found = np.moveaxis(limited, 0, -1)[:, :, None, :, None] * slopes[:, :, :, None]
        return found.reshape(*found.shape[:3], self.hidden.size)

    @cached_property
    def _entries(self) -> Float[np.ndarray, "entry segment step"]:
        """`[1, v, limited v]`."""
        observables, (*shape, depth, rank) = self.model.observables, self.history.shape
        of_history, of_drive = np.split(observables.mixing, [depth * rank])
        variables = np.tensordot(of_drive, self.drive, (0, 2)) + observables.offset[:, None, None]
        variables += np.tensordot(of_history, self.history.reshape(*shape, depth * rank), (0, 2))
        limited = np.clip(variables, *observables.limits[..., None, None])
        return np.concatenate([np.ones((1, *shape)), variables, limited])

    @cached_property
    def _of_params(self) -> Float[np.ndarray, "monomial segment 1"]:
        entries = np.vstack([np.outer([1.0, 0.0], np.ones(len(self.points))), self.points.T])
        return math.prod(entries[self.model.observables.param_factors, :, None], start=np.ones(1))

    @cached_property
    def _units(self) -> Float[np.ndarray, "unit segment step"]:
        limited = self._entries[len(self.hidden) :]
        return np.tanh(np.tensordot(self.hidden[1:].T, limited, 1) + self.hidden[0, :, None, None])
