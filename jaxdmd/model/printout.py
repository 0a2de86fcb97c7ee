"""What `print(model)` shows."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..uncertainty.report import Validation
from ..utils.formatting import counted, interval, percent, relative_error, told_apart
from .names import param_labels


def summary(model: Any, rank: int) -> str:
    params, validation = np.asarray(model.params), model.validation
    edges = params[np.unique([params.argmin(axis=0), params.argmax(axis=0)])]
    first, last = np.array([model.time_range(mu) for mu in edges]).T
    rows = [
        ("expected error", _expected(validation)),
        ("parameters", _ranges(model)),
        ("times", f"from {_span(first, last)} until {_span(last, first)}"),
        ("route", model.route),
        *_contest(validation),
        ("clock", model.clock),
        ("rbf", repr(model.rbf)),
        *_members(model),
    ]
    if validation is not None:
        rows.append(("basis", f"{counted(rank, 'vector')}, missing {percent(validation.basis)}"))
        if validation.noise:
            rows.append(("noise", f"{percent(validation.noise)}, removed"))
        for label in ("leave_one_out", "backtest"):
            errors = getattr(validation, label)
            text = f"median {percent(np.median(errors))}, worst {percent(max(errors))}"
            rows.append((f"{label.replace('_', '-')} error", text))
        rows.append(("trusted until", _span(np.array(validation.trusted_until), [*first, *last])))
        rows += [("note", note) for note in validation.notes]
    return _table(model, rows)


def driven_summary(model: Any) -> str:
    surrogate, validation = model._surrogate, model.validation
    count = len(surrogate.control_ranges)
    rows = [
        (
            "expected error",
            f"{percent(validation.expected, 2)} of the variation in a free simulation; "
            f"{percent(validation.expected_worst, 2)} in the worst fold",
        ),
        ("parameters", _ranges(model) or "none"),
        ("controls", ", ".join(model.control_names or [str(count or "none")])),
        ("time step", f"{surrogate.step:g}"),
    ]
    if model._scenario is not None:
        first, last = told_apart(*model.time_range(model.params[0]))
        rows.append(("times", f"from {first} until {last}, with controls and start fixed"))
    if (delays := model._uncertainty.delays) > 1:
        rows.append(("initial", f"{delays} or more states, unless the system starts at rest"))
    rank = len(surrogate.basis.sizes)
    rows += [
        ("route", model.route),
        *_members(model),
        ("basis", f"{counted(rank, 'vector')}, missing {percent(validation.basis)}"),
        ("noise", f"at most {percent(validation.noise, 2)}"),
        *(("note", note) for note in validation.notes),
    ]
    return _table(model, rows)


def _table(model: Any, rows: list[tuple[str, str]]) -> str:
    fields = f", fields {', '.join(model.fields)}" if model.fields else ""
    runs, channels = counted(len(model.params), "run"), counted(model.channels, "channel")
    if count := int(np.sum(model.missing)):
        rows = [*rows, ("always missing", f"{counted(count, 'channel')}, predicted as NaN")]
    lines = (f"  {label:<21}{text}" for label, text in rows)
    return "\n".join([f"Model of {runs}, {channels}{fields}", *lines])


def _ranges(model: Any) -> str:
    ranges = zip(param_labels(model), *np.asarray(model.bounds), strict=True)
    return ", ".join(f"{name} in {interval(low, high)}" for name, low, high in ranges)


def _members(model: Any) -> list[tuple[str, str]]:
    members = model.dmd if isinstance(model.dmd, tuple) else (model.dmd,)
    return [("" if index else "dmd", repr(member)) for index, member in enumerate(members)]


def _expected(validation: Validation | None) -> str:
    if validation is None:
        return "unknown: a fit under a JAX transformation is not validated"
    return (
        f"{percent(validation.expected, 2)} of the variation at a new parameter; "
        f"{percent(validation.expected_worst, 2)} where it is worst"
    )


def _contest(validation: Validation | None) -> list[tuple[str, str]]:
    if validation is None or len(validation.routes) < 2:
        return []

    def shown(error: float | str) -> str:
        return error if isinstance(error, str) else relative_error(error)

    rows = [f"{name}: {shown(error)}" for name, error in validation.routes]
    return [("" if index else "contest", row) for index, row in enumerate(rows)]


def _span(values: np.ndarray, others: Iterable[float]) -> str:
    """With the digits that tell the values from the `others`."""
    return " to ".join(dict.fromkeys(told_apart(values.min(), values.max(), *others)[:2]))
