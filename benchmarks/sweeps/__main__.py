"""`fit` with no settings on each sweep, beside POD with Gaussian processes; rewrites a table of
docs/accuracy.md."""

import warnings

import jax
import numpy as np

import jaxdmd
from jaxdmd.utils.formatting import percent

from ..pages import publish
from ..scoreboard import scoreboard, span
from . import fresh, made, stored
from .peer import best_process
from .problem import Problem

GROUPS = {"From other solvers": stored, "Made here": made, "Further problems": fresh}
# All others guided the design.
UNSEEN = {build.__name__ for build in fresh.PROBLEMS}


def measure(name: str, problem: Problem) -> tuple[list[str], list[float]]:
    """A row of the table, and each test run's estimated error over its true one."""
    data = problem.data
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = jaxdmd.fit(data, "end")
        predictions, estimates = (problem.asked(model, x) for x in ("predict", "error_estimate"))
    pairs = zip(estimates, predictions - problem.truths, strict=True)
    ratios = [float(np.linalg.norm(estimate) / np.linalg.norm(error)) for estimate, error in pairs]
    warned = any(issubclass(entry.category, jaxdmd.AccuracyWarning) for entry in caught)
    peer = best_process(problem)
    ours, theirs = percent(problem.error(predictions), 2), percent(peer.error, 2)
    if peer.end_error is not None:
        ends = [model.time_range(mu)[1] for mu in problem.test_params]
        ours += f"; end {percent(problem.end_error(ends), 2)}"
        theirs += f"; end {percent(peer.end_error, 2)}"
    method = f"{model.clock} clock" if model.route == "forecast_first" else model.route
    row = [
        name.replace("_", " "),
        ours + ", warned" * warned,
        percent(model.validation.expected, 2),
        f"{theirs} ({peer.setting})",
        "{}; {}".format(*data.params.shape),
        method + ", by field" * model.rbf.by_field + ", moving frame" * model.transport,
        span(ratios),
        "no" if name in UNSEEN else "yes",
    ]
    return row, ratios


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    head = [
        "Sweep",
        "jaxdmd",
        "Expected",
        "POD and GP at its best",
        "Runs; parameters",
        "Method",
        "Estimate / error",
        "Guided the design",
    ]
    publish("accuracy.md", "sweeps", scoreboard(head, GROUPS, measure))


if __name__ == "__main__":
    main()
