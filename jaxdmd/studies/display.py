"""What the results of all studies share: names, tables and axes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More channels than this make a table or a plot unreadable.
MOST_CHANNELS = 10


class Result:
    """The base of frozen dataclasses whose arrays are read-only too."""

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray):
                view = value.view()
                view.flags.writeable = False
                object.__setattr__(self, name, view)


def table(head: str, rows: Sequence[Sequence[str]], notes: Sequence[str] = ()) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([head, *lines, *(f"  note: {note}" for note in notes)])


def left_out(channels: int) -> list[str]:
    """The note under a table that shows only the first channels."""
    return [f"{channels - MOST_CHANNELS} more channels"] if channels > MOST_CHANNELS else []


def chosen_channels(names: Sequence[str], channel: int | str | None) -> list[int]:
    """One channel by index or name, or all of a few."""
    if channel is None and len(names) <= MOST_CHANNELS:
        return list(range(len(names)))
    if isinstance(channel, str) and channel in names:
        return [names.index(channel)]
    if isinstance(channel, int | np.integer) and -len(names) <= channel < len(names):
        return [int(channel) % len(names)]
    raise ValueError(
        f"channel={channel!r} does not pick one of {len(names)} channels. Give an index, or a "
        f"name such as {names[0]!r}."
    )


def axes(ax: "Axes | None", **labels: Any) -> "Axes":
    """As in `jaxdmd.plot`, a new figure is one that pyplot does not know of."""
    from matplotlib.figure import Figure

    ax = ax or Figure(layout="constrained").add_subplot()
    ax.set(**labels)
    return ax
