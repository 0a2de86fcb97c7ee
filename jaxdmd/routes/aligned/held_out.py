"""The errors of runs that are predicted from the others: the test that every candidate gets."""

import numpy as np
from jaxtyping import Inexact

from ...alignment import Alignment
from ...data.runs import ReducedRuns
from ...numerics.backend import squared
from ...numerics.sampling import resample
from ...rbf.cardinal import Test
from .candidate import HeldOut

Table = Inexact[np.ndarray, "run phase rank"]


@np.errstate(all="ignore")
def residuals_of(test: Test, table: Table) -> Table:
    """Each run minus its interpolation from those outside its fold."""
    return np.tensordot(test.to_errors, table, axes=1)


@np.errstate(all="ignore")
def held_out_errors(
    runs: ReducedRuns, alignment: Alignment, table: Table, test: Test, residuals: Table
) -> HeldOut:
    """The relative errors include that of the clock."""
    misfits, squares = [], np.empty((2, len(table)))
    phases = np.arange(table.shape[1])
    for index, (run, misfit) in enumerate(zip(table, residuals, strict=True)):
        if (positions := alignment.misplaced(index)) is not None:
            misfit = misfit + run - resample(run, positions)
        misfits.append(misfit)
        # Over two windows: the observed one, and that with the forecast.
        observed, wanted = alignment.last_observed[index], alignment.last_wanted[index]
        lasts = np.array([[observed], [max(observed, wanted)]])
        windows = (phases >= alignment.first_observed[index]) & (phases <= lasts)
        inside = np.where(windows, squared(misfit).sum(axis=1), 0.0)
        squares[:, index] = inside.sum(axis=1) / windows.sum(axis=1)
    # The estimate has a term of its own for the step, and none for a warp.
    if alignment.clock.warp is not None:
        residuals = np.array(misfits)
    window, combined = np.sqrt(squares) / runs.sizes
    return HeldOut(test.cardinal, residuals, test.variances, window, combined)
