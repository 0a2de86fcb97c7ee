"""What is held out to judge a driven model: parameter points, runs, or stretches of the runs."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .records import Records, point_groups

_FOLDS = 3
# With fewer points, those that are left could not show the model's dependence on the parameters.
_LEAST_POINTS = 4
# A fold leaves out at most one point in this many.
_ONE_IN = 5
# Runs of at least this many rows for each stretch are cut into twice as many.
_LONG_STRETCH, _SHORTEST_STRETCH = 100, 3
# A run below this share of the usual length is only trained on.
_SHORT = 0.25
# A fold is judged on at most about this many rows, and pieces.
_MOST_ROWS, _MOST_PIECES = 2**15, 16


class Piece(NamedTuple):
    first: int
    end: int


class Fold(NamedTuple):
    held_out: Bool[np.ndarray, " row"]
    # Those of its rows that are simulated.
    pieces: list[Piece]


class Folds(NamedTuple):
    # "points", "runs" or "stretches".
    kind: str
    folds: list[Fold]
    # No segment may cross these rows, or the rows behind a held-out stretch would tell of it.
    edges: Int[np.ndarray, " edge"]


def folds_of(records: Records) -> Folds:
    long = np.flatnonzero(records.lengths >= _SHORT * np.median(records.lengths))
    groups = [long[group] for group in point_groups(records.params[long])]
    runs = [Piece(*records.edges[run : run + 2].tolist()) for run in range(len(records))]
    dimension = int(np.count_nonzero(np.ptp(records.points, axis=0)))
    if len(groups) >= max(_LEAST_POINTS, dimension + 3):
        inner = _inner(np.array([records.points[group[0]] for group in groups]), dimension)
        kind, parts = "points", [[runs[run] for run in groups[index]] for index in inner]
    elif min(map(len, groups)) >= 2:
        # The first run of each point, then the second, and so on.
        places = range(max(map(len, groups)))
        kind, parts = "runs", [[runs[x[k]] for x in groups if k < len(x)] for k in places]
    else:
        kind, parts = "stretches", _stretches([runs[run] for run in long])
    edges = np.union1d(records.edges, [first for part in parts for first, _ in part])
    shared = [sum(parts[k::_FOLDS], []) for k in range(min(_FOLDS, len(parts)))]
    return Folds(kind, [_fold(pieces, records.edges[-1]) for pieces in shared], edges)


def windowed(folds: Folds, length: int) -> Folds:
    """The same folds, judged on windows of this length from all over their pieces."""

    def windows(fold: Fold) -> Fold:
        spare = np.concatenate([np.arange(first, end - length + 1) for first, end in fold.pieces])
        firsts = spare[np.linspace(0, len(spare) - 1, _MOST_PIECES).astype(int)].tolist()
        return fold._replace(pieces=[Piece(first, first + length) for first in firsts])

    length = min(length, *(max(end - first for first, end in x.pieces) for x in folds.folds))
    return folds._replace(folds=list(map(windows, folds.folds)))


def _stretches(runs: list[Piece]) -> list[list[Piece]]:
    """Sets of one stretch a run. They are staggered, so that each fold still trains on every part
    of the time span."""
    if (least := min(end - first for first, end in runs)) < _FOLDS * _SHORTEST_STRETCH:
        raise ValueError(
            f"Too few snapshots: these runs can only be judged on stretches of themselves, "
            f"which takes {_FOLDS * _SHORTEST_STRETCH} each, and one has {least}. Give longer "
            "runs, or more."
        )
    count = 2 * _FOLDS if least >= 2 * _FOLDS * _LONG_STRETCH else _FOLDS
    cuts = [np.linspace(first, end, count + 1).astype(int).tolist() for first, end in runs]
    by_run = [list(map(Piece, own, own[1:])) for own in cuts]
    return [[own[(k + run) % count] for run, own in enumerate(by_run)] for k in range(count)]


def _inner(points: Float[np.ndarray, "point param"], dimension: int) -> Int[np.ndarray, " inner"]:
    """Points that the others surround, from the middle outwards."""
    if dimension == 1:
        order = np.argsort(points.sum(axis=1))[1:-1]
    else:
        order = np.argsort((points**2).sum(axis=1), kind="stable")
        order = order[: max(len(points) - 2 * dimension, _FOLDS)]
    count = min(len(order), _FOLDS * max(len(points) // _ONE_IN, 1))
    return order[np.linspace(0, len(order) - 1, count).round().astype(int)]


def _fold(pieces: list[Piece], rows: int) -> Fold:
    held_out = np.zeros(rows, bool)
    for first, end in pieces:
        held_out[first:end] = True
    longest = min(max(end - first for first, end in pieces), _MOST_ROWS)
    count = min(len(pieces), _MOST_PIECES, -(-_MOST_ROWS // longest))
    chosen = np.linspace(0, len(pieces) - 1, count).round().astype(int)
    return Fold(
        held_out,
        [Piece(pieces[k].first, min(pieces[k].end, pieces[k].first + longest)) for k in chosen],
    )
