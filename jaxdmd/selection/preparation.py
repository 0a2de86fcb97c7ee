"""From a user's snapshots to clean runs in reduced coordinates."""

import dataclasses

import numpy as np
from jaxtyping import Float, Inexact

from .._backend import squared
from .._warnings import warn
from ..basis import Reduced
from ..runs import Runs, on_even_grids
from ..snapshots import Snapshots
from .noise import denoise, noise_level

# A snapshot this large, and this many times larger than the next largest, is no measurement.
_FAULT = 1e6
_NEGLIGIBLE_LOSS = 1e-7


@dataclasses.dataclass(frozen=True)
class Prepared:
    runs: Runs
    # The runs before any smoothing in time.
    raw: list[Inexact[np.ndarray, "time rank"]]
    decoder: Inexact[np.ndarray, "rank channel"]
    scales: Float[np.ndarray, " channel"]
    parts: list[slice]
    # Variances: of the noise that is left, and of what the basis and the resampling lost.
    noise: Float[np.ndarray, " channel"]
    floor: Float[np.ndarray, " channel"]
    basis_loss: float
    noise_level: float
    notes: tuple[str, ...]


def prepare(data: Snapshots, reduced: Reduced, remove_noise: bool) -> Prepared:
    for index, run in enumerate(reduced.runs):
        _refuse_faults(data, index, run)
    times = [data.run_times(index) for index in range(len(data))]
    runs, costs = on_even_grids(data.params, times, reduced.runs)
    notes, decoder, floor = list(data.notes), reduced.decoder, reduced.missed
    level = noise_level(runs) if remove_noise else 0.0

    resampled = {index: cost for index, cost in enumerate(costs) if cost is not None}
    if resampled:
        losses = {index: cost.sum() ** 0.5 / runs.sizes[index] for index, cost in resampled.items()}
        worst = max(losses, key=losses.__getitem__)
        notes.append(
            f"{len(resampled)} run(s) with uneven times were resampled onto even grids. That costs "
            f"most in {data._describe_run(worst)}: {losses[worst]:.2g} of its variation."
        )
        if losses[worst] > max(0.02, 2 * level):
            warn(notes[-1] + " Cut the run at a gap or after a very fast start, or sample evenly.")
        if not level:
            floor = floor + np.mean(list(resampled.values()), axis=0) @ squared(decoder)
    if reduced.capped and reduced.loss > _NEGLIGIBLE_LOSS:
        notes.append(
            f"The data does not compress: the basis is capped at {len(decoder)} vectors, which "
            f"costs an error of {100 * reduced.loss:.2g} % of the variation."
        )
        warn(notes[-1] + " Unless that part is noise, raise max_basis.")
    raw, noise = runs.states, np.zeros_like(floor)
    if level:
        rows, raw, smooth, remaining = denoise(runs)
        decoder, runs = rows @ decoder, dataclasses.replace(runs, states=smooth)
        noise = remaining @ squared(decoder)
        # What the basis misses is no error of the model, as far as the noise accounts for it.
        if reduced.loss < 2 * level * (data.channels / len(reduced.decoder)) ** 0.5:
            floor = np.minimum(floor, noise)
    return Prepared(
        runs,
        raw,
        decoder,
        reduced.scales,
        reduced.parts,
        noise,
        floor,
        reduced.loss,
        level,
        tuple(notes),
    )


def _refuse_faults(data: Snapshots, index: int, run: np.ndarray) -> None:
    magnitudes = np.abs(run).max(axis=1)
    ordered = np.sort(magnitudes)
    # Growth and decay fill the range between their extremes; a fault leaves a gap.
    typical = ordered[int(0.8 * (len(ordered) - 1)) :]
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
