"""`fit` with no settings on systems that were made elsewhere; rewrites docs/accuracy.md."""

import sys
import warnings
from typing import NamedTuple

import jax
import numpy as np

import jaxdmd
from jaxdmd.utils.formatting import percent

from ..generality.problem import Problem
from ..pages import publish, table
from .problems import NOISE, NOISY, odebench, solitons, systems
from .textbook import best_regression

_GOOD, _USABLE = 0.01, 0.05


class Result(NamedTuple):
    error: float
    warned: bool
    textbook: float


def measure(problem: Problem, noisy: bool) -> Result:
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = jaxdmd.fit(problem.data, problem.until)
        predictions = list(map(model.predict, problem.test_params, problem.test_times))
    warned = any(issubclass(entry.category, jaxdmd.AccuracyWarning) for entry in caught)
    result = Result(problem.error(predictions), warned, best_regression(problem, noisy))
    print(result, file=sys.stderr)
    return result


def row(title: str, results: dict[int, Result]) -> list[str]:
    def summary(errors: list[float]) -> str:
        counts = (sum(error < most for error in errors) for most in (_GOOD, _USABLE))
        return "{}; {}; {}".format(*counts, percent(float(np.median(errors)), 2))

    poor = [
        f"{number}: {percent(x.error, 2)}{', warned' * x.warned}"
        for number, x in results.items()
        if x.error > _USABLE
    ]
    ours, _, textbook = map(list, zip(*results.values(), strict=True))
    return [f"{title}, {len(results)}", summary(ours), summary(textbook), "; ".join(poor)]


def report(clean: dict[int, Result], noisy: dict[int, Result], waves: Result) -> str:
    head = ["Systems", "jaxdmd: within 1 %; within 5 %; median", "Textbook", "Beyond 5 %"]
    rows = [row("ODEBench", clean), row(f"With {percent(NOISE)} noise", noisy)]
    ours = percent(waves.error, 2) + ", warned" * waves.warned
    rows.append(["Solitons", ours, percent(waves.textbook, 2), ""])
    return table([*head, "Guided the design"], [[*cells, "yes"] for cells in rows])


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    known = systems()
    clean = {number: measure(odebench(system, 0.0), False) for number, system in known.items()}
    noisy = {number: measure(odebench(known[number], NOISE), True) for number in NOISY}
    publish("accuracy.md", "equations", report(clean, noisy, measure(solitons(), False)))


if __name__ == "__main__":
    main()
