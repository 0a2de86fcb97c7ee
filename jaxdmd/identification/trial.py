"""A fitted field, with what it takes to fit it again without some of its data."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ..utils.caching import cached_property
from .field import VectorField
from .filtering import Noise
from .library import Table
from .pieces import Pieces
from .quadratic import Normal, Quadratic
from .settings import GeneratorDMD

Weights = Float[np.ndarray, "coefficient term output"]


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    dmd: GeneratorDMD
    field: VectorField
    # The terms that the field has beside its padding, and its coefficients.
    tables: tuple[Table, Table]
    pieces: Pieces
    # About the weights `origin`, and the same anew for other rows that count as observed.
    quadratic: Quadratic
    origin: Float[np.ndarray, "unknown column"]
    requadratic: Callable[[Bool[np.ndarray, "piece row"]], Quadratic]
    penalties: Float[np.ndarray, " unknown"]
    # Of the filter that refined it, if one did: its noise, the pieces' first states, and the
    # variance of the white part of its errors.
    noise: Noise | None = None
    smoothed: Float[np.ndarray, "piece state"] | float = np.nan
    white: Float[np.ndarray, " output"] | float = 0.0

    @cached_property
    def coefficients(self) -> Float[np.ndarray, "piece coefficient"]:
        return self.field.coefficients(self.pieces.mus)

    def without(self, folds: list[Bool[np.ndarray, " piece"]]) -> list[Weights]:
        """After one step of Gauss and Newton, which is exact for a regression."""
        whole = self.quadratic.summed(self.coefficients)
        parts = (self.quadratic.summed(self.coefficients, fold) for fold in folds)
        return [self._solved(whole.minus(part)) for part in parts]

    def only(self, rows: Bool[np.ndarray, "piece row"]) -> Weights:
        return self._solved(self.requadratic(rows & self.pieces.observed).summed(self.coefficients))

    def _solved(self, normal: Normal) -> Weights:
        return padded(normal.solved(self.origin, self.penalties), self.field)


def padded(unknowns: Any, like: VectorField) -> Weights:
    count, terms, outputs = like.weights.shape
    weights = unknowns.reshape(count, -1, outputs)
    return np.pad(weights, ((0, 0), (0, terms - weights.shape[1]), (0, 0)))
