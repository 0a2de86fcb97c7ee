"""The twin as a user sees it: its arguments checked, and each method compiled once."""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float, Inexact

from ..data.labels import Labels
from ..model import Model
from ..model.arguments import Point, check_outside, check_ranges
from ..model.missing import blanked
from ..model.stepping import SteppedModel
from ..numerics.devices import together
from ..utils.checks import as_real, is_traced, require_x64
from ..utils.pytree import Module
from ..utils.warnings import ExtrapolationWarning, warn
from .directions import directions_of
from .inputs import (
    are_sound,
    as_double,
    checked_controls,
    checked_initial,
    checked_reading,
)
from .tracking import Belief, Tracker

Named = ArrayLike | Mapping[str, ArrayLike]


class Twin(Module):
    """A model that is stepped beside its system, and corrected by that system's sensors.

    It is immutable: `step` and `update` return a new twin. It starts at the model's first time.
    Under a JAX transformation, an input that would raise an error makes all its answers NaN.

    Args:
        model: any that has time.
        mu: its parameters. Left out, `update` learns them, within `model.bounds`.
        controls: for a driven model, those at the start, `(k,)`.
        initial: for a driven model, the state at the start, `(n,)`. Left out, it is the training
            runs' own start.
    """

    _tracker: Tracker
    _belief: Belief
    _labels: Labels = eqx.field(static=True)
    _control_names: tuple[str, ...] | None = eqx.field(static=True)

    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other

    def __init__(
        self,
        model: Model,
        mu: Point | None = None,
        *,
        controls: Named | None = None,
        initial: Named | None = None,
    ) -> None:
        require_x64()
        if not isinstance(model, Model):
            raise TypeError(f"model is a {type(model).__name__}. Give one from jaxdmd.fit or load.")
        if model.steady:
            raise ValueError("A steady model has no time to step. Use jaxdmd.calibrate with it.")
        stepper, learns = SteppedModel.of(model), mu is None and bool(model.params.shape[1])
        point = None if learns else as_double(model._point(mu).reshape(-1))
        if point is not None and not is_traced(point, stepper) and not model.in_range(point):
            check_outside(stepper.surrogate, np.asarray(point)[None])
        if learns:
            # Its end is as uncertain as its parameters, so it is held there, as in a study.
            stepper = dataclasses.replace(stepper, surrogate=stepper.surrogate.held_at_end())
        self._labels, self._control_names = model._labels, model.control_names
        if initial is not None:
            initial = checked_initial(stepper, self._labels, initial)
        controls = checked_controls(stepper, self._control_names, controls)
        parts = together(stepper, model.params, point, controls, initial)
        self._tracker, self._belief = _start(*parts, learns)

    @property
    def time(self) -> Float[jax.Array, ""]:
        """The present time."""
        return self._belief.progress.time

    @property
    def params(self) -> Float[jax.Array, " param"]:
        """Those that were given, or the present estimate."""
        return jnp.asarray(self._belief.progress.mu)

    @property
    def param_sigma(self) -> Float[jax.Array, " param"]:
        """One standard deviation of `params`."""
        return _param_sigma(*self._single())

    @property
    def states(self) -> Inexact[jax.Array, " channel"]:
        """All channels, now."""
        return _states(*self._single())

    @property
    def sigma(self) -> Float[jax.Array, " channel"]:
        """One standard deviation of the error of `states`."""
        if self._tracker.stepper.uncertainty is None:
            raise ValueError(
                "A model fitted under a JAX transformation has no error estimate. Fit again "
                "outside it, with the tuned settings."
            )
        return _sigma(*self._single())

    def step(self, dt: ArrayLike, controls: Named | None = None) -> "Twin":
        """The twin `dt` later. The controls are those at the step's end, and linear on the way."""
        stepper, dt = self._tracker.stepper, as_double(as_real("dt", dt))
        if dt.shape or not (is_traced(dt) or 0 <= dt < stepper.longest_step):
            raise ValueError(
                f"dt is {dt}. Give one number from 0 on, in the unit of the runs' times. For many "
                "steps, use a loop or jax.lax.scan."
            )
        belief, flags = _step(
            *self._single(), dt, checked_controls(stepper, self._control_names, controls)
        )
        if not is_traced(flags):
            covered, begins_to_guess = np.asarray(flags)
            if not covered and np.isfinite(self.time):
                point, t = np.asarray(self.params)[None], np.asarray(self.time + dt)[None]
                check_ranges(stepper.surrogate, np.array([False, True]), point, t, stepper.scenario)
            if begins_to_guess:
                warn(
                    f"From t = {float(belief.progress.time):g} on, the twin's controls or state "
                    "are unlike those of any run, so it guesses. See its sigma, and add such runs.",
                    ExtrapolationWarning,
                )
        return self._with(belief)

    def update(self, observed: Named, noise: Named) -> "Twin":
        """The twin corrected by a measurement, made now.

        Args:
            observed: `(n,)`, with NaN where there is no sensor; or some channels or fields by name.
            noise: one standard deviation of the sensors' error: a number, or like `observed`.
        """
        reading = checked_reading(self._tracker.stepper, self._labels, observed, noise)
        return self._with(_update(*self._single(), *reading))

    def __repr__(self) -> str:
        if is_traced(self) or self.time.ndim:
            return "Twin(traced)" if is_traced(self) else f"Twin(batch of {len(self.time)})"
        params = f", params {np.asarray(self.params).tolist()}" * bool(self.params.size)
        return f"Twin(time {float(self.time):g}{params}{', learned' * self._tracker.learns})"

    def _single(self) -> tuple[Tracker, Belief]:
        if self.time.ndim:
            raise ValueError("This is a batch of twins. Call it under jax.vmap, which made it.")
        return self._tracker, self._belief

    def _with(self, belief: Belief) -> "Twin":
        twin = copy.copy(self)
        object.__setattr__(twin, "_belief", belief)
        return twin


