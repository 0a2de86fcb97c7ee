"""The variables of an FMU: their names, roles and start values."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..model import Model
from ..model.names import channel_identifiers
from ..model.stepping import SteppedModel
from ..utils.formatting import distinct
from .program import MEANINGS, Program

# An initial state of more channels would bury the parameters in an importer's dialog.
MOST_INITIAL = 64
# What XML cannot hold, or FMI forbids in a name.
_UNWRITABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class Variable(NamedTuple):
    name: str
    causality: str
    description: str
    type: str = "Real"
    start: float | None = None
    bounds: Sequence[float] | None = None


class Variables(NamedTuple):
    """A variable's value reference is its position among those of its type, in `in_order`."""

    time: list[Variable]
    params: list[Variable]
    controls: list[Variable]
    initial: list[Variable]
    values: list[Variable]
    errors: list[Variable]
    switch: list[Variable]
    status: list[Variable]

    @property
    def in_order(self) -> list[Variable]:
        return [variable for group in self for variable in group]


def variables_of(program: Program) -> Variables:
    model, stepper = program.model, SteppedModel.of(program.model)
    point, predictor = central_point(model), _predictor(model)
    # A steady model has no run to fix its parameters for.
    role = "input" if model.steady else "parameter"
    params = zip(program.params, point, np.asarray(model.bounds).T, strict=True)
    means = np.asarray(predictor.mean_control) if stepper.control_count else ()
    meanings = " ".join(f"{status.value}: {text}" for status, text in MEANINGS.items())
    channels = channel_identifiers(model)
    initial = _initial(program, channels, point)
    switch = "Whether the run begins at the given state, and not as the training runs did"
    return _named_distinctly(
        Variables(
            [Variable("time", "independent", "In the unit of the training runs")],
            [Variable(name, role, "Parameter", start=x, bounds=ends) for name, x, ends in params],
            [
                Variable(name, "input", "Control", start=mean)
                for name, mean in zip(program.controls, means, strict=True)
            ],
            initial,
            [
                Variable(part, "output", "NaN: no run had a value" if missing else "Prediction")
                for name, missing in zip(channels, np.asarray(model.missing), strict=True)
                for part in _parts(name, program)
            ],
            [
                Variable(f"{name}_error", "output", "One standard deviation of the error")
                for name in channels
            ],
            [Variable("use_initial", "parameter", switch, "Boolean", False)] * bool(initial),
            [Variable("status", "output", meanings, "Integer")],
        )
    )


def central_point(model: Model) -> Float[np.ndarray, " param"]:
    """The training point nearest to the middle, which itself may lie off the design."""
    points, (low, high) = np.asarray(model.params), np.asarray(model.bounds)
    offsets = (points - (low + high) / 2) / np.where(high > low, high - low, 1)
    return points[np.argmin((offsets**2).sum(axis=1))]


def writable(text: str) -> str:
    return _UNWRITABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def _predictor(model: Model) -> Any:
    return model._surrogate.predictor


def _parts(name: str, program: Program) -> list[str]:
    return [f"{name}_real", f"{name}_imag"] if program.is_complex else [name]


def _initial(
    program: Program, channels: list[str], point: Float[np.ndarray, " param"]
) -> list[Variable]:
    predictor, kept = _predictor(program.model), program.model._surrogate.decoder.kept
    if not program.takes_initial or len(predictor.basis.mean) > MOST_INITIAL:
        return []
    own = np.asarray(predictor.basis.mean + predictor.start_at(point)[0] @ predictor.basis.decoder)
    # The state has all channels, and a selection has lost the names of the others.
    positions = range(len(own)) if kept is None else np.asarray(kept).tolist()
    known = dict(zip(positions, channels, strict=True))
    return [
        Variable(f"{part}_initial", "parameter", "The state at the start time", start=start)
        for index, value in enumerate(own)
        for part, start in zip(
            _parts(known.get(index, f"unselected[{index}]"), program),
            (value.real, value.imag),
            strict=False,
        )
    ]


def _named_distinctly(variables: Variables) -> Variables:
    """The user's names go before those that are made up, except `time`, which importers need."""
    first = "time", "params", "controls", "values"
    groups: dict[str, list[Variable]] = dict.fromkeys(first, []) | variables._asdict()
    wanted = [writable(x.name) or "unnamed" for group in groups.values() for x in group]
    names = iter(distinct(wanted))
    return Variables(
        **{kind: [x._replace(name=next(names)) for x in group] for kind, group in groups.items()}
    )
