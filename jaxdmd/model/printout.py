"""What `print(model)` shows."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..uncertainty.report import Validation
from ..utils.formatting import counted, interval, percent, relative_error, told_apart
from .names import param_labels

# `Validation.expected_by_field` has them all.
_MOST_FIELDS = 12


def summary(model: Any) -> str:
    predictor, validation = model._surrogate.predictor, model.validation
    rows = [*_expected(model), ("parameters", _ranges(model) or "none")]
    first, last = (np.zeros(1),) * 2 if model.steady else _time_ranges(model)
    if model.driven:
        count = str(predictor.control_count or "none")
        rows.append(("controls", ", ".join(model.control_names or [count])))
        rows.append(("time step", f"{predictor.sampling(np.asarray(model.params[:1]))[1][0]:g}"))
    if not (model.driven or model.steady) or model._scenario is not None:
        fixed = ", with controls and start fixed" * model.driven
        rows.append(("times", f"from {_span(first, last)} until {_span(last, first)}{fixed}"))
    if (delays := getattr(model._uncertainty, "delays", 1)) > 1:
        rows.append(("initial", f"{delays} or more states, unless the system starts at rest"))
    rows += [("route", model.route), *_contest(validation)]
    if model.rbf is not None:
        rows += [("clock", model.clock)] * (not model.steady) + [("rbf", repr(model.rbf))]
    rows += _sizes(model) + _members(model) + _limits(model)
    if validation is not None:
        decoder = model._surrogate.decoder
        # A selection may have dropped them.
        vectors = f"{counted(len(decoder.matrix), 'vector')}, " * (decoder.kept is None)
        rows.append(("basis", f"{vectors}missing {percent(validation.basis)}"))
        rows += _measured(validation, model.driven)
        if validation.trusted_until:
            rows.append(
                ("trusted until", _span(np.array(validation.trusted_until), [*first, *last]))
            )
        rows += [("note", note) for note in validation.notes]
    return _table(model, rows)


def _time_ranges(model: Any) -> tuple[np.ndarray, np.ndarray]:
    """At the runs on the edges of the box."""
    params = np.asarray(model.params)
    edges = np.unique([0, *params.argmin(axis=0), *params.argmax(axis=0)])
    first, last = np.array([model.time_range(mu) for mu in params[edges]]).T
    return first, last


def _measured(validation: Validation, driven: bool) -> list[tuple[str, str]]:
    if driven:
        return [("noise", f"at most {percent(validation.noise, 2)}")]
    rows = [("noise", f"{percent(validation.noise)}, removed")] * bool(validation.noise)
    for label in ("leave_one_out", "backtest"):
        if not any(errors := getattr(validation, label)) and label == "backtest":
            continue
        text = f"median {percent(np.median(errors))}, worst {percent(max(errors))}"
        rows.append((f"{label.replace('_', '-')} error", text))
    return rows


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
    if model.dmd is None:
        return []
    members = model.dmd if isinstance(model.dmd, tuple) else (model.dmd,)
    return [("" if index else "dmd", repr(member)) for index, member in enumerate(members)]


def _sizes(model: Any) -> list[tuple[str, str]]:
    fields = getattr(model._surrogate.predictor, "fields", None) or ()
    sized = sum(field.size is not None for field in fields)
    where = f" in {sized} of {len(fields)} fields" * (len(fields) > 1)
    return [("sizes", f"aligned{where}")] * bool(sized)


def _limits(model: Any) -> list[tuple[str, str]]:
    if (limits := model._surrogate.limits) is None:
        return []
    pairs, counts = np.unique(np.asarray(limits).T, axis=0, return_counts=True)
    texts = [
        f"{interval(*pair)} in {counted(int(count), 'channel')}"
        for pair, count in zip(pairs, counts, strict=True)
        if np.isfinite(pair).any()
    ]
    return [("limits", ", ".join(texts[:_MOST_FIELDS]))] * bool(texts)


def _expected(model: Any) -> list[tuple[str, str]]:
    if (validation := model.validation) is None:
        return [("expected error", "unknown: a fit under a JAX transformation is not validated")]
    usual, worst = (
        ("in a free simulation", "in the worst fold")
        if model.driven
        else ("at a new parameter", "where it is worst")
    )
    text = (
        f"{percent(validation.expected, 2)} of the variation {usual}; "
        f"{percent(validation.expected_worst, 2)} {worst}"
    )
    missing = [name for name, part in model.fields.items() if np.all(model.missing[part])]
    known = (pair for pair in validation.expected_by_field if pair[0] not in missing)
    by_field = sorted(known, key=lambda pair: -pair[1])
    rows = [("", f"{name}: {percent(error, 2)}") for name, error in by_field[:_MOST_FIELDS]]
    if len(by_field) > _MOST_FIELDS:
        rows.append(("", f"{len(by_field) - _MOST_FIELDS} more fields, with smaller errors"))
    return [("expected error", text), *rows]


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
