"""The spread of the outputs that uncertain parameters cause."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Float, Inexact

from ..model import Model
from ..model.arguments import without_time
from ..model.names import channel_labels
from ..utils.checks import whole_number
from ..utils.formatting import plain
from . import display
from .blocks import over_blocks
from .box import checked_model, sobol_points
from .inputs import checked_shares, draw, joint_samples, marginals, outside_note
from .timing import in_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAMPLES = 4096
# An error estimate costs many predictions, and is itself rough.
_ERROR_SAMPLES = 32


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Propagation(display.OverChannels):
    """The result of `propagate`.

    Attributes:
        t, channel_names: the times, and labels.
        mean, std: of the predictions over the samples.
        levels, quantiles: one for each level. Of complex data, those of each part on its own.
        samples: how many there were.
        surrogate_error: the root mean square of `error_estimate`, which the others leave out.
        outside: the share of the samples outside the training range.
        ended: the share whose runs have ended before each of `t`, and hold their last state.
    """

    mean: Inexact[np.ndarray, "*time channel"]
    std: Float[np.ndarray, "*time channel"]
    levels: tuple[float, ...]
    quantiles: Inexact[np.ndarray, "level *time channel"]
    surrogate_error: Float[np.ndarray, "*time channel"]
    samples: int
    outside: float

    def __repr__(self) -> str:
        place = "at channel" if self.t is None else "at time"
        rows = [["", "largest std", place, "mean there", "surrogate error there"]]
        for name, places, index in (traces := self._rows()):
            at = np.argmax(np.nan_to_num(self.std[index], nan=-1.0))
            std, *rest = (
                f"{x[index][at]:.3g}" for x in (self.std, self.mean, self.surrogate_error)
            )
            rows.append([name, std, format(places[at], "d" if self.t is None else ".3g"), *rest])
        if self.t is None and all(len(x.places) == 1 for x in traces):
            rows = [["", "mean", "std", "surrogate error"]] + [
                [name, mean, std, error] for name, std, _, mean, error in rows[1:]
            ]
        notes = self._notes() + outside_note(self.outside)
        return display.table(f"Propagation of {self.samples} samples", rows, notes)

    def plot(self, channel: int | str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """The mean, and bands between the levels in pairs from the outside in; real parts."""
        chosen, ranked = self._chosen(channel), np.argsort(self.levels)
        ax = self._axes(ax, chosen)
        for trace in chosen:
            x, curves = self._curve(trace, self.quantiles)
            (line,) = ax.plot(*self._curve(trace, self.mean), label=plain(trace.name))
            for low, high in zip(ranked[: len(ranked) // 2], ranked[::-1], strict=False):
                # Narrower bands are darker, in the legend too.
                alpha = 0.5 - 0.3 * (self.levels[high] - self.levels[low])
                band = ax.fill_between(x, curves[low], curves[high], alpha=alpha, lw=0)
                band.set_color(line.get_color())
                if trace is chosen[-1]:
                    band.set_label(f"{100 * self.levels[low]:g} to {100 * self.levels[high]:g} %")
        ax.legend()
        return ax


def propagate(
    model: Model,
    t: Any = None,
    inputs: Any = None,
    *,
    levels: Sequence[float] = (0.05, 0.5, 0.95),
    samples: int | None = None,
    seed: int = 0,
    controls: ArrayLike | None = None,
    initial: ArrayLike | None = None,
) -> Propagation:
    """The mean, standard deviation and quantiles of the run, for uncertain parameters.

    Predictions are made in blocks, so memory does not grow with samples times outputs.

    Args:
        t: left out for a steady model, whose results have no time axis.
        inputs: an array of samples, `(q, d)`; or independent parameters, as a list or a dict by
            name. Each is a `scipy.stats` distribution, a vector of its samples, a number, or None
            for uniform over its training range, which is the default for all.
        levels: of the quantiles, from 0 to 1.
        samples: how many scrambled Sobol points to draw from distributions; by default 4096.
        seed: of those points.
        controls, initial: for a driven model, as for `Model.predict` at the times `t`.
    """
    model = checked_model(model)
    t, inputs = without_time(model.steady, t, inputs)
    model, times, fields = timed = in_time(model, t, controls, initial)
    shares = np.atleast_1d(np.asarray(levels, float))
    if shares.ndim != 1 or not ((shares >= 0) & (shares <= 1)).all():
        raise ValueError(f"levels is {levels!r}. Give shares from 0 to 1, such as (0.05, 0.95).")
    if (functions := marginals(model, inputs)) is not None:
        count = _SAMPLES if samples is None else whole_number("samples", samples, 2)
        points = draw(functions, sobol_points(count, len(functions), seed))
    elif samples is None:
        points = joint_samples(model, inputs)
    else:
        raise ValueError("inputs is an array of samples, and all are used. Leave samples= out.")
    outside, ended = checked_shares(model, points, times)

    def quantiles(values: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(values):
            return quantiles(values.real) + 1j * quantiles(values.imag)
        # NumPy's vectorised sort makes the selection that follows several times faster.
        values.sort()
        return np.quantile(values, shares, axis=-1, overwrite_input=True)

    mean, std, bands = over_blocks(
        model, points, times, lambda x: (x.mean(axis=-1), x.std(axis=-1, ddof=1), quantiles(x))
    )
    some = np.random.default_rng(seed).permutation(points)[:_ERROR_SAMPLES]
    variance = sum(np.asarray(_error_estimate(model, mu, times)) ** 2 for mu in some) / len(some)
    return Propagation(
        **timed.of_times(t=times, ended=ended),
        **timed.of_channels(mean=mean, std=std, quantiles=bands, surrogate_error=np.sqrt(variance)),
        levels=tuple(shares.tolist()),
        samples=len(points),
        outside=outside,
        channel_names=channel_labels(model),
        _fields=fields,
    )


# Traced, so that it does not repeat the warning for each point outside the range.
_error_estimate = jax.jit(Model.error_estimate)
