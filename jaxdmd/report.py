"""What a model says about itself: its labels, and what validation found."""

import dataclasses
from typing import Any

import numpy as np


@dataclasses.dataclass(frozen=True)
class Labels:
    """`fields` lists the half-open ranges of channels that each name stands for."""

    fields: tuple[tuple[str, int, int], ...]
    param_names: tuple[str, ...] | None
    channel_names: tuple[str, ...] | None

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


@dataclasses.dataclass(frozen=True)
class Validation:
    """Errors on the training runs, each the 2-norm over that of the run's variation in time.

    Attributes:
        leave_one_out: of each run's window, predicted from the other runs. Runs on the edge of
            the range are then extrapolated, so most queries do better.
        backtest: of the last fifth of each run, forecast from the rest.
        combined: of each run up to `until`, predicted from the others, against its own forecast.
        trusted_until: for each run, the time at which its forecast's estimated error passes
            20 %, or leave-one-out errors often pass 40 %.
        basis: what the basis misses.
        noise: white noise that was found and removed.
        notes: what was done to the data.
    """

    leave_one_out: tuple[float, ...]
    backtest: tuple[float, ...]
    combined: tuple[float, ...]
    trusted_until: tuple[float, ...]
    basis: float
    noise: float
    notes: tuple[str, ...]


def summary(model: Any, rank: int) -> str:
    params, validation = np.asarray(model.params), model.validation
    names = model.param_names or [f"mu[{index}]" for index in range(params.shape[1])]
    ranges = zip(names, params.min(axis=0), params.max(axis=0), strict=True)
    edges = params[np.unique([params.argmin(axis=0), params.argmax(axis=0)])]
    first, last = np.array([model.time_range(mu) for mu in edges]).T
    members = model.dmd if isinstance(model.dmd, tuple) else (model.dmd,)
    fields = f", fields {', '.join(model.fields)}" if model.fields else ""
    rows = [
        ("parameters", ", ".join(f"{name} in [{low:g}, {high:g}]" for name, low, high in ranges)),
        ("times", f"from {_span(first)} until {_span(last)}"),
        ("route", model.route),
        ("clock", model.clock),
        ("rbf", repr(model.rbf)),
        *(("" if index else "dmd", repr(member)) for index, member in enumerate(members)),
    ]
    if validation is not None:
        rows.append(("basis", f"{_count(rank, 'vector')}, missing {_percent(validation.basis)}"))
        if validation.noise:
            rows.append(("noise", f"{_percent(validation.noise)}, removed"))
        for label in ("leave_one_out", "backtest", "combined"):
            errors = getattr(validation, label)
            text = f"median {_percent(np.median(errors))}, worst {_percent(max(errors))}"
            rows.append((f"{label.replace('_', '-')} error", text))
        rows.append(("trusted until", _span(np.array(validation.trusted_until))))
        rows += [("note", note) for note in validation.notes]
    head = f"Model of {len(params)} runs, {_count(model.channels, 'channel')}{fields}"
    return "\n".join([head, *(f"  {label:<21}{text}" for label, text in rows)])


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _percent(share: float) -> str:
    return f"{100 * share:.3g} %"


def _span(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{value:g}" for value in (values.min(), values.max())))
