"""Polynomial displacements: a shift, an affine map, and a quadratic one, or bend.

The `amounts` are the coefficients of the displacement's modes.
"""

import dataclasses
import math
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ...numerics.backend import Array, namespace
from ...utils.pytree import pytree

DEGREES = (0, 1, 2)
# A bend levels off at this many of the feature's widths, so that it folds nothing far away.
_REACH = 3.0
# Steps that undo a bend. Each gains the factor by which the bend changes lengths.
_INVERSION_STEPS = 16
# A displacement that crosses the contours with less than this share of its square cannot be
# measured: a shift along a straight front, or the turn of a round spot.
_LEAST_VISIBLE = 0.02
# A feature touches a wall if it has this share there of its largest squared slope across the axis.
_AT_WALL = 0.1


@pytree
class Motion:
    """`x = xi + terms(xi) @ sum_k amounts[k] modes[k]`, in cells."""

    centre: Float[Array, " dimension"]
    # Zero along a periodic axis, where nothing may depend on the position.
    inverse_widths: Float[Array, " dimension"]
    modes: Float[Array, "mode term dimension"]

    def terms(self, positions: Float[Array, "site dimension"]) -> Float[Array, "site term"]:
        xp = namespace(self, positions)
        unit = (positions - self.centre[None]) * self.inverse_widths[None]
        level = 1 + (unit**2).sum(axis=1, keepdims=True) / _REACH**2
        rows, columns = np.triu_indices(len(self.centre))
        bends = unit[:, rows] * unit[:, columns] / level
        terms = xp.concatenate([xp.ones_like(level), unit, bends], axis=1)
        return terms[:, : self.modes.shape[1]]

    def forward(
        self, positions: Float[Array, "site dimension"], amounts: Float[Array, " mode"]
    ) -> Float[Array, "site dimension"]:
        """From the frame to space."""
        return positions + self.terms(positions) @ self._polynomial(amounts)

    def backward(
        self, positions: Float[Array, "site dimension"], amounts: Float[Array, " mode"]
    ) -> Float[Array, "site dimension"]:
        """From space to the frame."""
        xp, polynomial = namespace(self, positions, amounts), self._polynomial(amounts)
        linear = 1 + len(self.centre)
        if len(polynomial) == 1:
            return positions - polynomial
        stretch = self.inverse_widths[:, None] * polynomial[1:linear]
        inverse = xp.linalg.inv(xp.eye(len(self.centre)) + stretch)
        found = straight = (
            self.centre[None] + (positions - self.centre[None] - polynomial[:1]) @ inverse
        )
        for _ in range(_INVERSION_STEPS if len(polynomial) > linear else 0):
            found = straight - self.terms(found)[:, linear:] @ (polynomial[linear:] @ inverse)
        return found

    def _polynomial(self, amounts: Float[Array, " mode"]) -> Any:
        return (amounts[:, None, None] * self.modes).sum(axis=0)


def motions_of(
    points: Float[np.ndarray, "point dimension"],
    slopes: Float[np.ndarray, "point component dimension"],
    periodic: tuple[bool, ...],
) -> list[Motion]:
    """For each degree that adds any, the displacements that an image with these slopes can show.
    Their effects on it are orthonormal, and the modes of a lower degree come first."""
    dimension, energy = points.shape[1], (slopes**2).sum(axis=(1, 2))
    centre = energy @ points / energy.sum()
    widths = np.sqrt(energy @ (points - centre) ** 2 / energy.sum() + 1)
    counts = [math.comb(dimension + degree, degree) for degree in DEGREES]
    blank = Motion(centre, ~np.array(periodic) / widths, np.zeros((0, counts[-1], dimension)))
    terms = blank.terms(points)
    changes = np.einsum("pt,pcd->pctd", terms, slopes).reshape(-1, counts[-1] * dimension)
    effect = changes.T @ changes
    length = np.kron(terms.T * energy @ terms, np.eye(dimension))
    walled = _walled(points, energy, periodic)
    modes, motions = np.zeros((0, len(effect))), list[Motion]()
    for low, high in zip([0, *counts], counts, strict=False):
        fresh = np.eye(len(effect))[low * dimension : high * dimension]
        fresh = fresh[np.tile(~walled, high - low)] if low else fresh
        fresh = fresh - fresh @ effect @ modes.T @ modes
        fresh = _orthonormal(fresh, length, 1e-9 * energy.sum())
        modes = np.vstack([modes, _orthonormal(fresh, effect, _LEAST_VISIBLE)])
        shaped = modes.reshape(len(modes), counts[-1], dimension)[:, :high]
        if not motions or len(shaped) > len(motions[-1].modes):
            motions.append(dataclasses.replace(blank, modes=shaped))
    return motions


def _walled(
    points: Float[np.ndarray, "point dimension"],
    energy: Float[np.ndarray, " point"],
    periodic: tuple[bool, ...],
) -> Bool[np.ndarray, " dimension"]:
    """The axes along which a feature reaches from wall to wall, unless that is all of them. A
    stretch along one would match any front, by pushing most of it out of sight."""
    layers = [np.bincount((x - x.min()).astype(int), energy) for x in points.T]
    spans = np.array([min(x[0], x[-1]) > _AT_WALL * x.max() for x in layers])
    return spans & ~np.array(periodic) & ~spans.all()


def _orthonormal(rows: np.ndarray, metric: np.ndarray, least: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(rows @ metric @ rows.T)
    return (vectors[:, values > least] / np.sqrt(values[values > least])).T @ rows
