"""The errors of runs that are predicted from the others: the test that every candidate gets."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact

from ...alignment import Alignment
from ...data.runs import ReducedRuns
from ...numerics.backend import Array, namespace, squared
from ...numerics.programs import Program, zero_padded
from ...numerics.sampling import look_up, pad
from ...rbf.cardinal import Test
from ...rbf.scoring import POINT_STEP
from .candidate import HeldOut

Table = Inexact[np.ndarray, "run phase rank"]

# A compiled product takes this many values of each run, so that no table has a shape of its own.
_COLUMNS = 4096


class _Misplaced(NamedTuple):
    """A run whose clock errs: as it is, padded for `look_up`, and where that clock looks."""

    run: Inexact[Array, "phase rank"]
    padded: Inexact[Array, "padded rank"]
    positions: Float[Array, " phase"]


@Program
def _product(weights: Float[Array, "run run"], values: Inexact[Array, "run column"]) -> Any:
    return weights @ values


@Program
def _squared_errors(
    residual: Inexact[Array, "phase rank"],
    misplaced: _Misplaced | None,
    windows: Bool[Array, "2 phase"],
) -> tuple[Inexact[Array, "phase rank"], Float[Array, " 2"]]:
    """The misfit of one run, and its mean square in each window: observed, and wanted."""
    if misplaced is not None:
        residual = residual + misplaced.run - look_up(misplaced.padded, misplaced.positions)
    squares = squared(residual).sum(axis=1)
    where = namespace(squares).where
    return residual, where(windows, squares[None], 0.0).sum(axis=1) / windows.sum(axis=1)


def residuals_of(test: Test, table: Table) -> Table:
    """Each run minus its interpolation from those outside its fold."""
    program, flat = _product.dense, table.reshape(len(table), -1)
    size = program.size(len(flat), POINT_STEP)
    width = _COLUMNS if program.compiles else flat.shape[1]
    weights, starts = zero_padded(test.to_errors, size, size), range(0, flat.shape[1], width)
    blocks = program.map(
        (weights, zero_padded(flat[:, k : k + width], size, width)) for k in starts
    )
    return np.hstack(blocks)[: len(flat), : flat.shape[1]].reshape(table.shape)


def held_out_errors(
    runs: ReducedRuns, alignment: Alignment, table: Table, test: Test, residuals: Table
) -> HeldOut:
    """The relative errors include that of the clock."""
    program, (_, samples, rank) = _squared_errors.dense, table.shape
    size = program.size(samples)

    def job(index: int) -> tuple[Any, ...]:
        misplaced, phases = None, np.arange(size)
        if (positions := alignment.misplaced(index)) is not None:
            padded = pad(table[index])
            misplaced = _Misplaced(
                zero_padded(table[index], size, rank),
                zero_padded(padded, len(padded) + size - samples, rank),
                zero_padded(positions, size),
            )
        observed, wanted = alignment.last_observed[index], alignment.last_wanted[index]
        lasts = np.minimum([observed, max(observed, wanted)], samples - 1)
        windows = (phases >= alignment.first_observed[index]) & (phases <= lasts[:, None])
        return zero_padded(residuals[index], size, rank), misplaced, windows

    misfits, squares = zip(*program.map(map(job, range(len(table)))), strict=True)
    # The estimate has a term of its own for the step, and none for a warp.
    if alignment.clock.warp is not None:
        residuals = np.array(misfits)[:, :samples]
    window, combined = np.sqrt(np.array(squares).T) / runs.sizes
    gains = (test.to_errors**2).sum(axis=1)
    return HeldOut(test.cardinal, gains, residuals, test.variances, window, combined)
