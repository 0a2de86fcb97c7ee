"""What every route provides. The judge, `Model` and the model file see nothing else of it.

A route has two halves. `AbstractRoute` trains on the runs, and offers candidates to the judge.
The winner becomes an `AbstractPredictor`, a pytree that gives reduced coordinates at `(mu, t)`.
"""

import abc
import dataclasses
from collections.abc import Callable, Iterator
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from jaxtyping import Float, Inexact

from ..alignment import Alignment, Clock
from ..dmd import AbstractDMD
from ..encoding.cleaning import Cleaned
from ..numerics.backend import Array
from ..rbf import RBF, Cardinal
from ..rbf.design import Folds

Forecaster: TypeAlias = AbstractDMD | tuple[AbstractDMD, ...]


class Unsuitable(ValueError):
    """A route cannot serve the data. The message says why, as the end of a sentence."""


class AbstractPredictor(abc.ABC):
    """A frozen dataclass and pytree. The model file stores its fields, under the route's name."""

    route: ClassVar[str]
    # The fewest points that a sweep should take at once on a CPU.
    least_batch: ClassVar[int] = 1
    clock: Clock

    @abc.abstractmethod
    def coordinates(
        self, mu: Float[Array, " param"], t: Float[Array, " time"]
    ) -> Inexact[Array, "time rank"]:
        """The run in the basis, at times that the clock covers. It works under `jit`, `vmap` and
        `grad`, and in NumPy where nothing is traced."""

    def guarded(
        self, mu: Float[Array, " param"], t: Float[Array, " time"]
    ) -> tuple[Inexact[Array, "time rank"], Inexact[Array, "time rank"] | None]:
        """The coordinates, and if the route can leave its data, their error once it has."""
        return self.coordinates(mu, t), None

    @abc.abstractmethod
    def working_values(self, times: int) -> int:
        """About how many numbers one query holds at once."""

    @abc.abstractmethod
    def mean_squares(self) -> Float[Array, " rank"]:
        """The typical square of each coordinate."""

    def decoded(self, decoder: Inexact[Array, "rank channel"]) -> Self | None:
        """The predictor of `coordinates @ decoder`, if the route can fold that product in."""
        return None


class HeldOut(NamedTuple):
    """Each run, predicted from those outside its fold."""

    # The interpolation that was tested, and the squared norm of each run's row of errors in it.
    cardinal: Cardinal
    gains: Float[np.ndarray, " run"]
    # The run minus that prediction, at equal phase.
    residuals: Inexact[np.ndarray, "run phase rank"]
    # The squared power function of the others at the run; infinite if they cannot do without it.
    variances: Float[np.ndarray, " run"]
    # Relative errors in physical time: over the window, and up to the last time wanted, where the
    # run's own forecast stands in for the truth.
    window: Float[np.ndarray, " run"]
    combined: Float[np.ndarray, " run"]


@dataclasses.dataclass(frozen=True)
class Trained:
    """A predictor, the settings that made it, and the evidence for its error estimate."""

    predictor: AbstractPredictor
    rbf: RBF
    dmd: Forecaster
    # The variant that `Model.spectrum` uses.
    spectral: AbstractDMD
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

    def hopes(self) -> Iterator[float]:
        """Hopeful guesses at its relative error, the cheapest first. A clear loser is dropped at
        the first that is too large."""
        yield from ()

    def refined(self) -> Self:
        """The candidate after the next, dearer search for its settings; itself after the last."""
        return self

    @abc.abstractmethod
    def trained(self) -> Trained: ...

    @property
    def predictor(self) -> AbstractPredictor:
        return self.trained().predictor


@dataclasses.dataclass(frozen=True)
class AbstractRoute(abc.ABC):
    """A way from cleaned runs to a prediction at any parameter, with the settings of `fit`."""

    predictor: ClassVar[type[AbstractPredictor]]
    # Whether it can use a clock that starts before a run does, and several variants at once.
    backcasts: ClassVar[bool] = False
    takes_committee: ClassVar[bool] = False
    # Whether it can use samples that are not even in time: a warped clock, or a graded grid.
    warps: ClassVar[bool] = False
    # Whether it takes part when no route is given.
    contends: ClassVar[bool] = True

    rbf: RBF | None
    dmd: Forecaster | None
    progress: bool | None

    @abc.abstractmethod
    def candidates(self, cleaned: Cleaned, alignments: list[Alignment]) -> list[AbstractCandidate]:
        """The simplest first. This, or a candidate's work, may raise `Unsuitable`."""

    @abc.abstractmethod
    def train(
        self, cleaned: Cleaned, alignment: Alignment, rbf: RBF, dmd: AbstractDMD
    ) -> AbstractPredictor:
        """With nothing to choose or to validate, so that the settings may be traced."""
