"""What `print(model)` shows: the error, the range, the warnings, and last how it was chosen."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..routes.driven.uncertainty import POOR_MODEL
from ..uncertainty.report import UNTRUSTED, Validation
from ..utils.formatting import counted, interval, percent, relative_error, told_apart
from .names import control_labels, param_labels

# A label and its text. The label of a row that continues another is empty.
Row = tuple[str, str]

_LABEL_WIDTH, _WIDTH = 16, 100
# Of fields and of limits, at most so many are listed.
_MOST_LISTED = 12
# Files keep warnings and remarks alike as `notes`, so a warning is known by a phrase. Each phrase
# has what to do, unless the note itself says that.
_WARNINGS = {
    "disagrees with its neighbours": "",
    "So time_range is rough": "",
    "reaches in no run": "",
    "as under feedback": "",
    "were put on one even step": "",
    "after a very fast start": "",
    "An earlier release made this model": "",
    "The system is chaotic": " Predict for a shorter time, or use its statistics.",
    "The basis is capped": " If that matters and is not noise, raise max_basis.",
}


def summary(model: Any) -> str:
    head = f"Model of {counted(len(model.params), 'run')}, {counted(model.channels, 'channel')}"
    if model.fields:
        head += f", fields {', '.join(model.fields)}"
    warnings, remarks = _notes(model)
    rows = [*_errors(model), *_range(model), *warnings, *remarks, *_choices(model)]
    return f"{head}\n{laid_out(rows)}"


def laid_out(rows: Iterable[Row]) -> str:
    lines = []
    for label, text in rows:
        # A no-break space keeps a number with its percent sign.
        joined = text.replace(" %", "\N{NO-BREAK SPACE}%")
        width = _WIDTH - _LABEL_WIDTH - 2
        parts = textwrap.wrap(joined, width, break_long_words=False, break_on_hyphens=False)
        lines += [f"  {name:<{_LABEL_WIDTH}}{part}" for name, part in _listed(label, parts)]
    return "\n".join(lines).replace("\N{NO-BREAK SPACE}%", " %")


def _listed(label: str, texts: Sequence[str]) -> list[Row]:
    return [("" if index else label, text) for index, text in enumerate(texts)]


def _errors(model: Any) -> list[Row]:
    if (validation := model.validation) is None:
        return [("expected error", "unknown: a fit under a JAX transformation is not validated")]
    usual, worst = (
        ("in a free simulation", "in the worst fold")
        if model.driven
        else ("at a new parameter", "at the worst point surveyed")
    )
    overall = (
        f"{percent(validation.expected, 2)} of the variation {usual}; "
        f"{percent(validation.expected_worst, 2)} {worst}"
    )
    missing = [name for name, part in model.fields.items() if np.all(model.missing[part])]
    known = (pair for pair in validation.expected_by_field if pair[0] not in missing)
    by_field = sorted(known, key=lambda pair: -pair[1])
    texts = [f"{name}: {percent(error, 2)}" for name, error in by_field[:_MOST_LISTED]]
    if (more := len(by_field) - _MOST_LISTED) > 0:
        texts.append(f"{counted(more, 'more field')}, with smaller errors")
    return [("expected error", overall), *_listed("by field", texts)]


def _range(model: Any) -> list[Row]:
    """What a query may ask for, and what it gets."""
    rows = _intervals("parameters", param_labels(model), *np.asarray(model.bounds))
    if model.driven:
        rows += _drive(model)
    if not (model.driven or model.steady) or model._scenario is not None:
        rows += _times(model)
    rows += _limits(model)
    if count := int(np.sum(model.missing)):
        rows.append(("always missing", f"{counted(count, 'channel')}, predicted as NaN"))
    return rows


def _intervals(label: str, names: Sequence[str], lows: Any, highs: Any) -> list[Row]:
    ranges = zip(names, lows, highs, strict=True)
    texts = [f"{name} in {interval(low, high)}" for name, low, high in ranges]
    return _listed(label, texts or ["none"])


def _drive(model: Any) -> list[Row]:
    predictor: Any = model._surrogate.predictor
    names = control_labels(model)
    lows, highs, _ = predictor.guard.control_limits(len(names)) if names else ((), (), ())
    rows = _intervals("controls", names, lows, highs)
    _, steps, _ = predictor.sampling(np.asarray(model.params[:1]))
    rows.append(("time step", f"{steps[0]:g}"))
    if (delays := getattr(model._uncertainty, "delays", 1)) > 1:
        rows.append(("initial", f"{delays} or more states, unless the system starts at rest"))
    return rows


def _times(model: Any) -> list[Row]:
    """As they are at the runs on the edges of the box."""
    params = np.asarray(model.params)
    edges = np.unique([0, *params.argmin(axis=0), *params.argmax(axis=0)])
    first, last = np.array([model.time_range(mu) for mu in params[edges]]).T
    text = f"from {_span(first, last)} until {_span(last, first)}"
    if model.driven:
        text += ", with controls and start fixed"
    elif " to " in text:
        text += ", depending on the parameters"
    rows = [("times", text)]
    if model.validation is not None and model.validation.trusted_until:
        trusted = np.array(model.validation.trusted_until)
        rows.append(("trusted until", _span(trusted, [*first, *last])))
    return rows


def _span(values: np.ndarray, others: Iterable[float]) -> str:
    """With the digits that tell the values from the `others`."""
    return " to ".join(dict.fromkeys(told_apart(values.min(), values.max(), *others)[:2]))


def _limits(model: Any) -> list[Row]:
    if (limits := model._surrogate.limits) is None:
        return []
    pairs, counts = np.unique(np.asarray(limits).T, axis=0, return_counts=True)
    texts = [
        f"{interval(*pair)} in {counted(int(count), 'channel')}"
        for pair, count in zip(pairs, counts, strict=True)
        if np.isfinite(pair).any()
    ]
    if (more := len(texts) - _MOST_LISTED) > 0:
        texts[_MOST_LISTED:] = [f"{more} more"]
    return _listed("limits", texts)


def _notes(model: Any) -> tuple[list[Row], list[Row]]:
    """The warnings, each with what to do; and the remarks, which ask for nothing."""
    if (validation := model.validation) is None:
        return [], []
    warnings, remarks = [], []
    if poor := _large_error(model, validation):
        warnings.append(("warning", poor))
    for note in validation.notes:
        remedies = [remedy for phrase, remedy in _WARNINGS.items() if phrase in note]
        if remedies:
            warnings.append(("warning", note + remedies[0]))
        else:
            remarks.append(("note", note))
    return warnings, remarks


def _large_error(model: Any, validation: Validation) -> str | None:
    limit, typical = percent(UNTRUSTED), not validation.expected <= UNTRUSTED
    if model.driven:
        return f"The expected error passes {limit}. {POOR_MODEL.remedy}" if typical else None
    if not typical and validation.expected_worst <= UNTRUSTED:
        return None
    remedy = "Add runs (jaxdmd.suggest proposes some), or fit a narrower range."
    if any(validation.backtest):
        remedy += " If only late times are poor, use longer runs or an earlier until."
    return (
        f"The expected error passes {limit}{'' if typical else ' in part of the range'}. "
        f"A query warns where it does, and names the cause. {remedy}"
    )


def _choices(model: Any) -> list[Row]:
    """In a few words. The settings themselves are in `model.dmd` and `model.rbf`."""
    rows = [("method", ", ".join(_method(model)))]
    if (validation := model.validation) is None:
        return rows
    rivals = [
        f"{route}: {error if isinstance(error, str) else relative_error(error)}"
        for route, error in validation.routes
    ]
    if len(rivals) > 1:
        rows.append(("routes tried", "; ".join(rivals)))
    measured = [
        f"{name} {percent(np.median(errors), 2)} (worst {percent(max(errors), 2)})"
        for name, errors in [
            ("leave-one-out", validation.leave_one_out),
            ("backtest", validation.backtest),
        ]
        if any(errors) and not model.driven
    ]
    if measured:
        rows.append(("validation", ", ".join(measured)))
    if validation.noise:
        noise = percent(validation.noise, 2)
        rows.append(("noise", f"at most {noise}" if model.driven else f"{noise}, removed"))
    return rows


def _method(model: Any) -> list[str]:
    parts = [model.route]
    if kinds := dict.fromkeys(_kinds(model.dmd)):
        parts[0] += f" with {' and '.join(kinds)}"
    if model.rbf is not None:
        parts.append(f"{model.rbf.kernel} RBF")
        if not model.steady:
            parts.append(f"{model.clock} clock")
    fields = getattr(model._surrogate.predictor, "fields", None) or ()
    if sized := sum(field.size is not None for field in fields):
        where = f" in {sized} of {len(fields)} fields" if len(fields) > 1 else ""
        parts.append(f"sizes aligned{where}")
    # A selection may have dropped some of the vectors.
    if (decoder := model._surrogate.decoder).kept is None:
        # Fields with weights of their own have a basis each, so the total may pass `max_basis`.
        split = f" in {len(fields)} bases, one a field" if len(fields) > 1 else ""
        parts.append(counted(len(decoder.matrix), "basis vector") + split)
    return parts


def _kinds(dmd: Any) -> list[str]:
    """A committee is a tuple, and so is a member with a model for each field."""
    if isinstance(dmd, tuple):
        return [kind for member in dmd for kind in _kinds(member)]
    return [] if dmd is None else [type(dmd).__name__]
