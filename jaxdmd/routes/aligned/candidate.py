"""One way to fit aligned runs, and the evidence that it gives for its errors."""

import abc
import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from jaxtyping import Float, Inexact

from ...alignment import Alignment, Clock
from ...alignment.curves import Curve
from ...dmd import AbstractDMD
from ...encoding.cleaning import Cleaned
from ...rbf import RBF, Cardinal
from ...rbf.cardinal import Test
from ...rbf.design import Folds
from .predictor import ClockedPredictor

Forecaster: TypeAlias = AbstractDMD | tuple[AbstractDMD, ...]


class FieldTest(NamedTuple):
    """Of one interpolation within a field: of its runs, or of their shapes, sizes or origins."""

    columns: slice
    test: Test
    # In the field's columns; and per unit of the size, if there is one.
    residuals: Inexact[np.ndarray, "run phase own"]
    size: Curve | None = None


class HeldOut(NamedTuple):
    """Each run, predicted from those outside its fold."""

    # The interpolation that was tested.
    cardinal: Cardinal
    # The run minus that prediction, at equal phase.
    residuals: Inexact[np.ndarray, "run phase rank"]
    # The squared power function of the others at the run; infinite if they cannot do without it.
    variances: Float[np.ndarray, " run"]
    # Relative errors in physical time: over the window, and up to the last time wanted, where the
    # run's own forecast stands in for the truth.
    window: Float[np.ndarray, " run"]
    combined: Float[np.ndarray, " run"]
    fields: tuple[FieldTest, ...] = ()


@dataclasses.dataclass(frozen=True)
class Trained:
    """A predictor, the settings that made it, and the evidence for its error estimate."""

    predictor: ClockedPredictor
    rbf: RBF
    dmd: Forecaster | None
    # The variant that `Model.spectrum` uses.
    spectral: AbstractDMD | None
    cleaned: Cleaned
    alignment: Alignment
    # How much a query owes to each run, and how far it is from them.
    cardinal: Cardinal
    # The training runs at all of the clock's samples, and samples of their forecasts' errors.
    table: Inexact[np.ndarray, "run phase rank"]
    forecast_errors: Inexact[np.ndarray, "sample run phase rank"]
    backtests: Float[np.ndarray, " run"]
    held_out: Callable[[Folds], HeldOut]
    # Whether a run's error stays near it. A weighted sum of runs spreads it over the range.
    local_errors: bool = False
    # Whether the predictor knows the runs between the samples, and needs no look-up there.
    continuous: bool = False
    # If the runs' sizes are aligned, that of the field which is hardest to predict.
    size: Curve | None = None


class LaidOut(NamedTuple):
    """The training runs at a candidate's phases, with any forecasts that it has made."""

    cleaned: Cleaned
    alignment: Alignment
    table: Inexact[np.ndarray, "run phase rank"]


class AbstractCandidate(abc.ABC):
    """One way to fit the runs. Its work is done on demand, so a loser costs little."""

    @property
    @abc.abstractmethod
    def clock(self) -> Clock: ...

    @abc.abstractmethod
    def held_out(self, folds: Folds) -> HeldOut:
        """The test that every candidate gets."""

    def laid_out(self) -> LaidOut:
        """The runs that `held_out` predicts. Only candidates that differ in clock are asked."""
        trained = self.trained()
        return LaidOut(trained.cleaned, trained.alignment, trained.table)

    def lower_bounds(self) -> Iterator[float]:
        """Rough ones on its relative error, the cheapest first. A clear loser is dropped at the
        first that is too large."""
        yield from ()

    def runners_up(self) -> list[Self]:
        """Other models that its own search could hardly tell from it."""
        return []

    def refined(self) -> Self:
        """The candidate after the next, dearer search for its settings; itself after the last."""
        return self

    @abc.abstractmethod
    def trained(self) -> Trained: ...

    @property
    def predictor(self) -> ClockedPredictor:
        return self.trained().predictor
