"""Which of a data set's parameters, controls and channels are a model's."""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from ..data.geometry import NODES
from ..data.snapshots import Snapshots
from ..model import Model
from ..utils.formatting import counted

_UNKNOWN = -1
_MOST_NAMES = 8


class Match(NamedTuple):
    """For each of the model's own, its column in the data."""

    params: Int[np.ndarray, " param"]
    controls: Int[np.ndarray, " control"]
    channels: Int[np.ndarray, " channel"]
    # Of the channels before any `select`, which `initial` needs. None if some are not found.
    state: Int[np.ndarray, " whole"] | None
    notes: list[str]


def match(model: Model, data: Snapshots) -> Match:
    _require_same_kind(model, data)
    counts = model.params.shape[1], data.params.shape[1]
    params = _columns("parameter", "params", model.param_names, data.param_names, *counts)
    free = model.driven and model._scenario is None
    counts = free * model._surrogate.predictor.control_count, data.run_controls(0).shape[1]
    names = model.control_names if free else None
    controls = _columns("control", "controls", names, data.control_names, *counts)
    kept = model._surrogate.decoder.kept
    places = np.arange(model.channels) if kept is None else np.asarray(kept)
    channels, notes = _by_name(model, data, places), _other_points(model, data)
    if (channels == _UNKNOWN).any():
        # The data may hold a selection's own channels, or all those of its training runs.
        among_others = kept is not None and not data.channels == model.channels <= places.max()
        named, channels = channels, places if among_others else np.arange(model.channels)
        _require_same_layout(model, data, channels, named, among_others)
        if among_others:
            notes.append("the selected channels are taken at their places in the training runs")
    state = _whole_state(model, data, places, channels) if free else None
    return Match(params, controls, channels, state, notes)


def _require_same_kind(model: Model, data: Snapshots) -> None:
    if model.steady and not data.steady:
        raise ValueError(
            "The model is steady, but the test runs have times. Read them with steady=True, or "
            "give Snapshots None for its times."
        )
    if data.steady and not model.steady:
        raise ValueError(
            "The test runs are steady, but the model predicts runs in time. Give their times, as "
            "with times= or time_step= where they are read."
        )
    if data.is_complex and model._surrogate.decoder.matrix.dtype.kind != "c":
        raise ValueError("The test runs are complex, but the model is real. Give their real part.")
    if data.controls is not None and model._scenario is not None:
        raise ValueError(
            "with_controls has fixed this model's controls, and the test runs have their own. "
            "Validate the model that it was made from."
        )


def _columns(
    kind: str,
    option: str,
    wanted: Sequence[str] | None,
    found: Sequence[str] | None,
    count: int,
    present: int,
) -> Int[np.ndarray, " column"]:
    """A further one is refused too: the model would ignore what it does to the runs."""
    if count == present and (not wanted or not found or wanted == found):
        return np.arange(count)
    if wanted and found and sorted(wanted) == sorted(set(found)) and count == present:
        return np.array([found.index(name) for name in wanted])

    def described(names: Sequence[str] | None, number: int) -> str:
        return f"the {kind}s {listed(names)}" if names else counted(number, kind)

    raise ValueError(
        f"The model has {described(wanted, count)}, but the test runs have "
        f"{described(found, present)}. Give them the same {kind}s as the training runs, with the "
        f"same {option}= and under the same names."
    )


def _by_name(
    model: Model, data: Snapshots, places: Int[np.ndarray, " channel"]
) -> Int[np.ndarray, " channel"]:
    """By a channel's own name, or else by its place in a field of the same name and size."""
    columns = np.full(model.channels, _UNKNOWN)
    for name, part in model.fields.items():
        other, offsets = data.fields.get(name), places[part] - places[part].min()
        if other and other.stop - other.start == len(offsets) == offsets.max() + 1:
            columns[part] = other.start + offsets
    ours, theirs = _own_names(model), _own_names(data)
    counts = collections.Counter(theirs.values())
    unique = {name: column for column, name in theirs.items() if counts[name] == 1}
    for channel, name in ours.items():
        if name in unique:
            columns[channel] = unique[name]
    if model.channel_names and data.channel_names:
        absent = [name for name in model.channel_names if name not in counts]
        if absent:
            raise ValueError(
                f"The test runs lack the model's channels {listed(absent)}, and have "
                f"{listed(data.channel_names)}. Give them the names of the training runs, or "
                "select the model's channels that they have."
            )
    return columns


def _own_names(owner: Model | Snapshots) -> dict[int, str]:
    if owner.channel_names:
        return dict(enumerate(owner.channel_names))
    return {part.start: name for name, part in owner.fields.items() if part.stop == part.start + 1}


def _require_same_layout(
    model: Model,
    data: Snapshots,
    places: Int[np.ndarray, " channel"],
    named: Int[np.ndarray, " channel"],
    among_others: bool,
) -> None:
    """Channels that no name identifies are taken by position, unless something contradicts it."""
    if data.channels <= places.max() or not (among_others or data.channels == model.channels):
        size = f"is selected from at least {places.max() + 1}"
        raise ValueError(
            f"The test runs have {counted(data.channels, 'channel')}, but the model "
            f"{size if among_others else f'has {model.channels}'}, and no names tell which is "
            "which. Give them the channels of the training runs, or name the fields or the "
            "channels of both."
        )
    agree = bool(((named == _UNKNOWN) | (named == places)).all())
    if model.channel_names and data.channel_names:
        agree &= model.channel_names == tuple(data.channel_names[place] for place in places)
    for name, part in model.fields.items() if data.fields else ():
        other = data.fields.get(name, slice(0, 0))
        agree &= other.start <= places[part].min() and places[part].max() < other.stop
        agree &= among_others or other == part
    if not agree:
        raise ValueError(
            f"The model has {_layout(model)}, but the test runs have {_layout(data)}, so not every "
            "channel can be identified. Give them the names and the order of the training runs."
        )


def _whole_state(
    model: Model,
    data: Snapshots,
    places: Int[np.ndarray, " channel"],
    channels: Int[np.ndarray, " channel"],
) -> Int[np.ndarray, " whole"] | None:
    predictor: Any = model._surrogate.predictor
    columns = np.full(len(predictor.basis.mean), _UNKNOWN)
    columns[places] = channels
    if (columns != _UNKNOWN).all():
        return columns
    # A selection has forgotten the names of the other channels.
    same_layout = data.channels == len(columns) and np.array_equal(places, channels)
    return np.arange(len(columns)) if same_layout else None


def _other_points(model: Model, data: Snapshots) -> list[str]:
    if model._geometry is None or data.points is None or NODES in data.fields:
        return []
    ours, theirs = model._geometry.points, data.points
    if ours.shape == theirs.shape and np.abs(ours - theirs).max() <= 1e-5 * np.ptp(ours):
        return []
    return ["the test runs' nodes lie elsewhere than the model's, and are compared by their number"]


def _layout(owner: Model | Snapshots) -> str:
    if not owner.fields:
        return f"the channels {listed(owner.channel_names or ['without names'])}"
    parts = [f"{name} ({part.start}:{part.stop})" for name, part in owner.fields.items()]
    return f"the fields {listed(parts)}"


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)
    return ", ".join(names[:_MOST_NAMES]) + more
