"""The window clock: runs are compared at equal shares of their windows."""

import numpy as np

from .phases import Proposal, Windows

# Windows that differ by less than this share are the same.
_SAME = 1e-9


def propose(own: Windows) -> list[Proposal]:
    return [Proposal("window", own, own.lengths)]


def is_physical(own: Windows) -> bool:
    """Whether all runs have one window, so that this clock adds nothing."""
    lengths = own.runs.ends - own.runs.starts
    return bool(np.ptp(lengths) <= _SAME * lengths.max() and not np.ptp(own.starts))
