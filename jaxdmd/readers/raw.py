"""What every reader gives: runs as they were found, each with its place in the source."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from ..data.geometry import Geometry
from ..data.steady import as_snapshots
from ..utils.memory import require_memory_to_read
from .options import listing, pick
from .time_scales import TimeScale

# Relative, and loose enough for values that were stored in single precision.
_ROUNDING = 2e-7
# The share of a step by which a clock's steps may differ, and still count as even.
JITTER = 0.1


@dataclasses.dataclass(frozen=True)
class RowsOnDisk:
    """Some snapshots of a run that stays on disk."""

    source: Any
    rows: Int[np.ndarray, " time"]
    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), self.source.shape[1]

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        times, channels = index if isinstance(index, tuple) else (index, slice(None))
        rows = self.rows[times]
        # HDF5 takes a list of rows only in rising order.
        rising, order = np.unique(rows, return_inverse=True)
        return self.source[rising, channels][order.reshape(rows.shape)]


@dataclasses.dataclass(frozen=True)
class Run:
    params: Float[np.ndarray, " param"]
    times: Float[np.ndarray, " time"]
    # (time, channel), in memory or on disk.
    states: Any
    origin: str
    # The line, index or file that each snapshot had in the source.
    places: Shaped[np.ndarray, " time"]
    place_name: str = "time index"
    controls: Float[np.ndarray, "time control"] | None = None
    # What its times count, if the source declares that as CF does.
    scale: TimeScale | None = None

    def place(self, index: int) -> str:
        return self.origin + f", {self.place_name} {self.places[index]}" * bool(self.place_name)

    def loaded(self) -> np.ndarray:
        if not isinstance(self.states, np.ndarray):
            require_memory_to_read(2 * size_of([self.states]), self.origin)
        return self.states[:, :]

    def take(self, rows: np.ndarray) -> "Run":
        if isinstance(self.states, np.ndarray):
            states: Any = self.states[rows]
        else:
            states = RowsOnDisk(self.states, np.arange(len(self.times))[rows])
        controls = None if self.controls is None else self.controls[rows]
        return dataclasses.replace(
            self, times=self.times[rows], states=states, places=self.places[rows], controls=controls
        )


@dataclasses.dataclass
class Raw:
    runs: list[Run]
    fields: dict[str, slice] = dataclasses.field(default_factory=dict)
    param_names: Sequence[str] | None = None
    channel_names: Sequence[str] | None = None
    control_names: Sequence[str] | None = None
    vary_initial: bool = False
    # Then each run is one snapshot, whose time means nothing.
    steady: bool = False
    # Of the time, of each channel and then of each control, where a table declares them.
    units: Sequence[str] = ()
    notes: list[str] = dataclasses.field(default_factory=list)
    # The notes of saved `Snapshots`, which have been through all this before.
    saved_notes: Sequence[str] | None = None
    # A PyVista dataset from a solver's files, or what saved `Snapshots` had made of one.
    mesh: Any = None
    geometry: Geometry | None = None
    points: Float[np.ndarray, "node dimension"] | None = None
    # The channels that have no value in any run, if there are such.
    missing: Bool[np.ndarray, " channel"] | None = None
    # Those that hold one fill value throughout, and are taken as true.
    constant: Bool[np.ndarray, " channel"] | None = None

    @property
    def driven(self) -> bool:
        return self.vary_initial or self.runs[0].controls is not None


def array_runs(
    params: np.ndarray, times: Sequence[Any], states: Any, where: str, controls: Sequence[Any] = ()
) -> list[Run]:
    runs = zip(params, times, states, controls or [None] * len(params), strict=True)
    return [
        Run(row, np.asarray(t, float), x, f"{where}, run {index}", np.arange(len(t)), controls=u)
        for index, (row, t, x, u) in enumerate(runs)
    ]


def steady_run(params: Float[np.ndarray, " param"], state: Any, origin: str) -> Run:
    """`state` is `(channel,)`, in memory or on disk."""
    [snapshot] = as_snapshots([state], 1)
    return Run(params, np.zeros(1), snapshot, origin, np.zeros(1, int), place_name="")


def numbered_names(names: Sequence[str], widths: Sequence[int]) -> list[str]:
    """A name for each column of variables of these widths."""
    return [
        name if width == 1 else f"{name}[{column}]"
        for name, width in zip(names, widths, strict=True)
        for column in range(width)
    ]


def size_of(arrays: Sequence[Any]) -> float:
    return sum(float(np.prod(x.shape, dtype=float)) * x.dtype.itemsize for x in arrays)


def fields_of(names: Sequence[str], widths: Sequence[int]) -> dict[str, slice]:
    """Adjacent fields of these widths. A name that comes again gets a number."""
    fields: dict[str, slice] = {}
    start = 0
    for name, width in zip(names, widths, strict=True):
        fields[f"{name} ({start})" if name in fields else name] = slice(start, start + width)
        start += width
    return fields


def rows_by_key(keys: Iterable[Hashable]) -> list[list[int]]:
    """The positions of each distinct key, in the order in which the keys first come."""
    groups: dict[Hashable, list[int]] = {}
    for row, key in enumerate(keys):
        groups.setdefault(key, []).append(row)
    return list(groups.values())


def known_times(times: Float[np.ndarray, " time"]) -> Float[np.ndarray, " known"]:
    """In order, without repeats and missing ones."""
    return np.unique(times[np.isfinite(times)])


def is_even_when_sorted(times: Float[np.ndarray, " time"]) -> bool:
    """Whether the times, once sorted, are distinct and evenly spaced."""
    steps = np.diff(np.sort(times))
    return bool(len(steps) and steps[0] and np.allclose(steps, steps[0], rtol=JITTER, atol=0))


def in_time_range(
    times: Float[np.ndarray, " time"], span: tuple[float, float] | None, origin: str
) -> Bool[np.ndarray, " time"]:
    """Both ends count, also if rounding moved them. A missing time is left for `repair`."""
    finite = known_times(times)
    if span is None or len(finite) < 2:
        return np.ones(len(times), bool)
    # Far from zero, rounding may exceed a step. The slack must not let a neighbour in.
    slack = np.minimum(_ROUNDING * np.abs(times), np.diff(finite).min() / 4)
    inside = ~((times + slack < span[0]) | (times - slack > span[1]))
    if inside.sum() < 2:
        raise ValueError(
            f"{origin} has {inside.sum()} snapshot(s) from t = {span[0]:g} to {span[1]:g}; its "
            f"times go from {finite[0]:g} to {finite[-1]:g}. Widen time_range= to hold at least 2."
        )
    return inside


def kept(
    params: Float[np.ndarray, "run param"], names: Sequence[str] | None, keep: Any, where: str
) -> Bool[np.ndarray, " run"]:
    """Which runs have the parameter values that the user asked for."""
    chosen = np.ones(len(params), bool)
    if keep is None:
        return chosen
    if not params.shape[1]:
        raise ValueError(f"keep= chooses runs by parameter, and {where} has none. Leave it out.")
    names = names or [str(index) for index in range(params.shape[1])]
    if not isinstance(keep, Mapping):
        if len(names) != 1:
            raise ValueError(
                f"{where} has the parameters {listing(names)}. Say which one keep means, as in "
                f"keep={{{names[0]!r}: [...]}}."
            )
        keep = {0: keep}
    for key, values in keep.items():
        index = pick(key, names, where, "parameter")
        try:
            wanted = np.array(values, float).ravel()
        except (TypeError, ValueError):
            raise ValueError(f"keep holds {values!r}. Give numbers.") from None
        close = np.isclose(params[:, index, None], wanted, rtol=_ROUNDING, atol=0)
        exact = params[:, index, None] == wanted
        matches = np.where(exact.any(axis=0), exact, close)
        for value in wanted[~matches.any(axis=0)]:
            raise ValueError(
                f"No run of {where} has {names[index]} = {value:g}. "
                f"Choose keep from {listing(np.unique(params[:, index]).tolist())}."
            )
        chosen &= matches.any(axis=1)
    if not chosen.any():
        raise ValueError(f"No run of {where} has all the values in keep. Keep more of them.")
    return chosen
