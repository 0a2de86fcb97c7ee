"""Telling the run, time and channel axes of an array apart by their lengths."""

import itertools
from collections.abc import Sequence

Shape = tuple[int, ...]


def stacked_axes(
    shape: Shape, lengths: dict[int, int | None], axes: Sequence[str] | None, label: str
) -> tuple[int, int]:
    """The run and time axes. `lengths` maps each possible number of runs to that of times."""
    fitting = [
        (run, time)
        for run, time in itertools.permutations(range(len(shape)), 2)
        if shape[run] in lengths and shape[time] > 1 and lengths[shape[run]] in (None, shape[time])
    ]
    expected = " or ".join(
        f"{runs} runs" + (f" and {times} times" if times else "") for runs, times in lengths.items()
    )
    found = _chosen(fitting, ("run", "time"), len(shape), axes, f"{label} {shape}", expected)
    return found[0], found[1]


def time_axis(
    shapes: list[Shape], lengths: list[int | None], axes: Sequence[str] | None, label: str
) -> int:
    """The time axis, the same in every run."""
    fitting = list(range(min(map(len, shapes))))
    for run, (shape, length) in enumerate(zip(shapes, lengths, strict=True)):
        fitting = [axis for axis in fitting if shape[axis] > 1 and length in (None, shape[axis])]
        if not fitting:
            raise ValueError(
                f"{label} {shape} in run {run}, which has {length or 'at least 2'} times. Give "
                "each run one snapshot a time, along the same axis."
            )
    names = axes and [name for name in axes if name != "run"]
    expected = f"{lengths[0] or 'an unknown number of'} times"
    options = [(axis,) for axis in fitting]
    return _chosen(options, ("time",), len(shapes[0]), names, f"{label} {shapes[0]}", expected)[0]


def _chosen(
    fitting: Sequence[Shape],
    roles: tuple[str, ...],
    count: int,
    axes: Sequence[str] | None,
    label: str,
    expected: str,
) -> Shape:
    def spelled(positions: Shape) -> list[str]:
        named = dict(zip(positions, roles, strict=True))
        return [named.get(axis, "channel") for axis in range(count)]

    if not fitting:
        raise ValueError(
            f"{label}, which does not fit {expected}. Check that params=, times= and states= "
            "name variables that belong together."
        )
    choices = " or ".join(f"axes={spelled(positions)}" for positions in fitting)
    if axes is None:
        if len(fitting) > 1:
            raise ValueError(
                f"{label}, and with {expected} the order of its axes is ambiguous. Give {choices}."
            )
        return fitting[0]
    # One order serves several fields, though they differ in the number of their channel axes.
    wanted = [name for name, _ in itertools.groupby(axes)] if len(axes) != count else list(axes)
    for positions in fitting:
        names = spelled(positions)
        if len(axes) != count:
            names = [name for name, _ in itertools.groupby(names)]
        if names == wanted or names == [name for name in axes if name != "channel"]:
            return positions
    raise ValueError(f"{label}, which with {expected} cannot be {list(axes)}. Give {choices}.")
