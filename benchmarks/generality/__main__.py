"""`fit` with no settings on every problem, beside PyDMD at its best; rewrites docs/accuracy.md."""

import sys
import warnings

import jax
import numpy as np

import jaxdmd
from jaxdmd.utils.formatting import percent

from ..pages import publish, table, verdict
from . import public, synthetic, unseen
from .baselines import best_pydmd, hold_error
from .problem import Problem

PUBLIC_TARGETS = {"heat": 0.01, "samsung": 0.02}
BAND = (1 / 3, 10)


def measure(name: str, problem: Problem) -> tuple[list[str], list[float]]:
    """A row of the table, and each test run's estimated error over its true one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jaxdmd.AccuracyWarning)
        model = jaxdmd.fit(problem.data, problem.until)
    queries = list(zip(problem.test_params, problem.test_times, strict=True))
    predictions = [np.asarray(model.predict(*query)) for query in queries]
    ratios = [
        float(np.linalg.norm(model.error_estimate(*query)) / np.linalg.norm(prediction - truth))
        for query, prediction, truth in zip(queries, predictions, problem.truths, strict=True)
    ]
    error, hold, (peer, setting) = (
        problem.error(predictions),
        hold_error(problem),
        best_pydmd(problem),
    )
    target = PUBLIC_TARGETS.get(name, min(max(peer / 3, 1e-6), hold))
    warned = any(issubclass(entry.category, jaxdmd.AccuracyWarning) for entry in caught)
    row = [
        name.replace("_", " "),
        percent(error, 2) + ", warned" * warned,
        f"{percent(target, 2)}, {verdict(error <= target)}",
        f"{percent(peer, 2)} ({setting})",
        percent(hold, 2),
        model.clock,
        " to ".join(dict.fromkeys(f"{x:.2g}" for x in (min(ratios), max(ratios)))),
    ]
    return row, ratios


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    head = ["Problem", "jaxdmd", "Target", "PyDMD at its best", "Hold", "Clock", "Estimate / error"]
    groups = {"Public data": public, "Used during design": synthetic, "Written afterwards": unseen}
    rows, ratios = [], []
    for title, group in groups.items():
        rows.append([f"**{title}**", *[""] * (len(head) - 1)])
        for build in group.PROBLEMS:
            try:
                problem = build()
            except FileNotFoundError:
                rows.append([build.__name__, "not run: set JAXDMD_DATA", *[""] * (len(head) - 2)])
                continue
            row, found = measure(build.__name__, problem)
            print(*row, sep=" | ", file=sys.stderr)
            rows.append(row)
            ratios += found
    share = np.mean([BAND[0] <= ratio <= BAND[1] for ratio in ratios])
    summary = (
        f"The estimate is between a third and ten times the error for {100 * share:.0f} % of the "
        f"{len(ratios)} test runs (target: 90 %, {verdict(share >= 0.9)})."
    )
    publish("accuracy.md", "generality", f"{table(head, rows)}\n\n{summary}")


if __name__ == "__main__":
    main()
