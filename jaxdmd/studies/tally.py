"""Scores and a sample of one field, from blocks that are not kept."""

from typing import Any

import numpy as np
from jaxtyping import Float, Inexact, Int

from ..numerics.backend import squared
from .comparison import Parity, Scores
from .replay import Block

# Variation below this share of a channel's size is rounding.
_ROUNDING = 1e-13
_COVERED_SIGMAS = 2


class Variation:
    """The mean square of rows about their mean. Sums about the first row keep their digits."""

    def __init__(self) -> None:
        self._count = 0

    def add(self, rows: Inexact[np.ndarray, "row channel"]) -> None:
        if not self._count:
            self._origin = rows[0].copy()
            self._sum: Any = 0.0
            self._squares = 0.0
        shifted = rows - self._origin
        self._count += len(rows)
        self._sum = self._sum + shifted.sum(axis=0)
        self._squares += squared(shifted).sum()

    def mean_square(self) -> float:
        if not self._count:
            return 0.0
        total = (self._squares - squared(self._sum).sum() / self._count) / self._count
        return total / len(self._origin) if total > squared(_ROUNDING * self._origin).sum() else 0.0


class Tally:
    """It takes the blocks in order. `rows` says how many each run will bring."""

    def __init__(
        self,
        channels: Int[np.ndarray, " own"],
        rows: Int[np.ndarray, " run"],
        sampled: int,
        steady: bool,
    ) -> None:
        self.channels, self._counts = channels, rows * len(channels)
        # Steady runs vary only from one to the next.
        self.variations = [Variation()] * len(rows) if steady else [Variation() for _ in rows]
        self._errors, self._estimates, self._covered, self._largest = np.zeros((4, len(rows)))
        total, random = self._counts.sum(), np.random.default_rng(0)
        self._wanted = np.sort(random.choice(total, min(sampled, total), replace=False))
        self._passed = 0
        self._sample: list[tuple[np.ndarray, ...]] = []
        self._worst: list[tuple[np.ndarray, ...]] = []

    def add(self, run: int, block: Block) -> None:
        if not len(self.channels):
            return
        truth, prediction, sigma = (values[:, self.channels] for values in block)
        self.variations[run].add(truth)
        error = np.abs(truth - prediction).ravel()
        error[np.isnan(error)] = np.inf

        def picked(places: Int[np.ndarray, " value"]) -> tuple[np.ndarray, ...]:
            values = (x.flat[places] for x in (truth, prediction, sigma))
            return self._passed + places, *values, np.full(len(places), run)

        if error.max() > self._largest.max():
            self._worst = [picked(error.argmax()[None])]
        start, stop = np.searchsorted(self._wanted, [self._passed, self._passed + error.size])
        if stop > start:
            self._sample.append(picked(self._wanted[start:stop] - self._passed))
        self._passed += error.size
        with np.errstate(over="ignore"):
            self._errors[run] += squared(error).sum()
            self._estimates[run] += squared(sigma).sum()
        # An exact prediction of a constant has an estimate of 0, and an error of rounding.
        allowed = _COVERED_SIGMAS * sigma + _ROUNDING * np.abs(truth)
        self._covered[run] += np.count_nonzero(error <= allowed.ravel())
        self._largest[run] = max(self._largest[run], error.max())

    def sums(self) -> Float[np.ndarray, "6 run"]:
        variation = self._counts * np.array([x.mean_square() for x in self.variations])
        parts = self._counts, variation, self._errors, self._estimates, self._covered
        return np.array([*parts, self._largest])

    def parity(self) -> Parity:
        if not self._sample:
            return Parity(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, int))
        places, *columns = map(np.concatenate, zip(*self._sample, *self._worst, strict=True))
        once = np.unique(places, return_index=True)[1]
        return Parity(*(column[once] for column in columns))


def scores(tallies: list[Tally]) -> tuple[Scores, Scores]:
    """By field, and by run and field."""
    by_run = np.stack([tally.sums() for tally in tallies], axis=-1)
    by_field = np.vstack([by_run[:-1].sum(axis=1), by_run[-1:].max(axis=1)])
    return _scores(by_field), _scores(by_run)


def _scores(sums: Float[np.ndarray, "6 *run field"]) -> Scores:
    counts, variation, errors, estimates, covered, largest = sums
    counts, variation = (np.where(x > 0, x, np.nan) for x in (counts, variation))
    return Scores(
        error=np.sqrt(errors / variation),
        estimate=np.sqrt(estimates / variation),
        rms=np.sqrt(errors / counts),
        largest=np.where(np.isnan(counts), np.nan, largest),
        coverage=np.where(np.isnan(estimates), np.nan, covered / counts),
    )
