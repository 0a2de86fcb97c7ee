"""What a DMD gives back: the spectrum of one run, and its continuation."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike, Complex, Float, Inexact

from ..numerics.backend import Array, as_inexact, frozen, namespace, safe_sqrt, squared
from ..utils.checks import whole_number
from .exponentials import logarithm, peak_steps, pseudo_inverse, waves
from .stability import inverse_of_eigenvectors
from .stepper import Stepper


class Dynamics(eqx.Module):
    """The run as `sum_k amplitudes[k] modes[:, k] exp(rates[k] (t - start))`, strongest first.

    Attributes:
        eigenvalues: of the map over one step `dt`. Under a JAX transformation, those beyond the
            data's rank are zero instead of absent.
        modes: one column of unit length an eigenvalue.
        amplitudes: fitted to the whole run, so a zero initial state does no harm.
        dt, start: the step, and the time of the first snapshot that was fitted.
    """

    eigenvalues: Complex[Array, " mode"]
    modes: Complex[Array, "channel mode"]
    amplitudes: Complex[Array, " mode"]
    dt: Any
    start: Any
    _eigenvectors: Complex[Array, "rank mode"]
    _stepper: Stepper
    # Set where the run was fitted in reduced coordinates.
    _decoder: Inexact[Array, "reduced channel"] | None = None
    _encoder: Inexact[Array, "channel reduced"] | None = None

    @property
    def rates(self) -> Complex[Array, " mode"]:
        """Continuous-time eigenvalues: growth rate plus `1j` times angular frequency."""
        return logarithm(self.eigenvalues) / self.dt

    @property
    def frequencies(self) -> Float[Array, " mode"]:
        """Cycles per unit of time."""
        return self.rates.imag / (2 * np.pi)

    def reconstruct(self, t: ArrayLike) -> Inexact[Array, "time channel"]:
        """The sum over the modes at the times `t`."""
        xp = namespace(self, t)
        elapsed = xp.atleast_1d(as_inexact(xp, t)) - self.start
        # In logarithms, as a tiny amplitude may meet a huge exponential.
        absent = self.amplitudes == 0
        exponents = xp.log(xp.where(absent, 1.0, self.amplitudes))[None] + xp.outer(
            elapsed, xp.where(absent, 0.0, self.rates)
        )
        states = (xp.exp(exponents) * ~absent[None]) @ self.modes.T
        return states if self._stepper.history.dtype.kind == "c" else states.real

    def forecast(self, steps: int) -> Inexact[Array, "steps channel"]:
        """The next `steps` snapshots, continued from the last one."""
        states = self._stepper.forecast(whole_number("steps", steps))
        return states if self._decoder is None else states @ self._decoder

    def eigenfunctions(self, states: ArrayLike) -> Complex[Array, "time mode"]:
        """Koopman eigenfunctions at `states`, scaled so that `modes` sum them to the state.

        With delays, the rows are consecutive snapshots, and the first few serve as history only.
        They are not available after `Model.select`.
        """
        xp = namespace(self, states)
        rows = xp.atleast_2d(as_inexact(xp, states))
        back, channels = len(self._stepper.history), len(self.modes)
        if rows.ndim != 2 or rows.shape[1] != channels or len(rows) < back:
            raise ValueError(
                f"states has shape {rows.shape}. Give {back} or more rows of {channels} channels."
            )
        if self._decoder is not None and self._encoder is None:
            raise ValueError("Eigenfunctions need all channels: call spectrum before select.")
        rows = rows if self._encoder is None else rows @ self._encoder
        return self._stepper.encoder(rows) @ self._eigenvectors

    def _decoded(self, decoder: Any, encoder: Any) -> "Dynamics":
        modes, lengths = _unit_columns(decoder.T @ self.modes)
        return dataclasses.replace(
            self,
            modes=modes,
            amplitudes=self.amplitudes * lengths,
            _eigenvectors=self._eigenvectors * lengths[None],
            _decoder=decoder,
            _encoder=encoder,
        )


def _unit_columns(columns: Any) -> tuple[Any, Any]:
    lengths = safe_sqrt(squared(columns).sum(axis=0))
    return columns / namespace(columns).where(lengths > 0, lengths, 1.0)[None], lengths


def _eig(operator: Any) -> tuple[Any, Any]:
    if namespace(operator) is np:
        values, vectors = np.linalg.eig(operator)
        return values + 0j, vectors + 0j
    vectors_of: Callable[..., Any] = jax.lax.linalg.eig
    return vectors_of(operator, compute_left_eigenvectors=False, enable_eigvec_derivs=True)


def analyse(
    stepper: Stepper, states: Inexact[Array, "time channel"], dt: Any, start: Any
) -> Dynamics:
    """Diagonalise a stepper, and fit the amplitudes to the states that it was made from."""
    xp = namespace(stepper, states)
    eigenvalues, vectors = _eig(stepper.operator)
    inverse = inverse_of_eigenvectors(vectors)
    # Exact modes divide by their eigenvalue; at zero the projected mode takes over.
    vanishes = xp.abs(frozen(eigenvalues)) < 1e-8
    modes = (inverse @ stepper.advance) / xp.where(vanishes, 1.0, eigenvalues)[:, None]
    projected = vanishes[:, None] | stepper.relift
    modes, lengths = _unit_columns(xp.where(projected, inverse @ stepper.readout, modes).T)

    exponents = logarithm(eigenvalues)
    sizes = _fit_sizes(waves(exponents, len(states)), modes, states)
    amplitudes = sizes * xp.exp(-exponents * peak_steps(exponents, len(states)))
    strengths = frozen(squared(sizes) * squared(waves(exponents, len(states))).sum(axis=0))
    # Rounded, so that a conjugate pair ties and comes in a fixed order.
    coarse = xp.round(xp.log(strengths + 1e-300), 5)
    order = xp.lexsort((-frozen(eigenvalues).imag, -coarse))
    eigenvectors = (vectors * lengths[None])[:, order]
    return Dynamics(
        eigenvalues[order], modes[:, order], amplitudes[order], dt, start, eigenvectors, stepper
    )


def _fit_sizes(in_time: Any, modes: Any, states: Any) -> Any:
    """Least squares over all snapshots, by refined normal equations (Jovanovic et al., 2014)."""
    gram = (in_time.conj().T @ in_time) * (modes.conj().T @ modes)
    inverse = pseudo_inverse(gram / len(states), ridge=1e-14) / len(states)
    sizes = namespace(gram).zeros(len(gram), complex)
    for _ in range(3):
        residual = states - (in_time * sizes[None]) @ modes.T
        sizes = sizes + inverse @ (in_time.conj() * (residual @ modes.conj())).sum(axis=0)
    return sizes
