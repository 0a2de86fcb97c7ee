"""A model's queries as functions over named vectors, ready for any form."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..model import Model
from ..model.missing import blanked, zeroed
from ..model.names import channel_identifiers, control_labels, param_labels
from ..model.stepping import Progress, SteppedModel
from ..numerics.backend import Array, as_reals, from_reals
from ..numerics.devices import without_user_mesh
from ..uncertainty.report import UNTRUSTED
from ..utils.pytree import pytree, static
from .emitter import Listing, compile_functions

Ports = dict[str, Float[Array, " _"]]


class Status(enum.IntEnum):
    """Below zero there is no answer, and all values are NaN."""

    OK = 0
    GUESS = 1
    UNTRUSTED = 2
    BAD_INPUT = -1
    PARAMETER_OUT_OF_RANGE = -2
    TIME_OUT_OF_RANGE = -3


MEANINGS = {
    Status.OK: "The answer is valid.",
    Status.GUESS: "No training run was like this one, so the answer is a guess.",
    Status.UNTRUSTED: f"The error estimate passes {100 * UNTRUSTED:.0f} % of a field's variation.",
    Status.BAD_INPUT: "An input is missing or not finite, or a step is negative or far too long.",
    Status.PARAMETER_OUT_OF_RANGE: "A parameter is outside the range of the training runs.",
    Status.TIME_OUT_OF_RANGE: "The time is outside the range that the model covers.",
}


class Program(NamedTuple):
    """The listing's functions read and write its ports:

    - `time_range`: from `params` to `range`.
    - `start`: from `params`, `time` and `controls` to `state` and `status`.
    - `start_from`, if the model takes an initial state: the same, with `initial`.
    - `step`: from `state`, `dt` and `controls` to `state`, `time` and `status`.
    - `observe`: from `state` to `values` and `status`.
    - `estimate`: from `state` to `sigma`, `relative` and `status`. `relative` is the estimate over
      the variation, in the worst field.

    `state` is all that a run must keep. A complex channel is two values, the real part first.
    """

    listing: Listing
    model: Model
    params: tuple[str, ...]
    controls: tuple[str, ...]
    channels: tuple[str, ...]
    is_complex: bool

    @property
    def takes_initial(self) -> bool:
        return "start_from" in self.listing.functions


class Form(NamedTuple):
    """A kind of file, and the most that it can hold."""

    name: str
    channels: int
    constants: int


def program_of(model: Model, form: Form) -> Program:
    if model._surrogate.predictor.factorises:
        raise ValueError(
            'A model of the route "interpolate_first" runs a DMD at each query, and plain C has no '
            "eigenvalue solver. Fit without route=, whose models are as accurate and far quicker."
        )
    if model._uncertainty is None:
        raise ValueError(
            "A model fitted under a JAX transformation has no error estimate to hand on. Fit again "
            "outside it, with the tuned settings."
        )
    stepper = SteppedModel.of(model)
    # Refuses early, before the slow translation: at least half of the arrays become constants.
    stored = sum(np.size(x) for x in jax.tree.leaves(stepper))
    _require_room(model, form, stored // 2)
    count, names = stepper.control_count, ["time_range", "start", "step", "observe", "estimate"]
    with without_user_mesh():
        queries = _Queries.of(stepper)
        functions = {x: getattr(_Queries, x) for x in names + ["start_from"] * stepper.driven}
        listing = compile_functions(queries.ports(), functions, queries)
    _require_room(model, form, len(listing.constants))
    labels = param_labels(model), control_labels(model)[:count], tuple(channel_identifiers(model))
    return Program(listing, model, *labels, queries.width == 2)


def _require_room(model: Model, form: Form, constants: int) -> None:
    if model.channels > form.channels or constants > form.constants:
        has, most = f"{model.channels:,} channels", form.channels
        if model.channels <= form.channels:
            has, most = f"at least {constants:,} numbers", form.constants
        raise ValueError(
            f"The model has {has}, and {form.name} takes at most {most:,}. Keep the channels that "
            "you need, with model.select(...) or --select, or fit with a smaller max_basis."
        )


@pytree
class _Queries:
    stepper: SteppedModel
    # The shapes and types within a `Progress`.
    layout: Any = static()

    @classmethod
    def of(cls, stepper: SteppedModel) -> "_Queries":
        stepper = jax.tree.map(np.asarray, stepper)
        inputs = stepper.surrogate.bounds[0], 0.0, np.zeros(stepper.control_count), None
        leaves, structure = jax.tree.flatten(jax.eval_shape(SteppedModel.start, stepper, *inputs))
        return cls(stepper, (structure, tuple(leaves)))

    @property
    def width(self) -> int:
        return 1 + (self.stepper.surrogate.decoder.matrix.dtype.kind == "c")

    def ports(self) -> dict[str, int]:
        stepper, channels = self.stepper, self.stepper.surrogate.decoder.channels
        initial = len(stepper.predictor.basis.mean) if stepper.driven else 0  # type: ignore[attr-defined]
        return {
            "state": len(jax.eval_shape(lambda x: self._packed(x, 0), self.layout[1])),
            "params": stepper.surrogate.bounds.shape[1],
            "controls": stepper.control_count,
            "initial": self.width * initial,
            "values": self.width * channels,
            "sigma": channels,
            "range": 2,
            **dict.fromkeys(("time", "dt", "relative", "status"), 1),
        }

    def time_range(self, ports: Ports) -> Ports:
        ends = jnp.array(self.stepper.time_range(ports["params"]), float)
        return {"range": jnp.where(self.stepper.surrogate.in_range(ports["params"]), ends, jnp.nan)}

    def start(self, ports: Ports, initial: Any = None) -> Ports:
        stepper, mu, time = self.stepper, ports["params"], ports["time"][0]
        inputs = jnp.concatenate([mu, ports["time"], ports["controls"]])
        is_bad = ~jnp.isfinite(inputs).all()
        if initial is not None:
            is_bad |= ~jnp.isfinite(as_reals(initial)).all()
        elif stepper.driven and not stepper.control_count:
            is_bad |= self._is_too_long(time - stepper.time_range(mu)[0])
        outside = ~stepper.surrogate.in_range(mu)
        fault = jnp.where(is_bad, Status.BAD_INPUT, outside * Status.PARAMETER_OUT_OF_RANGE.value)
        progress = stepper.start(mu, jnp.where(is_bad, 0, time), ports["controls"], initial)
        return self._result(progress, fault)

    def start_from(self, ports: Ports) -> Ports:
        initial = from_reals(ports["initial"], self.width == 2)
        return self.start(ports, zeroed(initial, self.stepper.predictor.basis.missing))  # type: ignore[attr-defined]

    def step(self, ports: Ports) -> Ports:
        (progress, status), dt = self._unpacked(ports["state"]), ports["dt"][0]
        is_bad = ~(jnp.isfinite(ports["controls"]).all() & (dt >= 0)) | self._is_too_long(dt)
        fault = jnp.where(status < 0, status, is_bad * Status.BAD_INPUT.value)
        progress = self.stepper.step(progress, jnp.where(fault < 0, 0, dt), ports["controls"])
        return self._result(progress, fault) | {"time": progress.time[None]}

    def observe(self, ports: Ports) -> Ports:
        stepper, (progress, status) = self.stepper, self._unpacked(ports["state"])
        values = stepper.surrogate.limited(stepper.values(progress)[None])[0]
        values = as_reals(blanked(values, stepper.missing)).astype(float)
        return {"values": jnp.where(status < 0, jnp.nan, values), "status": status[None]}

    def estimate(self, ports: Ports) -> Ports:
        stepper, (progress, status) = self.stepper, self._unpacked(ports["state"])
        variance = stepper.variance(progress)
        sigma = blanked(stepper.surrogate.sigma(variance[None])[0], stepper.missing)
        relative = stepper.relative_error(progress.mu, variance, stepper.values(progress))
        status = jnp.where((status == 0) & ~(relative <= UNTRUSTED), Status.UNTRUSTED, status)
        sigma, relative = (jnp.where(status < 0, jnp.nan, x) for x in (sigma, relative[None]))
        return {"sigma": sigma, "relative": relative, "status": status[None]}

    def _is_too_long(self, dt: Any) -> Any:
        return ~(dt < self.stepper.longest_step)

    def _result(self, progress: Progress, fault: Any) -> Ports:
        """A fault lasts until the next start."""
        answered = self.stepper.is_guessing(progress) * Status.GUESS.value
        status = jnp.where(self.stepper.covers(progress), answered, Status.TIME_OUT_OF_RANGE)
        status = jnp.where(fault < 0, fault, status).astype(float)
        return {"state": self._packed(progress, status), "status": status[None]}

    def _packed(self, progress: Progress, status: Any) -> Float[Array, " state"]:
        """The status comes first, plus 1, so that a run of zeros counts as a bad input."""
        parts = [status + 1.0, *jax.tree.leaves(progress)]
        return jnp.concatenate([as_reals(jnp.ravel(x)).astype(float) for x in parts])

    def _unpacked(self, state: Float[Array, " state"]) -> tuple[Progress, Any]:
        first = 1

        def part(leaf: Any) -> Any:
            nonlocal first
            is_complex = leaf.dtype.kind == "c"
            values = state[first : (first := first + leaf.size * (1 + is_complex))]
            return from_reals(values, is_complex).reshape(leaf.shape).astype(leaf.dtype)

        return jax.tree.unflatten(self.layout[0], map(part, self.layout[1])), state[0] - 1
