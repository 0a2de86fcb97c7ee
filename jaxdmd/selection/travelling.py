"""Giving the committee a moving-frame forecast, where a backtest shows that the runs travel."""

import dataclasses

import numpy as np

from .._devices import threaded
from ..moving_frame import LEAST_CHANNELS, travel
from .backtest import Case
from .preparation import Prepared

_RANKS = (0, 1, 2, 4, 8)
# The backtest must leave less than this share of the error of holding the last state.
_WORTHWHILE = 0.25
_LEAST_SNAPSHOTS = 20
# These forecasts are made on all channels, so their size is bounded.
_MOST_VALUES = 2**26
_TOLERANCE = 1e-4


def add_travel(
    prepared: Prepared, cases: list[Case], probes: list[int], most: int
) -> tuple[Prepared, list[Case]]:
    """The cases with their moving-frame forecasts, in a basis that has grown to hold them, up to
    `most` vectors; or both as they were."""
    decoder = prepared.decoder / prepared.scales
    size = decoder.shape[1] * sum(2 * case.steps + case.held_back for case in cases)
    if (
        np.iscomplexobj(decoder)
        or max(part.stop - part.start for part in prepared.parts) < LEAST_CHANNELS
        or prepared.runs.lengths.min() < _LEAST_SNAPSHOTS
        or not any(case.steps for case in cases)
        or size > _MOST_VALUES
    ):
        return prepared, cases

    def forecast(run: np.ndarray, leads: np.ndarray, rank: int) -> np.ndarray:
        return np.hstack([travel(run, decoder[:, part], leads, rank) for part in prepared.parts])

    def share(case: Case, rank: int) -> float:
        past = case.smooth[: -case.held_back]
        leads = np.unique(np.linspace(1, case.held_back, 6).astype(int))
        truth = case.smooth[len(past) - 1 + leads] @ decoder
        missed = np.linalg.norm(forecast(past, leads, rank) - truth)
        return float(missed / (np.linalg.norm(past[-1] @ decoder - truth) + 1e-300))

    def best_rank(case: Case) -> tuple[float, int]:
        return min((float(np.nan_to_num(share(case, rank), nan=1.0)), rank) for rank in _RANKS)

    tried = [cases[index] for index in probes[:3]]
    # What does not even roughly keep its shape is no travelling wave.
    if not min(share(case, 0) for case in tried) < 3 * _WORTHWHILE:
        return prepared, cases
    if min(best_rank(case)[0] for case in tried) > _WORTHWHILE:
        return prepared, cases

    def both(case: Case) -> list[np.ndarray]:
        back, leads = case.held_back, np.arange(1.0, case.held_back + max(case.steps, 1) + 1)
        rank = best_rank(case)[1]
        pair = (
            forecast(case.smooth, leads[:-back], rank),
            forecast(case.smooth[:-back], leads, rank),
        )
        return [np.clip(np.nan_to_num(x), -1e6 * bound, 1e6 * bound) for x in pair]

    bound = max(np.abs(case.smooth).max() for case in cases)
    pairs = list(threaded(both, cases))
    fresh = _new_directions(decoder, [final for final, _ in pairs], prepared.runs.sizes)
    rows = np.vstack([decoder, fresh[: max(most - len(decoder), 0)]])

    def widened(run: np.ndarray) -> np.ndarray:
        return np.pad(run, ((0, 0), (0, len(rows) - len(decoder))))

    note = (
        "The runs travel along their channels: a forecast in the moving frame joined the committee."
    )
    prepared = dataclasses.replace(
        prepared,
        runs=dataclasses.replace(prepared.runs, states=list(map(widened, prepared.runs.states))),
        raw=list(map(widened, prepared.raw)),
        decoder=rows * prepared.scales,
        notes=(*prepared.notes, note),
    )
    return prepared, [
        Case(raw, smooth, case.size, case.steps, (final @ rows.T, early @ rows.T))
        for raw, smooth, case, (final, early) in zip(
            prepared.raw, prepared.runs.states, cases, pairs, strict=True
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
