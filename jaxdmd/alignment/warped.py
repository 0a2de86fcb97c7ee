"""The warped clock: switches, kinks and fronts fall at the same phase in every run."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..data.runs import Samples
from ..numerics.backend import squared
from ..numerics.sampling import TAPS
from ..selection import margins
from .curves import interpolating, trend
from .matching import neighbours
from .phases import Proposal, Windows
from .warp import Warp, remap

# More peaks than this are an oscillation, which one stretch aligns better.
_MOST_EVENTS = 6
# A clear event is a peak with the first share of the run's largest. Beside a jump, a kink may be as
# faint as the second.
_PROMINENCE, _FAINTEST = 0.15, 1e-3
# Closer peaks, in samples, are one event.
_APART = 4
_COMPARED_TIMES = 400


class Peaks(NamedTuple):
    times: Float[np.ndarray, " peak"]
    heights: Float[np.ndarray, " peak"]

    def clear(self) -> "Peaks":
        kept = self.heights > _PROMINENCE * self.heights.max(initial=0)
        return Peaks(self.times[kept], self.heights[kept])


def propose(own: Windows, rivals: bool, forced: bool) -> list[Proposal]:
    """For the peaks of the speed and those of the acceleration: a warp that leaves what follows
    the last event at its own pace, and one that aligns the ends of the windows too."""
    runs, lengths = own.runs, (own.runs.ends - own.starts)[:, None]
    proposals = []
    for order in (1, 2):
        peaks = [_peaks(runs.samples(index), order) for index in range(len(runs.params))]
        best, distance = None, np.inf if forced else _distance(own, lengths)
        clear = [own_peaks.clear() for own_peaks in peaks]
        if not 0 < min(len(x.times) for x in clear) <= _MOST_EVENTS:
            continue
        # Faint events count only where they add to the clear ones.
        for guesses in (_clear_events(clear), _highest_events(peaks)):
            found = [_knots(x - own.starts[:, None], runs.steps) for x in guesses]
            gaps = [np.diff(x, axis=1, prepend=0, append=lengths) for x in found]
            scored = [(_distance(own, x), x) for x in gaps if x.min() > 0]
            least, rival = min(scored, key=lambda pair: pair[0], default=(np.inf, None))
            if least < np.exp(-margins.WARP) * distance:
                best, distance = rival, least
        if best is not None:
            proposals += [_proposal(own, best, to_the_end) for to_the_end in (False, True)]
    return proposals if rivals else proposals[:1]


def _proposal(own: Windows, gaps: Float[np.ndarray, "run gap"], to_the_end: bool) -> Proposal:
    """The last gap reaches the end of the window."""
    params, inner = own.runs.params, gaps[:, :-1]
    curves, errors = zip(*(trend(params, gap) for gap in inner.T), strict=True)
    warp = Warp(curves, inner.max(axis=0))
    # A trend's residual stays in the runs. What it gains from seeing a run counts as an error.
    absorbed = np.transpose(errors) - np.log(inner / warp.at(params))
    if to_the_end:
        window, missed = own.lengths
        last = (missed * gaps.sum(axis=1) - (absorbed * inner).sum(axis=1)) / gaps[:, -1]
        # In all a whole number of steps, so that a gap that is never stretched keeps its samples.
        lengths, step = gaps.max(axis=0), own.runs.steps.min()
        lengths[-1] += -lengths.sum() % step
        warp, absorbed = Warp(curves, lengths, window), np.column_stack([absorbed, last])
    constant = interpolating(params, np.ones(len(params)))
    return Proposal("warped", own, constant, warp=warp, gap_errors=absorbed)


def _clear_events(peaks: list[Peaks]) -> Iterator[Float[np.ndarray, "run event"]]:
    """Guesses: the first peaks of each run, or the highest."""
    counts = [len(own.times) for own in peaks]
    yield np.array([own.times[: min(counts)] for own in peaks])
    yield from islice(_highest_events(peaks), min(counts) - (max(counts) == min(counts)))


def _highest_events(peaks: list[Peaks]) -> Iterator[Float[np.ndarray, "run event"]]:
    """The highest peak of each run, then the two highest, and so on."""
    for count in range(1, min(_MOST_EVENTS, *(len(own.times) for own in peaks)) + 1):
        yield np.array([np.sort(times[np.argsort(-heights)[:count]]) for times, heights in peaks])


def _knots(
    events: Float[np.ndarray, "run event"], steps: Float[np.ndarray, " run"]
) -> Float[np.ndarray, "run event"]:
    """After an event at a fixed time, the stretching begins beyond the reach of a look-up. A jump
    is then never resampled, which would make it ring."""
    fixed = np.ptp(events, axis=0) < steps.min()
    later = events.max(axis=0) + TAPS / 2 * steps.max()
    has_room = np.append(later[:-1] < events[:, 1:].min(axis=0) - steps.max(), False)
    return np.where(fixed & has_room, later, events)


def _peaks(samples: Samples, order: int) -> Peaks:
    """Those in the size of a derivative."""
    from scipy.signal import find_peaks, peak_widths

    times, values = samples.times, samples.values
    for _ in range(order):
        spans = np.diff(times)
        times, values = times[:-1] + spans / 2, np.diff(values, axis=0) / spans[:, None]
    size = np.linalg.norm(values, axis=1)
    places, about = find_peaks(size, distance=_APART, prominence=1e-9 * size.max() + 1e-300)
    heights, found = about["prominences"], []
    clear = heights > _FAINTEST * heights.max(initial=0)
    for place, height, width in zip(
        places[clear], heights[clear], peak_widths(size, places[clear])[0], strict=True
    ):
        near = slice(max(place - int(width) - 1, 0), place + int(width) + 2)
        # The centroid finds the event between the samples.
        mass = np.maximum(size[near] - (size[place] - height), 0) * spans[near]
        found.append((mass @ times[near] / mass.sum(), height))
    return Peaks(*np.reshape(found, (-1, 2)).T)


def _distance(own: Windows, gaps: Float[np.ndarray, "run gap"]) -> float:
    """Between neighbouring runs, once these gaps are aligned. Their sizes may be aligned later, and
    must not hide what a warp gains."""
    runs, usual = own.runs, gaps.mean(axis=0, keepdims=True)
    phases = np.linspace(0, usual.sum(), _COMPARED_TIMES)[None]
    times = own.starts[:, None] + remap(phases, usual, gaps)
    aligned = np.array([runs.samples(index).at(row) for index, row in enumerate(times)])
    first, second = np.transpose(list(neighbours(runs.params)))
    shapes = (aligned - aligned[:, :1]) / runs.sizes[:, None, None]
    differences = (aligned[first] - aligned[second]) / runs.sizes[first, None, None]
    both = differences, shapes[first] - shapes[second]
    return float(min(np.sqrt(squared(x).sum(axis=(1, 2))).mean() for x in both))
