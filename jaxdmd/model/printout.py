"""What `print(model)` shows."""

from typing import Any

import numpy as np

from ..utils.formatting import counted, percent
from ..validation.report import Validation


def summary(model: Any, rank: int) -> str:
    params, validation = np.asarray(model.params), model.validation
    names = model.param_names or [f"mu[{index}]" for index in range(params.shape[1])]
    ranges = zip(names, params.min(axis=0), params.max(axis=0), strict=True)
    edges = params[np.unique([params.argmin(axis=0), params.argmax(axis=0)])]
    first, last = np.array([model.time_range(mu) for mu in edges]).T
    members = model.dmd if isinstance(model.dmd, tuple) else (model.dmd,)
    fields = f", fields {', '.join(model.fields)}" if model.fields else ""
    rows = [
        ("expected error", _expected(validation)),
        ("parameters", ", ".join(f"{name} in [{low:g}, {high:g}]" for name, low, high in ranges)),
        ("times", f"from {_span(first)} until {_span(last)}"),
        ("route", model.route),
        *_contest(validation),
        ("clock", model.clock),
        ("rbf", repr(model.rbf)),
        *(("" if index else "dmd", repr(member)) for index, member in enumerate(members)),
    ]
    if validation is not None:
        rows.append(("basis", f"{counted(rank, 'vector')}, missing {percent(validation.basis)}"))
        if validation.noise:
            rows.append(("noise", f"{percent(validation.noise)}, removed"))
        for label in ("leave_one_out", "backtest"):
            errors = getattr(validation, label)
            text = f"median {percent(np.median(errors))}, worst {percent(max(errors))}"
            rows.append((f"{label.replace('_', '-')} error", text))
        rows.append(("trusted until", _span(np.array(validation.trusted_until))))
        rows += [("note", note) for note in validation.notes]
    head = f"Model of {len(params)} runs, {counted(model.channels, 'channel')}{fields}"
    return "\n".join([head, *(f"  {label:<21}{text}" for label, text in rows)])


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
        return error if isinstance(error, str) else percent(error, 2) if error < 1 else "over 100 %"

    rows = [f"{name}: {shown(error)}" for name, error in validation.routes]
    return [("" if index else "contest", row) for index, row in enumerate(rows)]


def _span(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{value:g}" for value in (values.min(), values.max())))
