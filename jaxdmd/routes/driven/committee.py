"""A query's simulation: a few models stepped side by side, and blended."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from ...numerics.backend import Array, namespace
from ...utils.pytree import pytree
from .members import FilteredMember
from .recurrence import Memory, Recurrence

# A member's weight falls with this power of its squared distance from the others. One of four
# that strays then keeps a share of 0.4 %.
_STRICTNESS = 4


class Inputs(NamedTuple):
    """A query on the model's own time step."""

    point: Float[Array, " param"]
    controls: Float[Array, "step control"]
    states: Float[Array, "known coordinate"]
    # The variance of each given state, as `Recurrence.read` takes it.
    variances: Float[Array, " known"]


def blended(values: Float[Array, "member ... coordinate"], agreement: Any, sizes: Any = 1.0) -> Any:
    """A smooth mean, in which a member that strays from the others hardly counts."""
    if len(values) == 1:
        return values[0]
    xp, scaled = namespace(values), values * sizes
    distances = ((scaled[:, None] - scaled[None]) ** 2).sum(axis=(1, -1)) + len(values) * agreement
    weights = (distances.min(axis=0, keepdims=True) / distances) ** _STRICTNESS
    return (weights[..., None] * values).sum(axis=0) / xp.sum(weights, axis=0)[..., None]


@pytree
class Committee:
    members: tuple[Recurrence | FilteredMember, ...]
    sizes: Float[Array, " coordinate"]
    # The squared distance within which members count alike.
    agreement: Float[Array, ""]

    def simulate(self, inputs: Inputs, shift: Any = None) -> Float[Array, "member step coordinate"]:
        """`shift` moves each member's first history by so many of its standard deviations."""
        memories, firsts = self.start(inputs, shift)
        of_params = self.of_params(inputs.point)
        later = jax.lax.scan(
            lambda memories, control: self.advance(memories, control, of_params),
            memories,
            inputs.controls[len(inputs.states) :],
        )[1]
        return jnp.concatenate([firsts, later.swapaxes(0, 1)], axis=1)

    def of_params(self, point: Float[Array, " param"]) -> list[Any]:
        return [member.of_params(point) for member in self.members]

    def start(
        self, inputs: Inputs, shift: Any = None
    ) -> tuple[list[Memory], Float[Array, "member known coordinate"]]:
        known, memories, firsts = len(inputs.states), [], []
        for member, factors in zip(self.members, self.of_params(inputs.point), strict=True):
            memory, spread, first = member.begin(
                inputs.states, inputs.variances, inputs.controls[:known], inputs.point, factors
            )
            if shift is not None and spread.size:
                direction = _widest(jax.lax.stop_gradient(spread)).reshape(memory.history.shape)
                memory = memory._replace(history=memory.history + shift * direction)
            memories.append(memory)
            firsts.append(first)
        return memories, jnp.stack(firsts)

    def advance(
        self, memories: list[Memory], control: Float[Array, " control"], of_params: list[Any]
    ) -> tuple[list[Memory], Float[Array, "member coordinate"]]:
        parts = zip(self.members, memories, of_params, strict=True)
        found = [member.advance(memory, control, x) for member, memory, x in parts]
        return [memory for memory, _ in found], jnp.stack([state for _, state in found])

    def blend(self, values: Float[Array, "member step coordinate"]) -> Any:
        return blended(values, self.agreement, self.sizes[None, None])

    def with_learned(self, others: tuple[Any, ...]) -> "Committee":
        pairs = zip(self.members, others, strict=True)
        return dataclasses.replace(self, members=tuple(x.with_learned(own) for x, own in pairs))


def _widest(covariance: Float[Array, "n n"]) -> Float[Array, " n"]:
    """One standard deviation along the entry that varies most, with what is correlated to it."""
    index = jnp.argmax(jnp.diag(covariance))
    return covariance[index] / jnp.sqrt(covariance[index, index] + 1e-300)
