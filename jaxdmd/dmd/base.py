"""What all DMD variants share: their options, and the regression in feature space."""

import dataclasses
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Complex, Inexact

from ..numerics.backend import Array, as_inexact, namespace
from ..utils.checks import Unsuitable, is_traced, require_positive, require_x64, whole_number
from ..utils.pytree import Module
from .dynamics import Dynamics, analyse
from .regression import Moments, decomposed, moments_of, solved
from .stability import growth_limit, stabilized
from .stepper import Encoder, Stepper, embed
from .subspace import Decomposition


class Lifted(NamedTuple):
    """A run in a variant's dictionary. `values` is `lift(stacked states) @ whitening`."""

    values: Inexact[Array, "time lifted"]
    lift: Any = None
    whitening: Any = None


class Factored(NamedTuple):
    """The part of a fit that does not depend on the rank, so that a search can reuse it."""

    states: Inexact[Array, "time channel"]
    lifted: Lifted
    centre: Inexact[Array, " lifted"]
    decomposition: Decomposition


class Regression(NamedTuple):
    """The normal equations of a run at one rank, and the way to their features."""

    states: Inexact[Array, "time channel"]
    encoder: Encoder
    moments: Moments

    def truncated(self, rank: int, affine: bool) -> "Regression":
        """At a lower rank. The constant feature of an affine model stays last."""
        own = np.append(np.arange(rank), np.full(int(affine), -1))
        used, gram, shifted, current, following, last = (part[own] for part in self.moments)
        moments = Moments(used, gram[:, own], shifted[:, own], current, following, last)
        directions, offset = self.encoder.directions[:, own], self.encoder.offset[own]
        encoder = dataclasses.replace(self.encoder, directions=directions, offset=offset)
        return Regression(self.states, encoder, moments)


def _rank(value: Any) -> int | None:
    return None if value is None else whole_number("rank", value)


def _share(value: Any) -> float | None:
    return None if value is None else float(value)


