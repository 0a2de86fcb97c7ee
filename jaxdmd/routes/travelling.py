"""Giving the committee a moving-frame forecast, where a backtest shows that the runs travel."""

import dataclasses

import numpy as np

from ..alignment.moving_frame import LEAST_CHANNELS, travel
from ..cleaning import Cleaned
from ..forecasting.task import ForecastPair, ForecastTask
from ..utils.devices import threaded

_RANKS = (0, 1, 2, 4, 8)
# The backtest must leave less than this share of the error of holding the last state.
_WORTHWHILE = 0.25
_LEAST_SNAPSHOTS = 20
# These forecasts are made on all channels, so their size is bounded.
_MOST_VALUES = 2**26
# Directions of the forecasts below this share of the variation stay out of the basis.
_TOLERANCE = 1e-4


def with_moving_frame(
    cleaned: Cleaned, tasks: list[ForecastTask], probes: list[int], most: int
) -> tuple[Cleaned, list[ForecastTask]]:
    """The tasks with their moving-frame forecasts, in a basis that has grown to hold them, up to
    `most` vectors; or both as they were."""
    decoder = cleaned.decoder / cleaned.scales
    size = decoder.shape[1] * sum(2 * task.steps + task.held_back for task in tasks)
    if (
        np.iscomplexobj(decoder)
        or max(part.stop - part.start for part in cleaned.parts) < LEAST_CHANNELS
        or cleaned.runs.lengths.min() < _LEAST_SNAPSHOTS
        or not any(task.steps for task in tasks)
        or size > _MOST_VALUES
    ):
        return cleaned, tasks

    def forecast(run: np.ndarray, leads: np.ndarray, rank: int) -> np.ndarray:
        return np.hstack([travel(run, decoder[:, part], leads, rank) for part in cleaned.parts])

    def share(task: ForecastTask, rank: int) -> float:
        past = task.smooth[: -task.held_back]
        leads = np.unique(np.linspace(1, task.held_back, 6).astype(int))
        truth = task.smooth[len(past) - 1 + leads] @ decoder
        missed = np.linalg.norm(forecast(past, leads, rank) - truth)
        return float(missed / (np.linalg.norm(past[-1] @ decoder - truth) + 1e-300))

    def best_rank(task: ForecastTask) -> tuple[float, int]:
        return min((float(np.nan_to_num(share(task, rank), nan=1.0)), rank) for rank in _RANKS)

    tried = [tasks[index] for index in probes[:3]]
    # What does not even roughly keep its shape is no travelling wave.
    if not min(share(task, 0) for task in tried) < 3 * _WORTHWHILE:
        return cleaned, tasks
    if min(best_rank(task)[0] for task in tried) > _WORTHWHILE:
        return cleaned, tasks

    def both(task: ForecastTask) -> list[np.ndarray]:
        back, leads = task.held_back, np.arange(1.0, task.held_back + max(task.steps, 1) + 1)
        rank = best_rank(task)[1]
        pair = (
            forecast(task.smooth, leads[:-back], rank),
            forecast(task.smooth[:-back], leads, rank),
        )
        return [np.clip(np.nan_to_num(x), -1e6 * bound, 1e6 * bound) for x in pair]

    bound = max(np.abs(task.smooth).max() for task in tasks)
    pairs = list(threaded(both, tasks))
    fresh = _new_directions(decoder, [final for final, _ in pairs], cleaned.runs.sizes)
    rows = np.vstack([decoder, fresh[: max(most - len(decoder), 0)]])

    def widened(run: np.ndarray) -> np.ndarray:
        return np.pad(run, ((0, 0), (0, len(rows) - len(decoder))))

    note = (
        "The runs travel along their channels: a forecast in the moving frame joined the committee."
    )
    cleaned = dataclasses.replace(
        cleaned,
        runs=dataclasses.replace(cleaned.runs, states=list(map(widened, cleaned.runs.states))),
        raw=list(map(widened, cleaned.raw)),
        decoder=rows * cleaned.scales,
        notes=(*cleaned.notes, note),
    )
    return cleaned, [
        ForecastTask(
            raw, smooth, task.size, task.steps, ForecastPair(final @ rows.T, early @ rows.T)
        )
        for raw, smooth, task, (final, early) in zip(
            cleaned.raw, cleaned.runs.states, tasks, pairs, strict=True
        )
    ]


def _new_directions(rows: np.ndarray, forecasts: list[np.ndarray], sizes: np.ndarray) -> np.ndarray:
    """Orthonormal rows, outside `rows`, that hold a sample of the forecasts."""
    each = max(512 // len(forecasts), 8)
    sample = np.vstack(
        [x[:: -max(len(x) // each, 1)] / size for x, size in zip(forecasts, sizes, strict=True)]
    )
    _, values, fresh = np.linalg.svd(sample - sample @ rows.T @ rows, full_matrices=False)
    fresh = fresh[values > _TOLERANCE]
    return np.linalg.qr((fresh - fresh @ rows.T @ rows).T)[0].T
