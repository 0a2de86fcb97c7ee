"""The spectrum of a driven model: its small free motions about the runs' mean state."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...dmd import Dynamics
from ...dmd.dynamics import analyse
from ...dmd.stepper import Encoder, Stepper
from ...encoding.decoder import Decoder
from ...numerics.backend import Array, iterate, namespace
from .members import FilteredMember, FlowMember
from .records import on_both_scales
from .recurrence import Memory

# The amplitudes are those of this many steps of a free motion.
_STEPS = 64


def spectrum(model: Any, dmd: Any, output: Decoder, mu: Float[Array, " param"]) -> Dynamics:
    """Of a `DrivenPredictor`'s first member, whose settings `dmd` are. The motion starts one rms
    from the mean."""
    member, basis = model.committee.members[0], model.basis
    coordinates = len(basis.sizes)
    if isinstance(member, FilteredMember):
        operator, advance = _of_member(model, mu)
        # Only without hidden states does one snapshot give the member's own.
        delays = int(isinstance(member, FlowMember) and dmd.order == 1)
        directions = member.sensors.matrix if delays else np.zeros((coordinates, len(operator)))
    else:
        delays = dmd.delays or 0
        filters = (*range(dmd.filters or 0), *[len(member.filters.decays) - 1] * bool(dmd.integral))
        if not (delays or filters):
            raise ValueError("This model has no memory, and so no spectrum. Fit it with delays.")
        operator, advance = _linearised(model, mu, delays, filters)
        # Each delay's leading coordinates; a state says nothing of the filters.
        leading = np.kron(np.eye(delays), np.eye(coordinates, member.rank))
        directions = np.pad(leading, ((0, 0), (0, len(operator) - delays * member.rank)))
    xp = namespace(operator)
    operator, advance, directions = map(xp.asarray, (operator, advance, directions))
    motion = iterate(xp, lambda z: (z @ operator, z), xp.ones(len(operator)), _STEPS)
    decoder = xp.asarray(output.matrix, basis.decoder.dtype)
    whole = bool(delays) and output.kept is None and decoder.dtype.kind != "c"
    offset = (
        -xp.tile((basis.mean @ basis.encoder).real, delays) @ directions[: delays * coordinates]
    )
    encoder = Encoder(max(delays, 1), 1, None, directions, offset)
    history = xp.zeros((max(delays, 1), coordinates), decoder.dtype)
    stepper = Stepper(encoder, operator, advance, advance, motion[-1] @ operator, history)
    found = analyse(stepper, motion @ advance, model.time_step, model.origin)
    return found._decoded(decoder, xp.asarray(basis.encoder) if whole else None)


@jax.jit
def _of_member(model: Any, mu: Any) -> Any:
    member, point = model.committee.members[0], on_both_scales(model.scalings, mu[None])[0]
    return member.linearised(model.mean_control, member.of_params(point))


@jax.jit(static_argnums=(2, 3))
def _linearised(model: Any, mu: Any, delays: int, filters: tuple[int, ...]) -> Any:
    """With the memory as a row: the maps to the next memory, and to the next state."""
    member, point = model.committee.members[0], on_both_scales(model.scalings, mu[None])[0]
    rows, size = np.array(filters, int), delays * member.rank
    mean = member.opening(jnp.zeros(member.rank), model.mean_control, point)
    filtered = model.mean_filtered

    def step(change: Any) -> Any:
        history = (
            jnp.asarray(mean.history).at[:delays].add(change[:size].reshape(delays, member.rank))
        )
        moved = (
            jnp.asarray(filtered).at[rows].add(change[size:].reshape(len(rows), filtered.shape[1]))
        )
        memory = Memory(history, mean.drive._replace(filtered=moved, onset=0 * mean.drive.onset))
        of_params = member.observables.of_params(point)
        (later, drive), state = member.advance(memory, model.mean_control, of_params)
        return jnp.concatenate([later[:delays].ravel(), drive.filtered[rows].ravel()]), state

    slopes = jax.jacfwd(step)(jnp.zeros(size + len(rows) * filtered.shape[1]))
    return slopes[0].T, slopes[1].T