class AbstractDMD(Module):
    """The options of every variant.

    Args:
        rank: keep at most this many singular vectors; never more than the data has.
        tolerance: the share of the singular value sum that may be dropped. With neither,
            `jaxdmd.fit` chooses the rank by backtest, and `fit` here keeps all.
        delays: how many snapshots make one state; more than 1 for scalar series and standing
            waves.
        lag: the steps between those snapshots.
        skip: the share of the run to ignore at its start, as a transient.
        affine: add a constant to the model, with eigenvalue 1, on top of the rank.
        stabilize: pull eigenvalues back to the unit circle, unless the run itself grows.
    """

    rank: int | None = eqx.field(static=True, default=None, converter=_rank)
    _: dataclasses.KW_ONLY
    tolerance: float | None = eqx.field(static=True, default=None, converter=_share)
    delays: int = eqx.field(static=True, default=1, converter=lambda n: whole_number("delays", n))
    lag: int = eqx.field(static=True, default=1, converter=lambda n: whole_number("lag", n))
    skip: float = eqx.field(static=True, default=0.0, converter=float)
    affine: bool = eqx.field(static=True, default=False, converter=bool)
    stabilize: bool = eqx.field(static=True, default=False, converter=bool)
    # Whether the next state is regressed on the features, and whether a Gram matrix factors them.
    _exact: ClassVar[bool] = False
    _by_gram: ClassVar[bool] = False

    def __check_init__(self) -> None:
        for name, share in (("tolerance", self.tolerance), ("skip", self.skip)):
            if share is not None and not 0 <= share < 1:
                raise ValueError(f"{name} is a share, at least 0 and below 1, but is {share}.")

    def fit(self, states: ArrayLike, dt: ArrayLike = 1.0) -> Dynamics:
        """Decompose one run, `(time, channel)` or a scalar series, sampled every `dt` from 0."""
        require_x64()
        require_positive("dt", dt)
        run = as_inexact(namespace(states), states)
        run = run[:, None] if run.ndim == 1 else run
        if run.ndim != 2 or run.shape[1] == 0 or np.ndim(dt) != 0:
            raise ValueError(
                f"states has shape {run.shape} and dt {np.shape(dt)}. Give one run as "
                "(time, channel) and one time step; for several runs use jaxdmd.fit."
            )
        if not is_traced(run) and not np.isfinite(run).all():
            time, channel = np.argwhere(~np.isfinite(run))[0]
            raise ValueError(
                f"states holds NaN or infinity at time index {time}, channel {channel}. "
                "Fill the gap, or cut the run before it."
            )
        return self._analyse(run, dt, 0.0)

    def _analyse(self, run: Inexact[Array, "time channel"], dt: Any, start: Any) -> Dynamics:
        factored = self._factor(run)
        skipped = len(run) - len(factored.states)
        return analyse(self._stepper(factored), factored.states, dt, start + skipped * dt)

    def _lift(self, stacked: Inexact[Array, "time stacked"]) -> Lifted:
        return Lifted(stacked)

    def _in_coordinates(self, decoder: Inexact[Array, "reduced channel"]) -> Self:
        """This variant for states that are coordinates in a basis."""
        return self

    def _least_snapshots(self) -> int:
        return int(np.ceil(((self.delays - 1) * self.lag + 2) / (1 - self.skip)))

    def _factor(self, run: Inexact[Array, "time channel"]) -> Factored:
        if len(run) < self._least_snapshots():
            raise Unsuitable(
                f"Too few snapshots: there are {len(run)}, and delays={self.delays}, "
                f"lag={self.lag}, skip={self.skip} need {self._least_snapshots()}. "
                "Give a longer run, or lower these."
            )
        states = self._after_skip(namespace(self, run).asarray(run))
        lifted = self._lift(embed(states, self.delays, self.lag))
        found = decomposed(lifted.values, self.affine, self._by_gram)
        return Factored(states, lifted, *found)

    def _after_skip(self, run: Inexact[Array, "time channel"]) -> Inexact[Array, "later channel"]:
        return run[int(self.skip * len(run)) :]

    def _history(self, states: Inexact[Array, "time channel"]) -> Inexact[Array, "back channel"]:
        return states[::-1][: (self.delays - 1) * self.lag + 1]

    def _regression(self, factored: Factored, tolerance: float | None) -> Regression:
        states, (values, lift, whitening), centre, decomposition = factored
        leading = decomposition.leading(self.rank, tolerance)
        features, moments = moments_of(values, states[-len(values) :], centre, leading, self.affine)
        directions = features.directions if whitening is None else whitening @ features.directions
        encoder = Encoder(self.delays, self.lag, lift, directions, features.offset)
        return Regression(states, encoder, moments)

    def _stepper(self, factored: Factored) -> Stepper:
        return self._solve(self._regression(factored, self.tolerance))

    def _solve(self, regression: Regression) -> Stepper:
        states, encoder, moments = regression
        operator, readout, advance = solved(moments)
        if self.stabilize:
            operator = stabilized(operator, growth_limit(states))
        relift = getattr(self, "relift", False)
        advance = advance if self._exact or relift else operator @ readout
        history = self._history(states)
        return Stepper(encoder, operator, readout, advance, moments.last, history, relift)

    def _eigenvalues(self, regression: Regression) -> Complex[np.ndarray, " mode"]:
        return np.linalg.eigvals(self._solve(regression).operator)

    def _forecast_from(self, regression: Regression, steps: int) -> Inexact[Array, "steps channel"]:
        return self._solve(regression).forecast(steps)

    def _forecast(
        self, run: Inexact[Array, "time channel"], steps: int
    ) -> Inexact[Array, "steps channel"]:
        return self._stepper(self._factor(run)).forecast(steps)

    def __repr__(self) -> str:
        given = (
            f"{field.name}={_shown(value)}"
            for field in dataclasses.fields(self)
            if field.repr and not _is_default(value := getattr(self, field.name), field.default)
        )
        return f"{type(self).__name__}({', '.join(given)})"


def _is_default(value: Any, default: Any) -> bool:
    return type(value) is type(default) and value == default


def _shown(value: Any) -> str:
    number = isinstance(value, float) or getattr(value, "shape", None) == ()
    return f"{float(value):.4g}" if number and not is_traced(value) else repr(value)
