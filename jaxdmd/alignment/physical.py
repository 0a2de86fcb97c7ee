"""The physical clock: runs are compared at equal times."""

import numpy as np
from jaxtyping import Float

from .curves import interpolating
from .phases import Proposal, Windows

# The least that the runs must overlap.
_LEAST_STEPS = 3


def propose(own: Windows, until: Float[np.ndarray, " run"]) -> list[Proposal]:
    """From the latest start, if all runs go on beyond it."""
    runs = own.runs
    shared = Windows(runs, np.full(len(until), own.starts.max())) if np.ptp(own.starts) else own
    least = np.minimum(_LEAST_STEPS, runs.lengths - 1) * runs.steps
    overlap = (runs.ends - shared.starts >= least) & (until > shared.starts)
    if not overlap.all():
        return []
    return [Proposal("physical", shared, interpolating(runs.params, np.ones(len(until))))]
