"""How far a query's states and controls lie from those of the runs."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ...numerics.backend import Array, namespace
from ...utils.pytree import pytree, static
from .dictionary import ROOM
from .records import Records

# A reach of 1 is the edge of the runs' box. Beyond this one a query has left them.
LEFT = 1 + 2 * ROOM
# What an axis of the box measures, as a warning names it.
KINDS = (
    "the state goes",
    "control {} goes",
    "control {} changes at a rate",
    "the integral of control {} goes",
    "states and controls combine in a way",
    "the controls combine in a way",
)
# Their places in `KINDS`, which a model file stores.
_STATE, _CONTROL, _RATE, _INTEGRAL, _COMBINED, _COMBINED_CONTROLS = range(len(KINDS))
# Only coordinates with this share of the variation are watched, as smaller ones scatter widely.
_WATCHED = 0.03
# The least half-width of a combination, in units of its parts' rms: runs that follow a relation
# this closely do not need it to hold exactly.
_THINNEST = 0.3
# Controls that moved together, though, have not shown which of them acts.
_THINNEST_OF_CONTROLS = 0.05
# A control's fastest change varies more from signal to signal than its range does.
_RATE_ROOM = 2.0
# A control that was constant within each run may change by this share of its rms in a step.
_LEAST_RATE = 1e-3
# An error fades over this many correlation times of the states.
_FADING = 4.0


@pytree
class Guard:
    """A box around the runs, along each quantity and along their principal axes."""

    axes: Float[Array, "quantity axis"]
    centres: Float[Array, " axis"]
    half_widths: Float[Array, " axis"]
    # For each axis, its place in `KINDS` and its control.
    kinds: Int[Array, "axis 2"]
    # In steps.
    memory: Float[Array, ""]
    watched: int = static()

    def reaches(self, states: Any, controls: Any, past: Any = None) -> Float[Array, "step axis"]:
        """`past` holds the last of any earlier controls, and their sum."""
        along = _quantities(states[:, : self.watched], controls, past) @ self.axes
        return jnp.abs(along - self.centres[None]) / self.half_widths[None]

    def control_limits(self, count: int) -> Float[np.ndarray, "3 control"]:
        """In the runs: each control's least and greatest value, and its most change in a step."""
        centres, widths = (np.asarray(x)[self.watched :] for x in (self.centres, self.half_widths))
        centres, widths, rates = centres[:count], widths[:count], widths[count : 2 * count]
        return np.array([centres - widths, centres + widths, rates / _RATE_ROOM])

    def lasting(self, values: Float[Array, " step"]) -> Float[Array, " step"]:
        """The largest positive value so far, each fading with the runs' memory."""
        ages = jnp.arange(len(values)) / self.memory
        return jnp.exp(jax.lax.cummax(jnp.log(values + 1e-300) + ages) - ages)


def guard_of(records: Records, integral: bool) -> Guard:
    watched, count = int((records.basis.sizes >= _WATCHED).sum()), records.controls.shape[1]
    states = np.split(records.states[:, :watched], records.edges[1:-1])
    controls = np.split(records.controls, records.edges[1:-1])
    values = np.vstack(list(map(_quantities, states, controls)))
    levels = values[:, : watched + count]
    spread = levels.std(axis=0)
    principal, of_controls = _principal_axes(levels), np.zeros((watched + count, 0))
    if count > 1:
        of_controls = np.pad(_principal_axes(levels[:, watched:]), ((watched, 0), (0, 0)))
    combined = np.pad(np.hstack([principal, of_controls]), ((0, 2 * count), (0, 0)))
    of_each = (_CONTROL, _RATE, _INTEGRAL) if integral else (_CONTROL, _RATE)
    axes = np.hstack([np.eye(values.shape[1], watched + len(of_each) * count), combined])
    kinds = np.array(
        [(_STATE, 0)] * watched
        + [(kind, control) for kind in of_each for control in range(count)]
        + [(_COMBINED, 0)] * len(principal)
        + [(_COMBINED_CONTROLS, 0)] * of_controls.shape[1]
    )
    along = values @ axes
    low, high = along.min(axis=0), along.max(axis=0)
    centres, half_widths, rates = (low + high) / 2, (high - low) / 2, kinds[:, 0] == _RATE
    fastest = np.maximum(np.abs(along[:, rates]).max(axis=0), _LEAST_RATE * spread[watched:])
    centres[rates], half_widths[rates] = 0, _RATE_ROOM * fastest
    least = np.full(len(KINDS), 1e-300)
    least[_COMBINED], least[_COMBINED_CONTROLS] = _THINNEST, _THINNEST_OF_CONTROLS
    half_widths = np.maximum(half_widths, least[kinds[:, 0]])
    return Guard(axes, centres, half_widths, kinds, np.array(_memory(states)), watched)


def _principal_axes(values: Float[np.ndarray, "row quantity"]) -> np.ndarray:
    return np.linalg.eigh(np.atleast_2d(np.corrcoef(values.T)))[1] / values.std(axis=0)[:, None]


def _quantities(states: Any, controls: Any, past: Any = None) -> Float[Array, "step quantity"]:
    xp = namespace(states, controls)
    last, earlier = (controls[:1], 0.0) if past is None else past[:, None]
    rates, sums = xp.diff(controls, axis=0, prepend=last), earlier + xp.cumsum(controls, axis=0)
    return xp.concatenate([states, controls, rates, sums], axis=1)


def _memory(runs: list[np.ndarray]) -> float:
    """From the integral of the squared autocorrelation, which an oscillation does not cancel."""
    series = max(runs, key=len)[:, 0]
    power = np.abs(np.fft.rfft(series - series.mean(), 2 * len(series))) ** 2
    correlation = np.fft.irfft(power)[: len(series) // 4 + 1]
    return _FADING * max(float(correlation @ correlation / (correlation[0] ** 2 + 1e-300)), 1.0)
