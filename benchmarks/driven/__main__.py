"""`fit` with no settings on each driven system, beside DMDc; rewrites docs/accuracy.md."""

import time
import warnings

import jax
import numpy as np

import jaxdmd

from ..pages import machine, publish
from ..scoreboard import scoreboard, span
from . import fresh, made, measured
from .peer import best_dmdc
from .problem import Problem

GROUPS = {"Measured": measured, "Simulated": made, "Written afterwards": fresh}


def measure(name: str, problem: Problem) -> tuple[list[str], list[float]]:
    """A row of the table, and each test run's estimated error over its true one."""
    # So that each fit pays for its own compilation.
    jax.clear_caches()
    predictions, ratios = [], []
    with warnings.catch_warnings(record=True, action="always") as caught:
        began = time.perf_counter()
        model = jaxdmd.fit(problem.data())
        seconds = time.perf_counter() - began
        for run in problem.test:
            given = {"controls": run.controls, "initial": run.states[: problem.known]}
            predictions.append(np.asarray(model.predict(run.mu, run.times, **given)))
            estimate = model.error_estimate(run.mu, run.times, **given)
            ratios.append(np.linalg.norm(estimate) / np.linalg.norm(predictions[-1] - run.states))
    doubts = jaxdmd.AccuracyWarning, jaxdmd.ExtrapolationWarning
    warned = any(issubclass(entry.category, doubts) for entry in caught)
    peer, setting = best_dmdc(problem)
    row = [
        name.replace("_", " "),
        problem.shown(problem.error(predictions)) + ", warned" * warned,
        f"{problem.shown(peer)} ({setting})",
        span(ratios),
        f"{seconds:.0f} s",
    ]
    return row, ratios


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    head = ["System", "jaxdmd", "DMDc at its best", "Estimate / error", "Fit, with compilation"]
    publish("accuracy.md", "driven", f"{scoreboard(head, GROUPS, measure)} {machine()}")


if __name__ == "__main__":
    main()
