"""A model's run, a step at a time, with its error estimate. Twins and deployed models use it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Inexact, Int

from ..numerics.backend import Array, safe_sqrt, squared
from ..predictor import AbstractPredictor, Point, Scenario, State
from ..routes.driven.scenarios import MOST_STEPS
from ..uncertainty.estimate import AbstractUncertainty, summed
from ..uncertainty.report import ROUNDING
from ..utils.pytree import pytree, static
from .missing import Missing
from .model import Model
from .surrogate import Surrogate, error_terms, with_given_times

Channels = Inexact[Array, " channel"]


class Progress(NamedTuple):
    mu: Point
    time: Any
    state: State
    # What the error estimate remembers: see `AbstractUncertainty.watch`.
    watch: Any
    # Of a driven run: its first state, and whether that was given and is still the present one.
    given: Channels | None = None
    is_given: Any = None


@pytree
class SteppedModel:
    surrogate: Surrogate
    uncertainty: AbstractUncertainty | None
    # A run that `with_controls` has fixed is simulated anew for each time, like a closed form.
    scenario: Scenario | None
    missing: Missing
    # The field of each channel, and their number.
    owners: Int[Array, " channel"]
    field_count: int = static()

    @classmethod
    def of(cls, model: Model) -> "SteppedModel":
        kept = model._surrogate.decoder.kept
        # `kept` may be traced, and its values would only name the groups.
        places = None if kept is None else np.arange(len(kept))
        groups = model._labels.groups(model.channels, places)
        parts = model._surrogate, model._uncertainty, model._scenario, model._missing
        return cls(*parts, groups.owners, len(groups.names))

    @property
    def predictor(self) -> AbstractPredictor:
        return self.surrogate.predictor

    @property
    def driven(self) -> bool:
        return self.predictor.driven and self.scenario is None

    @property
    def control_count(self) -> int:
        return self.predictor.control_count if self.driven else 0

    @property
    def longest_step(self) -> float:
        """A longer one is taken for a time in another unit."""
        return MOST_STEPS * getattr(self.predictor, "time_step", np.inf)

    def time_range(self, mu: Point) -> tuple[Any, Any]:
        """A driven run may go on beyond it."""
        return self.predictor.time_range(mu, self.scenario)

    def start(self, mu: Point, time: Any, controls: Any, initial: Channels | None) -> Progress:
        predictor, time = self.predictor, jnp.asarray(time, float)
        if self.scenario is not None:
            return Progress(mu, time, None, None)
        watch = self.uncertainty and self.uncertainty.watch(predictor, mu, controls, initial)
        state = predictor.start(mu, self._held(mu, time), controls, initial)
        if not self.driven:
            return Progress(mu, time, state, watch)
        decoder = self.surrogate.decoder
        given = jnp.zeros(decoder.channels, decoder.matrix.dtype)
        if initial is not None:
            selected = initial if decoder.kept is None else initial[decoder.kept]
            given += selected.astype(given.dtype)
        progress = Progress(mu, time, state, watch, given, jnp.array(initial is not None))
        if initial is not None or self.control_count:
            return progress
        # Like any model without controls, it starts when its runs did.
        since = time - self.time_range(mu)[0]
        later = self.step(progress, jnp.maximum(since, 0), controls)
        return later._replace(time=jnp.where(since >= 0, time, jnp.nan))

    def step(self, progress: Progress, dt: Any, controls: Any) -> Progress:
        later = progress._replace(
            time=progress.time + dt, state=self.stepped(progress, dt, controls)
        )
        if self.driven:
            later = later._replace(is_given=progress.is_given & (dt == 0))
        if self.uncertainty is None or self.scenario is not None:
            return later
        parts = self.predictor, progress.watch, progress.state, dt, controls
        return later._replace(watch=self.uncertainty.watched(*parts))

    def stepped(self, progress: Progress, dt: Any, controls: Any) -> State:
        """The predictor's part of a step."""
        mu, time, state = progress[:3]
        if self.surrogate.end_slack is not None:
            dt = self._held(mu, time + dt) - self._held(mu, time)
        return None if state is None else self.predictor.step(state, dt, controls)

    def dynamic(self, progress: Progress) -> Float[Array, " dynamic"]:
        return jnp.zeros(0) if progress.state is None else self.predictor.dynamic(progress.state)

    def moved(self, progress: Progress, mu: Point, dynamic: Any) -> Progress:
        state = progress.state and self.predictor.moved(progress.state, mu, dynamic)
        return progress._replace(mu=mu, state=state)

    def restarted(self, progress: Progress) -> Progress:
        """With the estimate of a run that begins at this state."""
        if self.driven:
            progress = progress._replace(is_given=jnp.array(False))
        if self.uncertainty is None or not len(self.dynamic(progress)):
            return progress
        watch = self.uncertainty.restarted(self.predictor, progress.watch, progress.state)
        return progress._replace(watch=watch)

    def coordinates(self, progress: Progress) -> Inexact[Array, " rank"]:
        if self.scenario is None:
            return self.predictor.observe(progress.state)
        run = self.predictor.rollout(progress.mu, progress.time[None], self.scenario)
        return run.coordinates[0]

    def values(self, progress: Progress, offset: Any = 0.0) -> Channels:
        """Before any limits. `offset` is added to the coordinates."""
        surrogate, t = self.surrogate, progress.time[None]
        if self.scenario is not None:
            run = self.predictor.rollout(
                progress.mu, with_given_times(t, self.scenario), self.scenario
            )
            values = surrogate.with_given(surrogate.decoder(run.coordinates), t, self.scenario)
            offset = jnp.broadcast_to(offset, run.coordinates[0].shape)
            return values[0] + offset @ surrogate.decoder.matrix
        values = surrogate.decoder((self.coordinates(progress) + offset)[None])[0]
        given = progress.given
        return values if given is None else jnp.where(progress.is_given, given, values)

    def variance(self, progress: Progress) -> Float[Array, " channel"]:
        """The square of the error estimate."""
        mu, uncertainty, decoder = progress.mu, self.uncertainty, self.surrogate.decoder
        if uncertainty is None:
            return jnp.zeros(decoder.channels)
        t = progress.time[None]
        if self.scenario is None:
            terms = uncertainty.terms_now(self.predictor, mu, self._held(mu, t[0]), progress.watch)
            terms += self.surrogate.past_end(mu, t)
        else:
            terms = error_terms(self.surrogate, uncertainty, mu, t, self.scenario)[0]
        return summed(terms, self.coordinates(progress)[None], decoder)[0]

    def relative_error(self, mu: Point, variance: Any, values: Channels) -> Float[Array, ""]:
        """An error at one time over the training runs' variation, in the worst field. A query's
        warning, in `trust.py`, knows the whole predicted run and divides by its variation."""
        if self.uncertainty is None:
            return jnp.zeros(())
        variation = self.uncertainty.variation(self.surrogate.decoder, mu, self.owners)
        both = jnp.stack([variance, jnp.maximum(variation, squared(ROUNDING * values))], axis=1)
        errors, sizes = jax.ops.segment_sum(both, self.owners, self.field_count).T
        return safe_sqrt((errors / (sizes + 1e-300)).max())

    def covers(self, progress: Progress) -> Any:
        """Whether its time can be predicted."""
        if self.driven:
            return jnp.isfinite(progress.time)
        t = self._held(progress.mu, progress.time)[None]
        return self.predictor.rollout(progress.mu, t, self.scenario).valid[0]

    def is_guessing(self, progress: Progress) -> Any:
        if self.uncertainty is None:
            return jnp.array(False)
        if self.scenario is not None:
            # Such a run keeps no watch, so only its parameters can tell.
            return AbstractUncertainty.is_guessing(self.uncertainty, progress.mu, None)
        return self.uncertainty.is_guessing(progress.mu, progress.watch)

    def _held(self, mu: Point, time: Any) -> Any:
        """The time, or the run's end if it stays there."""
        return self.surrogate.until_end(mu, time[None])[0]
