"""Refusing a snapshot that is no measurement."""

import numpy as np

from ..data.snapshots import Snapshots

# A snapshot this large, and this many times larger than the next largest, is a fault.
_FAULT = 1e6
# Faults are rare, so this share of a run's snapshots is taken to be sound.
_SOUND = 0.8


def refuse_faults(data: Snapshots, index: int, run: np.ndarray) -> None:
    magnitudes = np.abs(run).max(axis=1)
    ordered = np.sort(magnitudes)
    # Growth and decay fill the range between their extremes; a fault leaves a gap.
    typical = ordered[int(_SOUND * (len(ordered) - 1)) :]
    if typical[0] == 0 or not (typical[1:] > _FAULT * typical[:-1]).any():
        return
    peak = int(np.argmax(magnitudes))
    snapshot = data.run_states(index, slice(peak, peak + 1))[0]
    channel = int(np.argmax(np.abs(snapshot)))
    if abs(snapshot[channel]) > _FAULT:
        raise ValueError(
            f"{data._describe_run(index)} holds {snapshot[channel]:g} at time index {peak}, "
            f"channel {channel}, far beyond the rest of the run. That looks like a sensor fault "
            "or a fill value: drop the snapshot, or replace the value. If it is real, start the "
            "run after it or rescale the states."
        )
