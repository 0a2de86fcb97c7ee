"""What a selection keeps of the whole state, for its spectrum.

A linear system seen along some directions has the same eigenvalues, if there are at least as many
directions as modes. With the channels' own among them, the modes in those channels stay too.
"""

import dataclasses

import numpy as np
from jaxtyping import Float, Inexact, Int

from ..data.runs import sizes
from ..dmd import AbstractDMD, Dynamics
from ..encoding.decoder import Decoder
from ..forecasting.backtest import PROBES, spread_out
from ..numerics.backend import Array, adjoint, triangular_factor
from ..predictor import Point
from ..routes.aligned.predictor import ClockedPredictor
from ..utils.pytree import pytree

# Beside the channels' own, it keeps this many directions for each mode, found from this many runs.
_PER_MODE, _RUNS = 2, 32
# It is rounded to this share of what the DMD drops anyway.
_OF_TOLERANCE = 1e-3


@pytree
class Outline:
    """The runs along orthonormal directions: those of the channels, and the leading others."""

    predictor: ClockedPredictor
    matrix: Inexact[Array, "direction channel"]

    def select(self, channels: Int[np.ndarray, " kept"]) -> "Outline":
        return dataclasses.replace(self, matrix=self.matrix[:, channels])

    def spectrum(self, mu: Point, dmd: AbstractDMD) -> Dynamics:
        return self.predictor.spectrum(mu, dmd, Decoder(self.matrix))

    def narrowed(self, params: Float[np.ndarray, "run param"], dmd: AbstractDMD) -> "Outline":
        """With only the directions and the digits that `dmd` needs. It takes concrete arrays."""
        # A dictionary is tied to the coordinates that it was set up in.
        if hasattr(dmd, "dictionary"):
            return self
        runs = [np.asarray(self.predictor.window(x)) for x in params[spread_out(params, _RUNS)]]
        modes = dmd.rank or max(len(dmd.fit(run).eigenvalues) for run in runs[:PROBES])
        narrow = self._along_leading(runs, _PER_MODE * modes)
        if not dmd.tolerance:
            return narrow
        predictor = narrow.predictor.rounded(_OF_TOLERANCE * dmd.tolerance, params)
        return Outline(predictor, narrow.matrix)

    def _along_leading(self, runs: list[Inexact[np.ndarray, "time rank"]], count: int) -> "Outline":
        rank, channels = self.matrix.shape
        if rank <= channels + count:
            return self
        factor = np.vstack(
            [triangular_factor(x / s) for x, s in zip(runs, sizes(runs), strict=True)]
        )
        matrix = np.asarray(self.matrix, np.result_type(self.matrix, factor))
        parts = [_directions(factor, matrix, block) for block in self.predictor.blocks]
        directions, amounts = (np.hstack(x) for x in zip(*parts, strict=True))
        leading = np.argsort(-amounts, kind="stable")[: np.isinf(amounts).sum() + count]
        directions = directions[:, np.sort(leading)]
        predictor = self.predictor.decoded(directions)
        return self if predictor is None else Outline(predictor, adjoint(directions) @ matrix)


def _directions(
    runs: Inexact[np.ndarray, "row rank"], matrix: Inexact[np.ndarray, "rank channel"], block: slice
) -> tuple[Inexact[np.ndarray, "rank direction"], Float[np.ndarray, " direction"]]:
    """Within a block, with how much of the runs lies along each; infinite for the channels' own."""
    channels = matrix[block][:, matrix[block].any(axis=0)]
    own, others = np.split(np.linalg.qr(channels, "complete")[0], [channels.shape[1]], axis=1)
    _, amounts, rows = np.linalg.svd(runs[:, block] @ others, full_matrices=False)
    directions = np.zeros((len(matrix), own.shape[1] + len(rows)), matrix.dtype)
    directions[block] = np.hstack([own, others @ adjoint(rows)])
    return directions, np.append(np.full(own.shape[1], np.inf), amounts)
