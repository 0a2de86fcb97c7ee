"""Time and memory of a fit as each size grows tenfold, and for 12 GB; rewrites docs/speed.md.

Needs 12 GB of free space in the temporary folder.
"""

import math
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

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
METHODS = {"Self-tuned": "tuned", "Kernel DMD": "kernel", "Modal": "modal", "Pooled": "pooled"}


def measure(shape: tuple[int, int, int], methods: Iterable[str], cold: bool) -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "states.npy"))
        jobs.write(file, *shape)
        return [in_new_process(jobs.fit, file, method, cold) for method in methods]


def size(shape: tuple[int, int, int]) -> str:
    return " x ".join(f"{x:,}" for x in shape) + f", {8e-9 * math.prod(shape):.1f} GB"


def main() -> None:
    rows, usual = [], []
    for name, shape in SIZES.items():
        found = measure(shape, METHODS.values(), cold=False)
        usual, row = usual or found, [name, size(shape)]
        for method, result, first in zip(METHODS, found, usual, strict=True):
            growth = result["fit"] / first["fit"]
            check_target(f"{name}, {method}: at most about ten times the time", growth <= 12)
            row.append(f"{duration(result['fit'])} ({growth:.1f} x), {result['peak'] / 1e9:.1f} GB")
        rows.append([*row, percent(found[0]["error"], 2)])
        print(*rows[-1], sep=" | ", file=sys.stderr)
    [large] = measure(LARGE, ["tuned"], cold=True)
    check_target("under 3 GB for 12 GB", large["peak"] < 3e9)
    head = ["Size", "Runs x times x channels", *METHODS, "Error, self-tuned"]
    text = (
        f"{table(head, rows)}\n\nThose files were in the page cache. With a "
        f"{'cold' if large['cold'] else 'warm'} one, a self-tuned fit of {size(LARGE)}, takes "
        f"{duration(large['fit'])} and {large['peak'] / 1e9:.1f} GB.\n\n{machine()}"
    )
    publish("speed.md", "scale", text)


if __name__ == "__main__":
    main()
