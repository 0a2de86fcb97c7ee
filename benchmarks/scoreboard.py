"""A table with a row for each problem, and how often the error estimate held."""

import sys
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from .pages import table

BAND = (1 / 3, 10)


def scoreboard(
    head: list[str],
    groups: Mapping[str, ModuleType],
    measure: Callable[[str, Any], tuple[list[str], list[float]]],
) -> str:
    """`measure` gives a problem's row, and each test run's estimated error over its true one."""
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
    return f"{table(head, rows)}\n\n{_band_share(ratios)}"


def span(ratios: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{x:.2g}" for x in (min(ratios), max(ratios))))


def _band_share(ratios: Sequence[float]) -> str:
    share = np.mean([BAND[0] <= ratio <= BAND[1] for ratio in ratios])
    return (
        f"The estimate is between a third and ten times the error for {100 * share:.0f} % of the "
        f"{len(ratios)} test runs."
    )
