"""DMD on a user's dictionary of observables."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Inexact

from ..numerics.backend import Array, as_inexact, namespace
from ..utils.checks import Unsuitable
from ..utils.pytree import pytree, static
from .base import AbstractDMD, Lifted


@pytree
class _Dictionary:
    function: Callable[[Any], Any] = static()
    delays: int = static()
    decoder: Inexact[Array, "reduced channel"] | None

    def __call__(self, stacked: Inexact[Array, "time stacked"]) -> Inexact[Array, "time lifted"]:
        states = stacked.reshape(len(stacked) * self.delays, -1)
        states = states if self.decoder is None else states @ self.decoder
        values = jax.vmap(lambda state: jnp.ravel(jnp.asarray(self.function(state))))(states)
        return as_inexact(namespace(values), values).reshape(len(stacked), -1)


class ExtendedDMD(AbstractDMD):
    """Koopman approximation `K = pinv(Psi0) Psi1` on a dictionary (Williams et al., 2015).

    Args:
        dictionary: maps one physical state `(n,)` to its observables `(M,)`, using `jax.numpy`.
        relift: forecast by evaluating the dictionary on each predicted state, instead of by
            powers of `K`.

    The other options are those of `AbstractDMD`. A model with this variant cannot be saved.
    """

    dictionary: Callable[[Any], Any] = eqx.field(static=True, kw_only=True)
    relift: bool = eqx.field(static=True, default=False, kw_only=True, converter=bool)
    _decoder: Any = eqx.field(default=None, kw_only=True, repr=False)

    def __check_init__(self) -> None:
        if not callable(self.dictionary):
            raise ValueError(
                "dictionary must be one function from a state to all its observables, such as "
                "lambda x: jnp.concatenate([x, x**2])."
            )

    def _in_coordinates(self, decoder: Inexact[Array, "reduced channel"]) -> Self:
        return dataclasses.replace(self, _decoder=decoder)

    def _lift(self, stacked: Inexact[Array, "time stacked"]) -> Lifted:
        lift = _Dictionary(self.dictionary, self.delays, self._decoder)
        values = lift(stacked)
        if namespace(values) is np and not np.isfinite(values).all():
            raise Unsuitable(
                f"The dictionary gives NaN or infinity at snapshot "
                f"{np.argwhere(~np.isfinite(values))[0, 0]}. Make it finite on all states."
            )
        return Lifted(values, lift)
