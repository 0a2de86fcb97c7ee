"""Time and memory of a fit as each size grows tenfold, and for 12 GB; rewrites docs/speed.md.

Needs 12 GB of free space in the temporary folder.
"""

import math
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from jaxdmd.utils.formatting import duration, percent

from ..pages import check_target, machine, publish, table
from ..speed.timing import in_new_process
from . import jobs

SIZES = {
    "Usual": (15, 801, 4096),
    "10 x channels": (15, 801, 40_960),
    "10 x snapshots": (15, 8001, 4096),
    "10 x runs": (150, 801, 4096),
}
LARGE = 15, 801, 125_000
METHODS = {
    "Self-tuned": "tuned",
    "Kernel DMD": "kernel",
    "Modal": "modal",
    "Pooled": "pooled",
    "Interpolate first": "interpolate_first",
}
# These have problems of their own, in memory, with the usual (runs, times, channels).
OTHERS = {
    "Moving frame": (jobs.transported, (6, 100, 512)),
    "Driven": (jobs.driven, (5, 400, 200)),
    "Hidden states": (jobs.hidden, (5, 400, 200)),
    "Vector field": (jobs.vector_field, (8, 200, 200)),
    "Steady": (jobs.steady, (40, 1, 20_000)),
}


def measure(shape: tuple[int, int, int], methods: Iterable[str], cold: bool) -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "states.npy"))
        jobs.write(file, *shape)
        return [in_new_process(jobs.fit, file, method, cold) for method in methods]


def size(shape: tuple[int, int, int]) -> str:
    return " x ".join(f"{x:,}" for x in shape) + f", {8e-9 * math.prod(shape):.1f} GB"


def growth(what: str, result: dict, usual: dict) -> str:
    factor = result["fit"] / usual["fit"]
    check_target(f"{what}: at most about ten times the time", factor <= 12)
    return f"{duration(result['fit'])} ({factor:.1f} x), {result['peak'] / 1e9:.1f} GB"


def other_models() -> str:
    factors = {
        name: np.round(np.divide(x, SIZES["Usual"])).astype(int) for name, x in SIZES.items()
    }
    rows = []
    for model, (job, usual) in OTHERS.items():
        # Steady runs have no snapshots to multiply.
        sizes = {name: x * usual for name, x in factors.items() if usual[1] > 1 or x[1] == 1}
        found = {name: in_new_process(job, *x.tolist()) for name, x in sizes.items()}
        cells = [
            growth(f"{x}, {model}", found[x], found["Usual"]) if x in found else "" for x in SIZES
        ]
        worst = max(x["error"] for x in found.values())
        rows.append([f"{model}, {' x '.join(map(str, usual))}", *cells, percent(worst, 2)])
        print(*rows[-1], sep=" | ", file=sys.stderr)
    return table(["Model, usual size", *SIZES, "Worst error"], rows)


def main() -> None:
    rows, usual = [], []
    for name, shape in SIZES.items():
        found = measure(shape, METHODS.values(), cold=False)
        usual, row = usual or found, [name, size(shape)]
        for method, result, first in zip(METHODS, found, usual, strict=True):
            row.append(growth(f"{name}, {method}", result, first))
        rows.append([*row, percent(found[0]["error"], 2)])
        print(*rows[-1], sep=" | ", file=sys.stderr)
    [large] = measure(LARGE, ["tuned"], cold=True)
    check_target("under 3 GB for 12 GB", large["peak"] < 3e9)
    head = ["Size", "Runs x times x channels", *METHODS, "Error, self-tuned"]
    text = (
        f"{table(head, rows)}\n\nThose files were in the page cache. With a "
        f"{'cold' if large['cold'] else 'warm'} one, a self-tuned fit of {size(LARGE)}, takes "
        f"{duration(large['fit'])} and {large['peak'] / 1e9:.1f} GB.\n\n"
        f"{other_models()}\n\n{machine()}"
    )
    publish("speed.md", "scale", text)


if __name__ == "__main__":
    main()
