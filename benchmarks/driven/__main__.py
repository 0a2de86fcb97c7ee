"""`fit` with no settings on each driven system, beside two peers; rewrites docs/accuracy.md."""

import time
import warnings

import jax
import numpy as np

import jaxdmd

from ..pages import machine, publish
from ..scoreboard import scoreboard, span
from . import elsewhere, fresh, made, measured
from .peer import best_dmdc
from .problem import Problem
from .textbook import best_arx

GROUPS = {
    "Measured": measured,
    "Made elsewhere": elsewhere,
    "Simulated": made,
    "Further problems": fresh,
}


def measure(name: str, problem: Problem) -> tuple[list[str], list[float]]:
    """A row of the table, and each test run's estimated error over its true one."""
    # So that each fit pays for its own compilation.
    jax.clear_caches()
    predictions, ratios = [], []
    with warnings.catch_warnings(record=True, action="always") as caught:
        began = time.process_time()
        model = jaxdmd.fit(problem.data())
        seconds = time.process_time() - began
        for run in problem.test:
            given = {"controls": run.controls, "initial": run.states[: problem.known]}
            predictions.append(np.asarray(model.predict(run.mu, run.times, **given)))
            estimate = model.error_estimate(run.mu, run.times, **given)
            ratios.append(np.linalg.norm(estimate) / np.linalg.norm(predictions[-1] - run.states))
    doubts = jaxdmd.AccuracyWarning, jaxdmd.ExtrapolationWarning
    warned = any(issubclass(entry.category, doubts) for entry in caught)
    peers = (best(problem) for best in (best_arx, best_dmdc))
    row = [
        name.replace("_", " "),
        problem.shown(problem.error(predictions)) + ", warned" * warned,
        *(f"{problem.shown(error)} ({setting})" for error, setting in peers),
        _kinds(model.dmd),
        span(ratios),
        f"{seconds:.0f} s",
        "yes",
    ]
    return row, ratios


def _kinds(dmd: object) -> str:
    if isinstance(dmd, tuple):
        return ", ".join(dict.fromkeys(map(_kinds, dmd)))
    return type(dmd).__name__.removesuffix("DMD").lower()


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    head = [
        "System",
        "jaxdmd",
        "ARX at its best",
        "DMDc at its best",
        "Model",
        "Estimate / error",
        "Fit, CPU time with compilation",
        "Guided the design",
    ]
    publish("accuracy.md", "driven", f"{scoreboard(head, GROUPS, measure)} {machine()}")


if __name__ == "__main__":
    main()
