"""The warped clock: switches, kinks and fronts fall at the same phase in every run."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from ..data.runs import ReducedRuns, Samples
from ..numerics.backend import squared
from ..selection import margins
from .curves import interpolating, trend
from .matching import neighbours
from .phases import Proposal, Windows
from .warp import Warp, remap

# More peaks than this are an oscillation, which one stretch aligns better.
_MOST_EVENTS = 6
# An event is a peak with this share of the run's largest.
_PROMINENCE = 0.15
# Closer peaks, in samples, are one event.
_APART = 4
_COMPARED_TIMES = 400


def propose(own: Windows, rivals: bool, forced: bool) -> list[Proposal]:
    """For the peaks of the speed and those of the acceleration: a warp that leaves what follows
    the last event at its own pace, and one that aligns the ends of the windows too."""
    runs, lengths = own.runs, (own.runs.ends - own.starts)[:, None]
    proposals = []
    for order in (1, 2):
        found = [x - own.starts[:, None] for x in _event_times(runs, order)]
        gaps = [np.diff(x, axis=1, prepend=0, append=lengths) for x in found]
        if not (gaps := [x for x in gaps if x.min() > 0]):
            continue
        limit = np.inf if forced else np.exp(-margins.WARP) * _distance(own, lengths)
        distance, best = min(((_distance(own, x), x) for x in gaps), key=lambda pair: pair[0])
        if distance < limit:
            proposals += [_proposal(own, x) for x in (best[:, :-1], best)]
    return proposals if rivals else proposals[:1]


def _proposal(own: Windows, gaps: Float[np.ndarray, "run gap"]) -> Proposal:
    params = own.runs.params
    curves, errors = zip(*(trend(params, gap) for gap in gaps.T), strict=True)
    warp = Warp(curves, gaps.max(axis=0))
    # A trend's residual stays in the runs. What it gains from seeing a run counts as an error.
    absorbed = np.transpose(errors) - np.log(gaps / warp.at(params))
    constant = interpolating(params, np.ones(len(params)))
    return Proposal("warped", own, constant, warp=warp, gap_errors=absorbed)


def _event_times(runs: ReducedRuns, order: int) -> Iterator[Float[np.ndarray, "run event"]]:
    """Guesses from the peaks of a derivative: the first ones, or the highest."""
    peaks = [_peaks(runs.samples(index), order) for index in range(len(runs.params))]
    counts = [len(times) for times, _ in peaks]
    if 0 < min(counts) <= _MOST_EVENTS:
        yield np.array([times[: min(counts)] for times, _ in peaks])
        for count in range(1, min(counts) + (max(counts) > min(counts))):
            yield np.array(
                [np.sort(times[np.argsort(-heights)[:count]]) for times, heights in peaks]
            )


def _peaks(samples: Samples, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The times and heights of the peaks in the size of a derivative."""
    from scipy.signal import find_peaks, peak_widths

    times, values = samples.times, samples.values
    for _ in range(order):
        spans = np.diff(times)
        times, values = times[:-1] + spans / 2, np.diff(values, axis=0) / spans[:, None]
    size = np.linalg.norm(values, axis=1)
    places, about = find_peaks(size, distance=_APART, prominence=1e-9 * size.max() + 1e-300)
    heights, found = about["prominences"], []
    clear = heights > _PROMINENCE * heights.max(initial=0)
    for place, height, width in zip(
        places[clear], heights[clear], peak_widths(size, places[clear])[0], strict=True
    ):
        near = slice(max(place - int(width) - 1, 0), place + int(width) + 2)
        # The centroid finds the event between the samples.
        mass = np.maximum(size[near] - (size[place] - height), 0) * spans[near]
        found.append((mass @ times[near] / mass.sum(), height))
    centres, tops = np.reshape(found, (-1, 2)).T
    return centres, tops


def _distance(own: Windows, gaps: Float[np.ndarray, "run gap"]) -> float:
    """Between neighbouring runs, once these gaps are aligned."""
    runs, usual = own.runs, gaps.mean(axis=0, keepdims=True)
    phases = np.linspace(0, usual.sum(), _COMPARED_TIMES)[None]
    times = own.starts[:, None] + remap(phases, usual, gaps)
    aligned = np.array([runs.samples(index).at(row) for index, row in enumerate(times)])
    pairs = neighbours(runs.params)
    return float(
        np.mean([squared(aligned[a] - aligned[b]).sum() ** 0.5 / runs.sizes[a] for a, b in pairs])
    )
