"""Impedance from a run in time, simulated, predicted or measured."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex

from ..utils.checks import is_traced, require_positive, require_x64, whole_number
from .arguments import real_array

# Times that were written to a file may be off by this share of a sample.
_JITTER = 1e-3


def impedance_from_run(
    t: ArrayLike | Sequence[float],
    current: ArrayLike | Sequence[float],
    voltage: ArrayLike | Sequence[float],
    frequency: ArrayLike,
    periods: int = 5,
) -> Complex[Array, ""]:
    """The impedance `-V/I` at `frequency`, from the Fourier transform of the last `periods`.

    This is the bin of the FFT that holds the excitation. It is summed directly, so that the
    function works under `jit`, `vmap` and `grad`; a window that would raise an error gives NaN
    there. The current is positive on discharge, as in `Battery`; negate the result for the
    opposite convention.

    Args:
        t: evenly spaced times, such that `periods` periods are a whole number of samples.
        current, voltage: `(len(t),)` or `(len(t), 1)`.
        frequency: of the excitation, in Hz.
        periods: how many to use. Earlier ones, which hold the transient, are left out.
    """
    require_x64()
    times, hertz = real_array("t", t), real_array("frequency", frequency)
    if times.ndim != 1 or len(times) < 3 or hertz.size != 1:
        raise ValueError(
            f"t has shape {times.shape} and frequency has shape {hertz.shape}. Give one run of "
            "at least 3 times and its one frequency; for several runs use jax.vmap."
        )
    require_positive("frequency", hertz)
    signals = jnp.stack([_signal("current", current, times), _signal("voltage", voltage, times)])
    phase = jnp.asarray(times - times[-1]) * hertz.reshape(())
    step = -phase[0] / (len(times) - 1)
    samples = whole_number("periods", periods) / step
    window = jnp.arange(len(times))[::-1] < jnp.round(samples)
    # The mean goes first, or volts would leak into the bin that holds millivolts.
    swings = jnp.where(window[None], signals - signals.mean(1, where=window[None])[:, None], 0.0)
    current_bin, voltage_bin = swings @ jnp.exp(-2j * jnp.pi * phase)

    requirements = {
        "t must increase in even steps: resample the run.": (
            jnp.abs(jnp.diff(phase) - step).max() < _JITTER * step
        ),
        f"The run is shorter than {periods} periods: lower periods, or lengthen the run.": (
            jnp.round(samples) <= len(times)
        ),
        "There must be more than 2 samples a period: sample the run more finely.": step < 0.499,
        f"{periods} periods are not a whole number of samples: check frequency, or resample.": (
            jnp.abs(samples - jnp.round(samples)) < _JITTER
        ),
        "current and voltage must be finite: fill the gaps.": jnp.isfinite(swings).all(),
        "The current does not oscillate at this frequency: check that it is in Hz.": (
            jnp.abs(current_bin) > 1e-9 * jnp.abs(signals[0]).sum(where=window)
        ),
    }
    for message, met in requirements.items():
        if not is_traced(met) and not met:
            raise ValueError(message)
    valid = jnp.array(list(requirements.values())).all()
    return jnp.where(valid, -voltage_bin / current_bin, jnp.nan)


def _signal(name: str, values: ArrayLike | Sequence[float], times: np.ndarray) -> Array:
    signal = real_array(name, values)
    if signal.shape not in ((len(times),), (len(times), 1)):
        raise ValueError(
            f"{name} has shape {signal.shape} but there are {len(times)} times. "
            "Give one value for each time."
        )
    return signal.reshape(-1)
