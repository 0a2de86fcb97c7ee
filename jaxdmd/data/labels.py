"""The names of fields, parameters and channels."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..numerics.backend import Array
from .snapshots import Snapshots

# Of up to this many selected channels, each has its errors judged by itself.
_FEW = 16


class Groups(NamedTuple):
    """The sets of channels whose errors are judged together. That of the unnamed ones is ""."""

    names: tuple[str, ...]
    owners: Int[np.ndarray, " channel"]

    def sums(self, values: Float[np.ndarray, "row channel"]) -> Float[np.ndarray, "row group"]:
        parts = (values[:, self.owners == group] for group in range(len(self.names)))
        return np.column_stack([part.sum(axis=1, dtype=float) for part in parts])


@dataclasses.dataclass(frozen=True)
class Labels:
    """`fields` lists the half-open ranges of channels that each name stands for."""

    fields: tuple[tuple[str, int, int], ...]
    param_names: tuple[str, ...] | None
    channel_names: tuple[str, ...] | None

    @classmethod
    def of(cls, data: Snapshots) -> "Labels":
        fields = tuple((name, part.start, part.stop) for name, part in data.fields.items())
        return cls(fields, data.param_names, data.channel_names)

    def groups(self, channels: int, kept: Int[Array, " channel"] | None = None) -> Groups:
        """The fields; or if only a few channels were `kept`, each of those."""
        parts = [slice(start, stop) for _, start, stop in self.fields]
        present, owners = np.unique(channel_owners(parts, channels), return_inverse=True)
        names = tuple(["", *(name for name, _, _ in self.fields)][index] for index in present)
        if kept is None or channels > _FEW:
            return Groups(names, owners)
        alone = np.bincount(owners)[owners] == 1
        own = self.channel_names or [f"channel {index}" for index in np.asarray(kept).tolist()]
        each = (names[owners[k]] * bool(alone[k]) or own[k] for k in range(channels))
        return Groups(tuple(each), np.arange(channels))

    def indices(self, wanted: Any, channels: int) -> np.ndarray:
        """The channels that an index, slice, mask or name, or a list of these, stands for."""
        every = np.arange(channels)
        if isinstance(wanted, str):
            found = self._named(wanted)
        elif isinstance(wanted, list | tuple) and any(isinstance(x, str | slice) for x in wanted):
            found = np.concatenate([self.indices(entry, channels) for entry in wanted])
        else:
            try:
                found = every[wanted if isinstance(wanted, slice) else np.asarray(wanted)].ravel()
            except IndexError as error:
                raise ValueError(
                    f"{wanted!r} does not select among {channels} channels ({error}). Give "
                    f"integers from 0 to {channels - 1}, a slice or a name."
                ) from None
        if not len(found):
            raise ValueError(f"{wanted!r} selects no channel. Give at least one.")
        return found

    def _named(self, wanted: str) -> np.ndarray:
        for name, start, stop in self.fields:
            if name == wanted:
                return np.arange(start, stop)
        if wanted in (self.channel_names or ()):
            return np.flatnonzero(np.array(self.channel_names) == wanted)
        known = [*(name for name, _, _ in self.fields), *(self.channel_names or ())]
        hint = f"Use one of {list(dict.fromkeys(known))[:12]}." if known else "Select by index."
        raise ValueError(f"The model has no field or channel named {wanted!r}. {hint}")

    def select(self, indices: np.ndarray) -> "Labels":
        """Keeps the fields whose selected channels are still adjacent."""
        fields = []
        for name, start, stop in self.fields:
            places = np.flatnonzero((indices >= start) & (indices < stop)).tolist()
            if places and places[-1] - places[0] + 1 == len(places):
                fields.append((name, places[0], places[-1] + 1))
        names = self.channel_names and tuple(self.channel_names[index] for index in indices)
        return Labels(tuple(fields), self.param_names, names)


def channel_owners(fields: Iterable[slice], channels: int) -> Int[np.ndarray, " channel"]:
    """The field of each channel, counted from 1: the smallest that holds it, or 0 for none."""
    owners = np.zeros(channels, int)
    parts = dict(enumerate(fields, 1))
    # The widest first, so that narrower ones overwrite it.
    for owner in sorted(parts, key=lambda k: parts[k].stop - parts[k].start, reverse=True):
        owners[parts[owner]] = owner
    return owners
