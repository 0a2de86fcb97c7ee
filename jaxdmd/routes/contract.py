"""What every route provides for a fit. A query's half is `AbstractPredictor`."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float

from ..alignment import Alignment, align
from ..data.labels import Labels
from ..data.snapshots import Snapshots
from ..dmd import AbstractDMD
from ..encoding.basis import Reduced, reduce
from ..encoding.cleaning import Cleaned, clean
from ..encoding.decoder import Decoder
from ..encoding.transport import Framed
from ..identification.settings import GeneratorDMD
from ..numerics.devices import without_user_mesh
from ..predictor import AbstractPredictor
from ..rbf import RBF
from ..uncertainty.estimate import AbstractUncertainty
from ..uncertainty.report import Validation
from ..utils.caching import cached_property
from ..utils.checks import Unsuitable
from ..utils.stopwatch import stage

# A backtest needs one snapshot to predict, and two steps to learn from.
LEAST_SNAPSHOTS = 4


class RouteUnsuitable(Unsuitable):
    """A route cannot serve the runs. The message says why, as the end of a sentence."""


@dataclasses.dataclass(frozen=True)
class Settings:
    """The arguments of `fit`. What is None is left to validation."""

    rbf: RBF | None = None
    dmd: Any = None
    clock: str | None = None
    transport: bool | None = None
    denoise: bool = True
    basis_tolerance: float = 1e-9
    max_basis: int = 256
    progress: bool | None = None


@dataclasses.dataclass(frozen=True)
class Problem:
    """The runs that the routes compete on, with the work that they can share."""

    data: Snapshots
    reduced: Reduced
    until: Float[np.ndarray, " run"]
    settings: Settings
    # Of the first route: whether a clock may start before a run, and be uneven in time.
    backcasts: bool = False
    warps: bool = False
    # If the routes are to see the runs in moving frames.
    framed: Framed | None = None

    @property
    def labels(self) -> Labels:
        """Of the columns that the routes see."""
        return Labels.of(self.data) if self.framed is None else self.framed.labels

    @cached_property
    def cleaned(self) -> Cleaned:
        data, reduced, settings = self.data, self.reduced, self.settings
        if (framed := self.framed) is not None:
            limits = settings.basis_tolerance, settings.max_basis
            with without_user_mesh():
                reduced = reduce(framed.data, False, *limits, settings.progress, screened=True)
                data, reduced = framed.data, framed.rescaled(reduced)
        return clean(data, reduced, settings.denoise, self.warps, self.labels)

    @cached_property
    def alignments(self) -> list[Alignment]:
        # Telling two estimated clocks apart takes validation. A traced fit has none, and the
        # same settings must give the same model when they are not traced.
        runs, rbf, dmd, clock = (
            self.cleaned.runs,
            self.settings.rbf,
            self.settings.dmd,
            self.settings.clock,
        )
        given = rbf is not None and isinstance(dmd, AbstractDMD) and clock is not None
        options = {"rivals": not given, "may_backcast": self.backcasts, "may_warp": self.warps}
        with stage("Clocks"):
            return align(runs, self.until, clock, **options)


class Fitted(NamedTuple):
    """All that a route gives to a model."""

    predictor: AbstractPredictor
    decoder: Decoder
    # The settings that were given or chosen, and the variant that `Model.spectrum` uses.
    rbf: RBF | None
    dmd: Any
    spectral: Any
    # None under a JAX transformation.
    uncertainty: AbstractUncertainty | None = None
    validation: Validation | None = None
    # As in `Surrogate`.
    end_slack: float | None = None


class Entry(NamedTuple):
    """A route's best model. Only the winner's is finished, and gives its warnings."""

    # The relative error at a new parameter.
    expected: float
    finish: Callable[[], Fitted]
    # The share of the range of times over which its error stays small.
    trusted: Callable[[], float] = lambda: 1.0


@dataclasses.dataclass(frozen=True)
class AbstractRoute(abc.ABC):
    """A way from runs to a predictor."""

    # The model file stores the predictor's fields in a node of this name.
    name: ClassVar[str]
    predictor: ClassVar[type[AbstractPredictor]]
    # Further classes for the file, such as its uncertainty, by the names of their nodes.
    parts: ClassVar[dict[str, type]] = {}
    # Whether it takes part when no route is given.
    contends: ClassVar[bool] = True
    # As in `Problem`.
    backcasts: ClassVar[bool] = False
    warps: ClassVar[bool] = False
    serves_steady_runs: ClassVar[bool] = False

    settings: Settings

    @classmethod
    def serves(cls, data: Snapshots) -> bool:
        return cls.serves_steady_runs if data.steady else cls.predictor.driven == data._is_driven

    @classmethod
    def takes(cls, dmd: Any) -> bool:
        """Whether a `dmd` that was given is meant for it. `checked` refuses a wrong one."""
        return not isinstance(dmd, GeneratorDMD)

    @classmethod
    def checked(cls, data: Snapshots, settings: Settings) -> Settings:
        """The settings in the route's own terms, or an error. No states are read."""
        require_length(data, LEAST_SNAPSHOTS)
        return dataclasses.replace(settings, transport=False)

    @abc.abstractmethod
    def enter(self, problem: Problem, bar: float) -> Entry:
        """It may raise `Unsuitable`, also once its error cannot get below `bar`."""

    def traced(self, problem: Problem) -> Fitted:
        """With nothing to choose or to validate, so that the settings may be traced."""
        raise RouteUnsuitable("it needs validation, which a JAX transformation does not allow")


def require_length(data: Snapshots, least: int) -> None:
    for run in range(len(data)):
        if (length := len(data.run_times(run))) < least:
            raise ValueError(
                f"Too few snapshots: {data._describe_run(run)} has {length}, and at least {least} "
                "are needed. Save more times, or leave the run out."
            )
