"""Runs, cut into stretches of one length so that they can be simulated side by side."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

# A run is not cut into pieces of fewer rows.
_SHORTEST = 64


class Run(NamedTuple):
    times: Float[np.ndarray, " time"]
    states: Float[np.ndarray, "time state"]
    controls: Float[np.ndarray, "time control"]
    observed: Bool[np.ndarray, " time"]
    mu: Float[np.ndarray, " param"]


class Pieces(NamedTuple):
    """A short piece ends in steps of no length, which are not observed."""

    steps: Float[np.ndarray, "piece row-1"]
    states: Float[np.ndarray, "piece row state"]
    controls: Float[np.ndarray, "piece row control"]
    observed: Bool[np.ndarray, "piece row"]
    mus: Float[np.ndarray, "piece param"]
    # Where each row comes from.
    runs: Int[np.ndarray, " piece"]
    rows: Int[np.ndarray, "piece row"]

    def subset(self, kept: Int[np.ndarray, " kept"]) -> "Pieces":
        return Pieces(*(part[kept] for part in self))


def pieces_of(runs: list[Run], most_rows: int) -> Pieces:
    """Whole runs if there is room, and else stretches from all over them."""
    lengths = np.array([len(run.times) for run in runs])
    most = lengths.max() if lengths.sum() <= most_rows else most_rows // (2 * len(runs))
    typical = int(np.quantile(lengths, 0.75, method="higher"))
    length = -(-typical // -(-typical // max(most, _SHORTEST)))
    places = [(k, first) for k, end in enumerate(lengths) for first in range(0, end - 1, length)]
    count = min(len(places), max(-(-most_rows // length), len(runs)))
    # By the golden ratio, as an even stride could pick the same part of every run.
    order = np.argsort(np.arange(len(places)) * (5**0.5 - 1) / 2 % 1)
    return cut(runs, [places[k] for k in np.sort(order[:count])], length)


def cut(runs: list[Run], places: list[tuple[int, int]], length: int) -> Pieces:
    """`places` holds each piece's run and first row."""
    parts = []
    for index, first in places:
        run, wanted = runs[index], first + np.arange(length)
        rows = np.minimum(wanted, len(run.times) - 1)
        observed = run.observed[rows] & (rows == wanted)
        own = np.diff(run.times[rows]), run.states[rows], run.controls[rows], observed
        parts.append((*own, run.mu, index, rows))
    return Pieces(*map(np.array, zip(*parts, strict=True)))
