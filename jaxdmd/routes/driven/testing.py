"""The test that every driven model gets: a free simulation of each fold that it has not seen."""

import abc
import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .folds import Folds, Piece
from .records import Records

# Held-out errors are kept row by row for this many coordinates.
_LEADING = 16
# A held-out piece is simulated from its first state alone, and from up to this many.
_MOST_KNOWN = 12
# A simulation that is this many times the runs' size off has failed, however far it goes.
_FAILED = 10.0
# In a sum of squares over a run: a factor that matters, and a sum that does not.
_MUCH_WORSE, _SLIGHT = 1.5, 0.02


class Tested(NamedTuple):
    model: Any
    # The first axis is the start: from several states, and for whole runs also from one.
    # Errors are shares of the runs' variation, and are kept only for the leading coordinates.
    errors: Float[np.ndarray, "start row leading"]
    sums: Float[np.ndarray, "start coordinate"]
    # The part of those sums of squares that is white noise.
    white: Float[np.ndarray, " coordinate"]

    @property
    def rows(self) -> int:
        return self.errors.shape[1]


class Completed(NamedTuple):
    model: Any
    # The mean squares of its errors on what it learned from.
    squares: Float[Any, " coordinate"]


@dataclasses.dataclass(eq=False)
class AbstractTrial(abc.ABC):
    """A candidate with its tests so far, one a fold."""

    records: Records
    folds: Folds
    tested: list[Tested] = dataclasses.field(default_factory=list, kw_only=True)

    @property
    @abc.abstractmethod
    def dmds(self) -> tuple[Any, ...]:
        """Its public settings."""

    @property
    @abc.abstractmethod
    def delays(self) -> int:
        """How many states fix its hidden ones."""

    @property
    @abc.abstractmethod
    def is_linear(self) -> bool: ...

    @property
    @abc.abstractmethod
    def integrates(self) -> bool:
        """Whether it takes the controls' integral."""

    @abc.abstractmethod
    def final(self) -> Completed:
        """On all runs."""

    @abc.abstractmethod
    def simulated(
        self, model: Any, rows: Int[np.ndarray, "piece row"], variances: np.ndarray
    ) -> Float[np.ndarray, "start piece row coordinate"]:
        """From the first states of each piece, which have the `variances` of each start."""

    @property
    def price(self) -> float:
        """What it must gain, in the logarithm of the error."""
        return 0.0

    @property
    def is_complete(self) -> bool:
        return len(self.tested) == len(self.folds.folds)

    def test(self, model: Any) -> None:
        """On the next fold."""
        errors, steps = self.held_out_errors(model, len(self.tested))
        sums = (errors**2).sum(axis=1)
        white = np.minimum((steps**2).sum(axis=0) / 2, sums[0])
        self.tested.append(Tested(model, errors[..., :_LEADING].astype(np.float32), sums, white))

    def held_out_errors(
        self, model: Any, fold: int
    ) -> tuple[Float[np.ndarray, "start row coordinate"], Float[np.ndarray, "step coordinate"]]:
        """As shares of the runs' variation; and their changes in a step, which show the noise."""
        pieces = self.folds.folds[fold].pieces
        errors, counted = self.errors(model, pieces, self.variances, len(self.variances) > 1)
        errors = errors * self.records.basis.sizes[None, None, None]
        return errors[:, counted], np.diff(errors[0], axis=1)[counted[:, 1:] & counted[:, :-1]]

    def needs_history(self, model: Any) -> bool:
        """Whether the runs are simulated much worse from their first state than from several."""
        if self.delays < 2:
            return False
        edges, variances = self.records.edges, self.variances
        starts = list(map(Piece, edges, edges[1:]))[: len(self.folds.folds[0].pieces)]

        def squares(given: np.ndarray) -> float:
            errors, counted = self.errors(model, starts, given, True)
            return ((errors[0][counted] * self.records.basis.sizes) ** 2).sum()

        informed, alone = squares(variances), squares(np.full_like(variances, np.inf))
        return bool(alone > _MUCH_WORSE * informed + _SLIGHT * len(starts))

    @property
    def variances(self) -> Float[np.ndarray, "start known"]:
        """For the Kalman filter: all first states known, and for whole runs also only one."""
        lengths = [end - first for fold in self.folds.folds for first, end in fold.pieces]
        known = int(np.clip(np.median(lengths) // 4, 1, _MOST_KNOWN))
        variances = np.zeros((1 + (self.folds.kind != "stretches"), known))
        variances[1:] = np.inf
        return variances

    def errors(
        self, model: Any, chosen: list[Piece], variances: np.ndarray, whole: bool
    ) -> tuple[Float[np.ndarray, "start piece row coordinate"], Bool[np.ndarray, "piece row"]]:
        """Of free simulations of the chosen pieces, and which of their rows count."""
        records, every = self.records, [x.pieces for x in self.folds.folds]
        lengths = [end - first for pieces in every for first, end in pieces]
        # All folds get one shape.
        pieces = np.resize(chosen, (max(map(len, every)), 2))
        rows = pieces[:, :1] + np.arange(max(lengths))
        counted, rows = rows < pieces[:, 1:], np.minimum(rows, pieces[:, 1:] - 1)
        counted &= records.observed[rows]
        # A start from one state is most wrong at once, so then the first rows count too.
        counted[len(chosen) :] = counted[:, : 1 if whole else variances.shape[1]] = False
        errors = self.simulated(model, rows, variances) - records.states[rows][None]
        errors = np.clip(np.nan_to_num(errors, nan=_FAILED), -_FAILED, _FAILED)
        return np.broadcast_to(errors, (len(variances), *errors.shape[1:])), counted
