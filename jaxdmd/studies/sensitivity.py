"""Which parameters the spread of the outputs is due to."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike, Float, Inexact

from ..model import Model
from ..model.arguments import without_time
from ..model.names import channel_labels, param_labels
from ..utils.checks import whole_number
from ..utils.formatting import plain
from . import display
from .blocks import over_blocks
from .box import checked_model, sobol_points
from .inputs import checked_shares, draw, marginals, outside_note
from .timing import in_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The scatter between this many parts of the sample gives the sampling error.
_PARTS = 4
# A spread below this share of a channel's size is rounding error, and has no cause to find.
_ROUNDING = 1e-10


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SobolIndices(display.OverChannels):
    """The result of `sobol_indices`. An index is NaN where the output does not vary.

    Attributes:
        t, param_names, channel_names: the times, and labels.
        variance: of each output, at each time.
        first_order: the share of the variance that each parameter causes alone.
        total_order: the share that it takes part in, interactions included.
        sampling_error: the largest standard error among a channel's indices over all times.
        outside: the share of the samples outside the training range.
        ended: the share whose runs have ended before each of `t`, and hold their last state.
    """

    first_order: Float[np.ndarray, "param *time channel"]
    total_order: Float[np.ndarray, "param *time channel"]
    variance: Float[np.ndarray, "*time channel"]
    sampling_error: Float[np.ndarray, " channel"]
    outside: float
    param_names: tuple[str, ...]

    @property
    def overall_first_order(self) -> Float[np.ndarray, "param channel"]:
        """`first_order` over all times, each weighted by its variance."""
        return self._overall(self.first_order)

    @property
    def overall_total_order(self) -> Float[np.ndarray, "param channel"]:
        """`total_order` over all times, each weighted by its variance."""
        return self._overall(self.total_order)

    def _overall(self, indices: np.ndarray) -> np.ndarray:
        return indices if self.t is None else _weighted(indices, self.variance)

    def __repr__(self) -> str:
        rows = [["", *self.param_names, "sampling error"]]
        errors = np.broadcast_to(self.sampling_error, (1, *self.variance.shape))
        for name, _, index in self._rows():
            first, total, (error,) = (
                _weighted(x[index], self.variance[index])
                for x in (self.first_order, self.total_order, errors)
            )
            cells = [f"{a:z.3f} ({b:z.3f})" for a, b in zip(first, total, strict=True)]
            rows.append([name, *cells, f"{error:.1g}"])
        head = f"Sobol indices{' over all times' * (self.t is not None)}: first order (total)"
        return display.table(head, rows, self._notes() + outside_note(self.outside))

    def plot(self, channel: int | str = 0, *, ax: "Axes | None" = None) -> "Axes":
        """One channel's total indices over time, and dashed its first-order ones. Of a steady
        model those along the channel's field, or bars if that is one number."""
        trace = self._chosen(channel)[0]
        total, first = self.total_order[trace.at], self.first_order[trace.at]
        names, title = list(map(plain, self.param_names)), plain(trace.name)
        labels = {"ylabel": "share of the variance", "ylim": (-0.05, 1.05)}
        if self.t is None and len(trace.places) == 1:
            ax, x = display.axes(ax, title=title, **labels), np.arange(len(names))
            ax.bar(x - 0.2, first[:, 0], 0.4, label="first order")
            ax.bar(x + 0.2, total[:, 0], 0.4, label="total")
            ax.set_xticks(x, names)
        else:
            ax = self._axes(ax, [trace], title=f"{title}: total and (dashed) first order", **labels)
            for k, name in enumerate(names):
                style: Any = {"color": f"C{k}", "marker": "o" if len(trace.places) == 1 else None}
                ax.plot(trace.places, total[k], "-", label=name, **style)
                ax.plot(trace.places, first[k], "--", **style)
        ax.legend()
        return ax


def sobol_indices(
    model: Model,
    t: Any = None,
    inputs: Any = None,
    *,
    samples: int = 4096,
    seed: int = 0,
    controls: ArrayLike | None = None,
    initial: ArrayLike | None = None,
) -> SobolIndices:
    """The share of each output's variance that each parameter causes.

    From the predictions at two samples `A` and `B`, and at `A` with parameter `i` from `B`:
    first order `mean(B (AB_i - A))` and total `mean((AB_i - A)^2) / 2`, over the variance.

    Args:
        t: left out for a steady model, whose results have no time axis.
        inputs: independent parameters, as for `propagate`.
        samples: the size of `A`, rounded up to a power of two. It takes `d + 2` times as many
            predictions, which are made in blocks.
        seed: of the scrambled Sobol points.
        controls, initial: for a driven model, as for `Model.predict` at the times `t`.
    """
    model = checked_model(model)
    t, inputs = without_time(model.steady, t, inputs)
    model, times, fields = timed = in_time(model, t, controls, initial)
    functions = marginals(model, inputs)
    if functions is None:
        raise ValueError(
            "Sobol indices need independent parameters, which joint samples may not be. Give one "
            "distribution a parameter, or a dict from each name to a vector of its samples."
        )
    count = len(functions)
    size = 1 << (whole_number("samples", samples, 4 * _PARTS) - 1).bit_length()
    a, b = (draw(functions, x) for x in np.hsplit(sobol_points(size, 2 * count, seed), 2))
    points = np.vstack([a, b, *(np.where(column, b, a) for column in np.eye(count, dtype=bool))])
    outside, ended = checked_shares(model, points, times)

    variance, magnitude, parts = over_blocks(model, points, times, lambda x: _variances(x, size))
    varies = variance > (_ROUNDING * magnitude.max(axis=0)) ** 2
    variance = variance * varies
    overall = _share((parts * varies).sum(axis=-2), variance.sum(axis=0))
    first, total = _share(parts.mean(axis=0), variance)
    return SobolIndices(
        **timed.of_times(t=times, ended=ended),
        **timed.of_channels(first_order=first, total_order=total, variance=variance),
        sampling_error=overall.std(axis=0, ddof=1).max(axis=(0, 1)) / _PARTS**0.5,
        outside=outside,
        param_names=param_labels(model),
        channel_names=channel_labels(model),
        _fields=fields,
    )


def _variances(values: Inexact[np.ndarray, "time channel point"], size: int) -> list[np.ndarray]:
    """The variance, the size of the mean, and partial variances as (part, order, param, ...).

    `scipy.stats.sobol_indices` has the same estimators, but takes no complex values and gives
    no variance to weight the times by.
    """
    groups = np.moveaxis(values.reshape(*values.shape[:2], -1, size), 2, 0)
    a, b, mixed = groups[0], groups[1], groups[2:]
    mean, variance = groups[:2].mean(axis=(0, -1)), groups[:2].var(axis=(0, -1))
    # Centred, or a large mean would drown the first-order estimate in sampling error.
    b, changes = b - mean[..., None], mixed - a
    terms = (b.conj() * changes).real, np.abs(changes) ** 2 / 2
    parts = np.array([x.reshape(*x.shape[:-1], _PARTS, -1).mean(axis=-1) for x in terms])
    return [variance, np.abs(mean), np.moveaxis(parts, -1, 0)]


def _weighted(indices: Float[np.ndarray, "param place ..."], variance: np.ndarray) -> np.ndarray:
    return _share(np.nansum(indices * variance, axis=1), np.nansum(variance, axis=0))


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, np.nan)
