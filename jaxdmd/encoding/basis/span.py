"""The span of a stream of snapshots, grown only when a block does not fit it."""

import numpy as np
from jaxtyping import Inexact

from ...data.runs import variation
from ...numerics.backend import EPS, Array, adjoint, squared
from ...numerics.devices import Block, Columns

# Random directions that measure what the span misses, and the fewest that are drawn to grow it.
_PROBES, _SKETCH = 8, 48
# The span grows to this share of the tolerance, so that later blocks fit too.
_FINER = 0.01
# A direction with less than this share of what may be missed holds only rounding errors.
_NEGLIGIBLE = 0.01
# So few channels are their own basis.
_NARROW = 128


class Span:
    """Orthonormal rows that hold every block so far, by a randomised range finder
    (Halko, Martinsson and Tropp, 2011). A block that fits costs one matrix product."""

    def __init__(self, channels: int, tolerance: float, precision: float, most: int) -> None:
        self.narrow = channels <= _NARROW
        self.rows = np.eye(channels) if self.narrow else np.zeros((0, channels))
        self.overflowed = False
        self._tolerance, self._most = tolerance, most
        self._rounding = max(precision, 100 * EPS)
        self._random = np.random.default_rng(0)
        self._probes = self._random.standard_normal((channels, _PROBES)) / _PROBES**0.5
        self._gram = np.zeros((0, 0))
        self._variation = 0.0
        self._set_rows(self.rows)

    def start_run(self) -> None:
        self._variation = 0.0

    def project(self, values: Array) -> tuple[Inexact[np.ndarray, "time rank"], float]:
        """Coordinates, and the squared norm of what they miss."""
        if self.narrow:
            return np.array(values), 0.0
        return _parts(Block(values).times(self._directions))

    def absorb(self, values: Array) -> tuple[Inexact[np.ndarray, "time rank"], float]:
        """Like `project`, after growing. Earlier coordinates stay valid unless `overflowed`."""
        if self.narrow:
            return self.project(values)
        block = Block(values)
        while True:
            products = block.times(self._directions)
            coordinates, missed = _parts(products)
            self._variation = max(self._variation, variation(coordinates))
            fits = missed <= self._allowed(coordinates, self._tolerance * self._variation)
            if fits or len(self.rows) >= 2 * self._most:
                break
            # With the probes, this also knows the size of what is not yet in the span.
            finer = _FINER * self._tolerance * max(self._variation, variation(products))
            if not self._grow(block, self._allowed(products, finer)):
                break
        grown = coordinates.shape[1] - len(self._gram)
        self._gram = np.pad(self._gram, (0, grown)) + adjoint(coordinates) @ coordinates
        if len(self.rows) >= 2 * self._most:
            self._shrink()
        return coordinates, missed

    def _allowed(self, coordinates: np.ndarray, distance: float) -> float:
        """The squared norm that may be missed of a block: this much a snapshot, or its rounding."""
        return max(distance**2 * len(coordinates), self._rounding**2 * squared(coordinates).sum())

    def _grow(self, block: Block, allowed: float) -> bool:
        count = min(max(_SKETCH, len(self.rows) // 2), block.rows)
        mixing = self._random.standard_normal((count, block.rows)) / count**0.5
        sketch = block.combined(np.eye(count) if count == block.rows else mixing)
        q, r = np.linalg.qr(adjoint(self._outside(sketch)))
        left, values, _ = np.linalg.svd(r)
        wanted = (values**2 > _NEGLIGIBLE * allowed) & (values > 10 * EPS * np.linalg.norm(sketch))
        wanted[len(self._probes) - len(self.rows) :] = False
        if not wanted.any():
            return False
        # Normalising magnified the rounding errors, so orthogonalise once more.
        fresh = self._outside(adjoint(q @ left[:, wanted]))
        lower = np.linalg.cholesky(fresh @ adjoint(fresh))
        self._set_rows(np.vstack([self.rows, np.linalg.inv(lower) @ fresh]))
        return True

    def _shrink(self) -> None:
        energies, vectors = np.linalg.eigh(self._gram)
        keep = self._most + self._most // 4
        self._set_rows(adjoint(vectors[:, -keep:]) @ self.rows)
        self._gram, self.overflowed = np.diag(energies[-keep:]), True

    def _outside(self, rows: np.ndarray) -> np.ndarray:
        for _ in range(2):
            rows = rows - (rows @ adjoint(self.rows)) @ self.rows
        return rows

    def _set_rows(self, rows: np.ndarray) -> None:
        self.rows = rows
        # Random directions outside the span measure what it misses without forming the residual.
        outside = adjoint(self._outside(self._probes.T))
        self._directions = Columns(np.hstack([adjoint(rows), outside]).copy())


def _parts(products: np.ndarray) -> tuple[Inexact[np.ndarray, "time rank"], float]:
    return products[:, :-_PROBES], float(squared(products[:, -_PROBES:]).sum())
