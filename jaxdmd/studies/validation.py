"""A model's errors on runs that its fit did not see."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from ..data.snapshots import Snapshots
from ..model import Model
from ..model.names import channel_labels
from ..model.surrogate import within
from ..utils.checks import require_x64
from ..utils.formatting import counted, distinct, interval
from ..utils.progress import progress_bar
from ..utils.warnings import DataWarning, ExtrapolationWarning, warn
from .comparison import Comparison, Scores
from .matching import listed, match
from .replay import Replay
from .tally import Tally, Variation, scores

# The values in the parity sample of one field, and of all.
_SAMPLED, _ALL_SAMPLED = 2000, 2**18
# A query's warnings are of one kind if they open with as many equal words.
_OPENING_WORDS = 5


def validate(model: Model, test_data: Snapshots) -> Comparison:
    """Predict each test run, and score the errors and their estimates by field and by run.

    Parameters, controls and channels are matched by name where both sides have names, and
    otherwise by position. A driven model takes each run's controls, and starts from its first
    states, which are not scored.

    It warns once of runs that the model was fitted on, of runs outside its `bounds`, and of times
    outside its `time_range`, which are left out. These and all else are in the result's `notes`.
    """
    if not isinstance(model, Model) or not isinstance(test_data, Snapshots):
        raise TypeError(
            f"validate got a {type(model).__name__} and a {type(test_data).__name__}. Give the "
            "result of jaxdmd.fit or jaxdmd.load, and that of jaxdmd.Snapshots or jaxdmd.read."
        )
    require_x64()
    matched = match(model, test_data)
    replay = Replay(model, test_data._staged(), matched)
    compared = ~(replay.unmeasured | np.asarray(model.missing))
    _require_overlap(model, test_data, replay, compared)
    names, tallies = _tallied(model, replay, compared)
    by_field, by_run = scores(tallies)

    alike = np.array([replay.begins_like_a_training_run(run) for run in range(len(test_data))])
    # The model keeps no controls, so it cannot tell whether those were new.
    certain = not len(matched.controls)
    seen = alike & certain
    outside = ~within(np.asarray(model.bounds), test_data.params[:, matched.params])
    left_out = np.array([query.left_out for query in replay.queries])
    cautions = list(_cautions(replay, seen, outside, left_out))
    for text, category in cautions:
        warn(f"{text[0].upper()}{text[1:]}.", category)
    notes = [text for text, _ in cautions] + matched.notes
    notes += _notes_on_starts(model, replay, alike & (not certain))
    notes += [*_notes_on_values(model, replay, names, by_field), *_notes_on_queries(replay)]
    return Comparison(
        field_names=names,
        run_names=tuple(map(test_data._describe_run, range(len(test_data)))),
        by_field=by_field,
        by_run=by_run,
        worst_run=_worst_runs(by_run),
        parity=tuple(tally.parity() for tally in tallies),
        seen=seen,
        outside=outside,
        left_out=left_out,
        notes=tuple(notes),
    )


def _require_overlap(
    model: Model, data: Snapshots, replay: Replay, compared: Bool[np.ndarray, " channel"]
) -> None:
    if not compared.any():
        raise ValueError(
            "No channel has values in both the model and the test runs. Give runs with values in "
            "channels that are not in model.missing."
        )
    if any(len(query.t) for query in replay.queries):
        return
    if replay.queries[0].given:
        raise ValueError(
            "The test runs have only the state that they start from. Give longer ones."
        )
    span = interval(*map(float, model.time_range(replay.queries[0].point)))
    raise ValueError(
        f"No test run has a time in the model's time range: {data._describe_run(0)} spans "
        f"{interval(*data.run_times(0)[[0, -1]])}, and the model {span}. Give times in the unit "
        "and from the origin of the training runs, or fit with a later until."
    )


def _tallied(
    model: Model, replay: Replay, compared: Bool[np.ndarray, " channel"]
) -> tuple[tuple[str, ...], list[Tally]]:
    groups, rows = model._groups(), np.array([len(query.t) for query in replay.queries])
    sampled = max(min(_SAMPLED, _ALL_SAMPLED // len(groups.names)), 1)
    names, tallies = [], []
    for index, name in enumerate(groups.names):
        own = np.flatnonzero(groups.owners == index)
        unnamed = "other channels" if len(groups.names) > 1 else "all channels"
        names.append(name or (channel_labels(model)[own[0]] if len(own) == 1 else unnamed))
        tallies.append(Tally(own[compared[own]], rows, sampled, model.steady))
    for run in progress_bar(range(len(rows)), "test runs", None):
        for block in replay.blocks(run):
            for tally in tallies:
                tally.add(run, block)
    if model.steady and len(rows) == 1:
        _borrow_variation(model, replay, tallies)
    return tuple(distinct(names)), tallies


def _borrow_variation(model: Model, replay: Replay, tallies: list[Tally]) -> None:
    """One steady run has no variation, so that of the training runs stands in."""
    for tally in tallies:
        tally.variations = [Variation()]
    for point in np.asarray(model.params):
        prediction = replay.answer(point, np.zeros(1), 1, None)[0]
        for tally in tallies:
            tally.variations[0].add(prediction[:, tally.channels])


def _worst_runs(by_run: Scores) -> Int[np.ndarray, " field"]:
    ranked = np.where(np.isnan(by_run.error).all(axis=0), by_run.rms, by_run.error)
    return np.where(np.isnan(ranked), -1, ranked).argmax(axis=0)


def _cautions(
    replay: Replay,
    seen: Bool[np.ndarray, " run"],
    outside: Bool[np.ndarray, " run"],
    left_out: Int[np.ndarray, " run"],
) -> Iterator[tuple[str, type[Warning]]]:
    if seen.any():
        what = "parameters and start" if replay.queries[0].given else "parameters"
        text = f"the model was fitted on the {what} of {_runs(seen)}, so errors there flatter it"
        yield text, DataWarning
    if outside.any():
        text = f"the model extrapolates to {_runs(outside)}, outside the training range"
        yield text, ExtrapolationWarning
    if left_out.any():
        total = left_out.sum() + sum(len(query.t) for query in replay.queries)
        text = f"left out, as outside the model's time range: {left_out.sum()} of {total} times"
        yield f"{text}, in {_runs(left_out > 0)}", DataWarning


def _notes_on_starts(
    model: Model, replay: Replay, alike: Bool[np.ndarray, " run"]
) -> Iterator[str]:
    if not model.driven or model._scenario is not None:
        return
    if given := max(query.given for query in replay.queries):
        states = "state, which is" if given == 1 else f"{given} states, which are"
        yield f"each run starts from its first {states} not scored"
    else:
        yield "the test runs do not show the whole state, so each starts as the training runs did"
    if alike.any():
        yield (
            f"a training run began as {_runs(alike)} did; the model keeps no controls, so check "
            "that they are new"
        )


def _notes_on_values(
    model: Model, replay: Replay, names: tuple[str, ...], by_field: Scores
) -> Iterator[str]:
    missing = np.asarray(model.missing)
    for where, lacking in (
        ("the test runs", replay.unmeasured & ~missing),
        ("the model", missing & ~replay.unmeasured),
    ):
        if lacking.any():
            yield f"left out, as missing in {where}: {counted(int(lacking.sum()), 'channel')}"
    if model.steady and len(replay.queries) == 1:
        yield "with one steady test run, the variation is that between the training runs"
    for text, concerned in (
        ("the prediction is not finite in", np.isinf(by_field.largest)),
        ("there is no variation in", np.isnan(by_field.error) & ~np.isnan(by_field.rms)),
    ):
        if concerned.any():
            yield f"{text} {listed([names[index] for index in np.flatnonzero(concerned)])}"
    if model._uncertainty is None:
        yield "a model fitted under a JAX transformation has no error estimate"


def _notes_on_queries(replay: Replay) -> Iterator[str]:
    """The first warning of each kind, and the runs that had one like it."""
    kinds: dict[tuple[str, ...], tuple[str, Any]] = {}
    for run, messages in replay.warnings.items():
        for message in messages:
            opening = tuple(re.findall(r"[A-Za-z]{2,}", message)[:_OPENING_WORDS])
            kinds.setdefault(opening, (message, np.zeros(len(replay.queries), bool)))[1][run] = True
    for message, runs in kinds.values():
        yield f"predict warns of {_runs(runs)}{', first' * bool(runs.sum() > 1)}: {message}"


def _runs(chosen: Bool[np.ndarray, " run"]) -> str:
    numbers = [str(run) for run in np.flatnonzero(chosen)]
    return f"run{'s' * (len(numbers) > 1)} {listed(numbers)}"