def _spoiled_unless(is_sound: Any, belief: Belief) -> Belief:
    """A time of NaN marks a twin that got a bad input."""
    time = jnp.where(is_sound, belief.progress.time, jnp.nan)
    return belief._replace(progress=belief.progress._replace(time=time))


def _answer(tracker: Tracker, belief: Belief, values: Any) -> Any:
    valid = tracker.stepper.covers(belief.progress)
    return blanked(
        values * jnp.where(valid, 1, jnp.nan).astype(values.dtype), tracker.stepper.missing
    )


@jax.jit(static_argnums=5)
def _start(
    stepper: SteppedModel, params: Any, mu: Any, controls: Any, initial: Any, learns: bool
) -> tuple[Tracker, Belief]:
    tracker = Tracker(stepper, directions_of(stepper, params), learns)
    belief = tracker.start(mu, controls, initial)
    # Drops weak types, or the second step would be compiled anew.
    return tracker, jax.tree.map(lambda x: x.astype(x.dtype), belief)


@jax.jit
def _step(tracker: Tracker, belief: Belief, dt: Any, controls: Any) -> tuple[Belief, Any]:
    stepper = tracker.stepper
    is_sound = (dt >= 0) & (dt < stepper.longest_step) & jnp.isfinite(controls).all()
    later = _spoiled_unless(is_sound, tracker.step(belief, jnp.where(is_sound, dt, 0), controls))
    begins_to_guess = stepper.is_guessing(later.progress) & ~stepper.is_guessing(belief.progress)
    return later, jnp.array([stepper.covers(later.progress), begins_to_guess])


@jax.jit
def _update(tracker: Tracker, belief: Belief, observed: Any, noise: Any) -> Belief:
    return _spoiled_unless(are_sound(observed, noise), tracker.update(belief, observed, noise))


@jax.jit
def _states(tracker: Tracker, belief: Belief) -> Any:
    return _answer(tracker, belief, tracker.states(belief))


@jax.jit
def _sigma(tracker: Tracker, belief: Belief) -> Any:
    sigma = tracker.stepper.surrogate.sigma(tracker.variance(belief)[None])[0]
    return _answer(tracker, belief, sigma)


_param_sigma = jax.jit(Tracker.param_sigma)
