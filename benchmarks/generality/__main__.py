"""`fit` with no settings on every problem, beside PyDMD at its best; rewrites docs/accuracy.md."""

import warnings

import jax
import numpy as np

import jaxdmd
from jaxdmd.utils.formatting import percent

from ..pages import publish
from ..scoreboard import scoreboard, span
from . import fresh, hard, moving, public, synthetic, unseen
from .baselines import best_pydmd, hold_error
from .problem import Problem

GROUPS = {
    "Public data": public,
    "Made here": synthetic,
    "Further problems": unseen,
    "Hard cases": hard,
    "Further hard cases": fresh,
    "Moving features": moving,
}
# These served as checks of the design. All others guided it.
CHECKS = {x.__name__ for x in (*unseen.PROBLEMS, *fresh.PROBLEMS)} - {"nagumo_front"} | {"samsung"}


def measure(name: str, problem: Problem) -> tuple[list[str], list[float]]:
    """A row of the table, and each test run's estimated error over its true one."""
    queries = list(zip(problem.test_params, problem.test_times, strict=True))
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = jaxdmd.fit(problem.data, problem.until)
        predictions = [np.asarray(model.predict(*query)) for query in queries]
    ratios = [
        float(np.linalg.norm(model.error_estimate(*query)) / np.linalg.norm(prediction - truth))
        for query, prediction, truth in zip(queries, predictions, problem.truths, strict=True)
    ]
    error, peers = problem.error(predictions), ["", ""]
    # The peers take runs of one length only.
    if len({len(problem.data.run_times(run)) for run in range(len(problem.data))}) == 1:
        peer, setting = best_pydmd(problem)
        peers = [f"{percent(peer, 2)} ({setting})", percent(hold_error(problem), 2)]
    warned = any(issubclass(entry.category, jaxdmd.AccuracyWarning) for entry in caught)
    method = f"{model.clock} clock" if model.route == "forecast_first" else model.route
    method += ", generator" * isinstance(model.dmd, jaxdmd.GeneratorDMD)
    row = [
        name.replace("_", " "),
        percent(error, 2) + ", warned" * warned,
        percent(model.validation.expected, 2),
        *peers,
        method + ", moving frame" * model.transport,
        span(ratios),
        "as a check" if name in CHECKS else "yes",
    ]
    return row, ratios


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    head = [
        "Problem",
        "jaxdmd",
        "Expected",
        "PyDMD at its best",
        "Hold",
        "Method",
        "Estimate / error",
        "Guided the design",
    ]
    publish("accuracy.md", "generality", scoreboard(head, GROUPS, measure))


if __name__ == "__main__":
    main()
