"""The generated parts of the page: every measured figure, beside the paper's."""

import math
from typing import cast

import numpy as np
from jaxtyping import Complex

from jaxdmd.cli.paper_examples import Outputs, Study, errors, score
from jaxdmd.systems import Battery, impedance_from_run
from jaxdmd.utils.formatting import duration, percent

from ..pages import machine, table
from .measure import GROUPED, MENDED, PLAIN, PRINTED, TUNED, Outcome

# The paper's tables, in seconds: snapshots, RBF training, RBF and DMD prediction, one simulation.
PAPER_SECONDS = {
    "battery": (171.581, 0.445, 0.007, 1.697, 4.787),
    "ferrocyanide": (1452.290, 2.453, 0.719, 6.202, 99.825),
    "fitzhugh-nagumo": (12656.380, 1.395, 0.5435, 0.694, 1057.400),
}


def blocks(results: list[tuple[Study, Outcome]], seconds: float) -> dict[str, str]:
    found = {"summary": _summary(results), "machine": _machine(results, seconds)}
    for study, outcome in results:
        found[f"{study.name} errors"] = _errors(study, outcome)
        found[f"{study.name} timings"] = _timings(study, outcome)
        if outcome.ranking:
            found[f"{study.name} validation"] = _validation(study, outcome)
        if study.name == "battery":
            found["battery impedance"] = _impedance(study, outcome)
    return found


def in_order(outcome: Outcome) -> list[str]:
    """The methods from the printed one to the self-tuned."""
    last = [label for label in (MENDED, PLAIN, GROUPED, TUNED) if label in outcome.attempts]
    return [*(label for label in outcome.attempts if label not in last), *last]


def impedances(study: Study, voltages: Outputs) -> Complex[np.ndarray, " point"]:
    """At each test frequency, from the last five periods: those that no training run has."""
    cell = cast(Battery, study.system)
    runs = ((f, study.times(f), v) for f, v in zip(study.test_params, voltages, strict=True))
    return np.array([impedance_from_run(t, cell.current(f, t), v, f) for f, t, v in runs])


def _summary(results: list[tuple[Study, Outcome]]) -> str:
    labels, rows = (PLAIN, TUNED, PRINTED, MENDED), []
    for study, outcome in results:
        scores = [score(study, outcome.truth, outcome.attempts[x].outputs) for x in labels]
        averages, maxima = zip(study.reported[:2], *scores, strict=True)
        rows.append([study.title, "Time-average", *map(percent, averages)])
        rows.append(["", f"Maximum{study.maximum_at}", *map(percent, maxima)])
    return table(["Study", "Error", "The paper's figure", *labels], rows)


def _errors(study: Study, outcome: Outcome) -> str:
    swing = study.has_offset
    head = ["Method", "Time-average", "Maximum", "Maximum at {:g}, {:g}".format(*study.shown)]
    head += ["Maximum in the window", *["Time-average, of swing", "Maximum, of swing"] * swing]
    rows = []
    for label in in_order(outcome):
        predicted = outcome.attempts[label].outputs
        error, of_swing = (errors(outcome.truth, predicted, x) for x in (False, True))
        row = [label, percent(error.mean(axis=1).max()), percent(error.max())]
        row += [", ".join(percent(error[index].max()) for index in study.shown_indices)]
        row += [percent(error[:, : study.seen].max())]
        rows.append(row + [percent(of_swing.mean(axis=1).max()), percent(of_swing.max())] * swing)
    settings = [
        [label, outcome.attempts[label].settings, "yes" if outcome.attempts[label].warned else "no"]
        for label in in_order(outcome)
    ]
    return f"{table(head, rows)}\n\n{table(['Method', 'Settings', 'The fit warns'], settings)}"


def _validation(study: Study, outcome: Outcome) -> str:
    """The best three, the one in use, and the best without each of its options."""
    settings = [dmd for _, dmd in outcome.ranking]
    used = [repr(dmd) == repr(study.dmd) for dmd in settings]
    places = {0, 1, 2, *np.flatnonzero(used).tolist()}
    for option, off in (("delays", 1), ("skip", 0), ("affine", False)):
        places |= set([k for k, dmd in enumerate(settings) if getattr(dmd, option) == off][:1])
    rows = [
        [str(k + 1), f"`{settings[k]!r}`" + " (in use)" * used[k], percent(outcome.ranking[k][0])]
        for k in sorted(places)
    ]
    return table([f"Place of {len(settings)}", "Candidate", "Validated maximum"], rows)


def _impedance(study: Study, outcome: Outcome) -> str:
    true, rows = impedances(study, outcome.truth), []
    for label in (MENDED, TUNED):
        error = np.abs(impedances(study, outcome.attempts[label].outputs) / true - 1)
        rows.append([label, percent(error[study.shown_indices[1]]), percent(error.max())])
    return table(["Error of the impedance", f"At {study.shown[1]:g} Hz", "Worst"], rows)


def break_even(offline: float, solve: float, query: float) -> str:
    """The number of queries from which the surrogate has cost less than simulating each."""
    return f"{math.floor(offline / (solve - query)) + 1:,}" if solve > query else "never"


def _timings(study: Study, outcome: Outcome) -> str:
    def column(
        runs: float,
        fit: float,
        rbf: float | None,
        query: float,
        solve: float,
        outputs: float | None,
    ) -> list[str]:
        dmd = None if rbf is None else max(query - rbf, 0.0)
        seconds = (runs, fit, rbf, dmd, query, outputs, solve)
        ratios = (x and solve / x for x in (query, outputs))
        return [
            *("" if x is None else duration(x) for x in seconds),
            *(f"{float(f'{x:.3g}'):,g}" if x else "" for x in ratios),
            break_even(runs + fit, solve, query),
        ]

    runs, fit, rbf, dmd, solve = PAPER_SECONDS[study.name]
    columns = [[*column(runs, fit, rbf, rbf + dmd, solve, None), ""]]
    # The page on speed times `fit` on FitzHugh-Nagumo.
    methods = [MENDED] if study.name == "fitzhugh-nagumo" else [MENDED, TUNED]
    for costs in map(outcome.costs.__getitem__, methods):
        cells = column(
            outcome.training_seconds,
            costs.fit.running,
            costs.window and costs.window.running,
            costs.states.running,
            outcome.solve.running,
            costs.outputs.running,
        )
        columns.append([*cells, duration(costs.fit.compiling + costs.states.compiling)])
    labels = [
        *("Snapshot generation", "Fit (the paper: RBF training)"),
        *("RBF prediction", "DMD prediction", "Query, all states", "Query, outputs"),
        *("One simulation", "Speed-up, all states", "Speed-up, outputs"),
        *("Queries to break even", "Compiling fit and query, once"),
    ]
    return table(["", "The paper", *methods], zip(labels, *columns, strict=True))


def _machine(results: list[tuple[Study, Outcome]], seconds: float) -> str:
    cached = sum(outcome.cached_runs for _, outcome in results)
    return (
        f"{machine()}\nThe command took "
        f"{seconds / 60:.1f} minutes, with {cached} of the "
        f"{sum(len(study.params) for study, _ in results)} training runs in the cache."
    )
