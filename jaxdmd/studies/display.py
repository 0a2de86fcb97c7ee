"""What the results of all studies share: names, tables and axes."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from ..data.labels import Groups
from ..utils.formatting import percent, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More channels than this make a table or a plot unreadable.
_MOST_CHANNELS = 10
# Steady fields lie side by side, so more of them can be told apart.
_MOST_FIELDS = 16


class Trace(NamedTuple):
    """A row of a table, and a curve of a plot: a channel over time, or a steady field."""

    name: str
    # The times, or the numbers of the channels.
    places: np.ndarray
    # Into a result's arrays, which gives a value for each place.
    at: tuple[Any, ...]


class Result:
    """The base of frozen dataclasses whose arrays are read-only too."""

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray):
                view = value.view()
                view.flags.writeable = False
                object.__setattr__(self, name, view)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class OverChannels(Result):
    """A result at each time and channel; of a steady model, at each channel of its fields."""

    t: Float[np.ndarray, " time"] | None
    ended: Shaped[np.ndarray, " time"] | None
    channel_names: tuple[str, ...]
    _fields: Groups | None

    def _trace(self, number: int) -> Trace:
        if self._fields is None:
            assert self.t is not None
            order = np.argsort(self.t, kind="stable")
            return Trace(self.channel_names[number], self.t[order], (..., order, number))
        own = np.flatnonzero(self._fields.owners == number)
        unnamed = "other channels" if len(self._fields.names) > 1 else "all channels"
        name = self.channel_names[own[0]] if len(own) == 1 else self._fields.names[number]
        return Trace(name or unnamed, own, (..., own))

    @property
    def _count(self) -> int:
        return len(self.channel_names if self._fields is None else self._fields.names)

    def _rows(self) -> list[Trace]:
        return [self._trace(number) for number in range(self._count)[: self._most]]

    @property
    def _most(self) -> int:
        return _MOST_CHANNELS if self._fields is None else _MOST_FIELDS

    def _notes(self) -> list[str]:
        """Under a table of `_rows`."""
        more, kind = self._count - self._most, "channels" if self._fields is None else "fields"
        notes = [f"{more} more {kind}"] * (more > 0)
        if self.t is not None and self.ended is not None and self.ended.any():
            notes.append(
                f"{percent(self.ended.max())} of the runs have ended by t = {self.t.max():g}, the "
                f"first by {self.t[self.ended > 0].min():g}, and hold their last state"
            )
        return notes

    def _chosen(self, channel: int | str | None) -> list[Trace]:
        """One by a channel's index or name or a steady field's name, or all of a few."""
        names, fields = self.channel_names, self._fields
        if channel is None and self._count <= self._most:
            return self._rows()
        if isinstance(channel, str) and fields is not None and channel in fields.names:
            return [self._trace(fields.names.index(channel))]
        index = names.index(channel) if isinstance(channel, str) and channel in names else channel
        if isinstance(index, int | np.integer) and -len(names) <= index < len(names):
            return [self._trace(int(index if fields is None else fields.owners[index]))]
        raise ValueError(
            f"channel={channel!r} does not pick one of {len(names)} channels. Give an index, or a "
            f"name such as {self._trace(0).name!r}."
        )

    def _axes(self, ax: "Axes | None", traces: list[Trace], **labels: Any) -> "Axes":
        ax = axes(ax, xlabel="time" if self._fields is None else "channel", **labels)
        if self._fields is not None and all(len(x.places) == 1 for x in traces):
            ax.set_xticks([x.places[0] for x in traces], [plain(x.name) for x in traces])
            ax.set(xlabel="", xlim=(traces[0].places[0] - 1, traces[-1].places[0] + 1))
        if self.t is not None and self.ended is not None and self.ended.any():
            order = np.argsort(self.t)
            style: Any = {"color": "0.9", "lw": 0, "zorder": 0}
            shade = ax.fill_between(
                self.t[order], self.ended[order], transform=ax.get_xaxis_transform(), **style
            )
            shade.set_label("share of runs ended")
        return ax

    def _curve(self, trace: Trace, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Real parts. A steady number is a short level line, as a point would not show."""
        x, y = trace.places, values[trace.at].real
        if self._fields is not None and len(x) == 1:
            return x + np.array([-0.3, 0.3]), np.repeat(y, 2, axis=-1)
        return x, y


def table(head: str, rows: Sequence[Sequence[str]], notes: Sequence[str] = ()) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([head, *lines, *(f"  note: {note}" for note in notes)])


def axes(ax: "Axes | None", **labels: Any) -> "Axes":
    """Matplotlib is loaded only once something is drawn."""
    from ..plot.axes import axes_or_new

    ax = axes_or_new(ax)
    ax.set(**labels)
    return ax
