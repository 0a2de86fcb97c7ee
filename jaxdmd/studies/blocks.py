"""Statistics over many samples, a block of times and channels at a time."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Inexact

from ..model import Model
from ..model.missing import blanked

# Every sample of a block is held at once, which keeps quantiles exact.
BLOCK_VALUES = 2**22


def over_blocks(
    model: Model,
    points: Float[np.ndarray, "point param"],
    t: Float[np.ndarray, " time"],
    statistics: Callable[[Inexact[np.ndarray, "time channel point"]], Sequence[np.ndarray]],
) -> list[Inexact[np.ndarray, "... time channel"]]:
    """`statistics` of the predictions at `points`. It may overwrite them, and the shape of each
    of its results ends in (time, channel)."""
    entries = max(BLOCK_VALUES // len(points), 1)
    # A block costs the interpolation of whole runs, which is least for few channels.
    times = _equal_parts(len(t), entries)
    channels = _equal_parts(model.channels, entries // times.shape[1])
    results: list[np.ndarray] = []
    # Each selection would survey its errors and prepare its spectrum.
    bare = dataclasses.replace(model, _uncertainty=None, _spectral=None, _outline=None)
    for columns in channels:
        part = bare.select(columns) if len(channels) > 1 else model
        for rows in times:
            # The caller has warned once for all blocks.
            swept = part._quiet_sweep(points, t[rows])
            values = np.moveaxis(np.asarray(swept), 0, -1)
            values = values.astype(np.result_type(values, float), order="C")
            if not np.isfinite(values).all():
                point = points[~np.isfinite(values).all(axis=(0, 1))][0]
                raise ValueError(
                    f"The prediction at mu = {point.tolist()} is not finite. Keep the samples "
                    "within model.bounds, and t within model.time_range."
                )
            found = statistics(values)
            results = results or [
                np.empty((*x.shape[:-2], len(t), model.channels), x.dtype) for x in found
            ]
            for result, block in zip(results, found, strict=True):
                result[..., rows[:, None], columns] = block
    return [blanked(result, model._missing) for result in results]


def _equal_parts(count: int, most: int) -> np.ndarray:
    """Indices in rows of one length, so that one program serves all. The last index pads them."""
    parts = -(-count // most)
    return np.minimum(np.arange(parts * -(-count // parts)), count - 1).reshape(parts, -1)
