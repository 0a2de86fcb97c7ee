"""What every reader gives: runs as they were found, each with its place in the source."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ..utils.memory import require_memory_to_read
from .options import listing, pick


@dataclasses.dataclass(frozen=True)
class Run:
    params: Float[np.ndarray, " param"]
    times: Float[np.ndarray, " time"]
    # (time, channel), in memory or on disk.
    states: Any
    origin: str
    # The line or index that each snapshot had in the source.
    places: Int[np.ndarray, " time"]
    place_name: str = "time index"

    def place(self, index: int) -> str:
        return f"{self.origin}, {self.place_name} {self.places[index]}"

    def loaded(self) -> np.ndarray:
        if not isinstance(self.states, np.ndarray):
            require_memory_to_read(2 * size_of([self.states]), self.origin)
        return self.states[:, :]

    def take(self, rows: np.ndarray) -> "Run":
        return dataclasses.replace(
            self, times=self.times[rows], states=self.loaded()[rows], places=self.places[rows]
        )


@dataclasses.dataclass
class Raw:
    runs: list[Run]
    fields: dict[str, slice] = dataclasses.field(default_factory=dict)
    param_names: Sequence[str] | None = None
    channel_names: Sequence[str] | None = None
    # Of the time and then of each channel, where a table declares them.
    units: Sequence[str] = ()
    notes: list[str] = dataclasses.field(default_factory=list)
    # The notes of saved `Snapshots`, which have been through all this before.
    history: Sequence[str] | None = None


def array_runs(params: np.ndarray, times: Sequence[Any], states: Any, where: str) -> list[Run]:
    return [
        Run(row, np.asarray(t, float), x, f"{where}, run {index}", np.arange(len(t)))
        for index, (row, t, x) in enumerate(zip(params, times, states, strict=True))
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


def kept(
    params: Float[np.ndarray, "run param"], names: Sequence[str] | None, keep: Any, where: str
) -> Bool[np.ndarray, " run"]:
    """Which runs have the parameter values that the user asked for."""
    chosen = np.ones(len(params), bool)
    if keep is None:
        return chosen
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
        # Loose enough for values that were stored in single precision.
        close = np.isclose(params[:, index, None], wanted, rtol=2e-7, atol=0)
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
