"""Time and memory of a fit as each size grows tenfold, and for 12 GB; rewrites docs/speed.md.

Needs 12 GB of free space in the temporary folder.
"""

import math
import sys
import tempfile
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
    "12 GB": (15, 801, 125_000),
}


def main() -> None:
    rows, usual = [], {}
    for name, shape in SIZES.items():
        with tempfile.TemporaryDirectory() as folder:
            file = str(Path(folder, "states.npy"))
            jobs.write(file, *shape)
            found = {x: in_new_process(jobs.fit, file, x) for x in ("tuned", "kernel")}
        usual = usual or found
        row = [name, " x ".join(f"{x:,}" for x in shape), f"{8e-9 * math.prod(shape):.1f} GB"]
        for method, result in found.items():
            growth = result["fit"] / usual[method]["fit"]
            row += [f"{duration(result['fit'])} ({growth:.1f} x)", f"{result['peak'] / 1e9:.2f} GB"]
        rows.append([*row, percent(found["tuned"]["error"], 2)])
        print(*rows[-1], sep=" | ", file=sys.stderr)
    head = ["Size", "Runs x times x channels", "On disk", "Self-tuned", "Memory", "Kernel DMD"]
    check_target("under 3 GB for 12 GB", max(x["peak"] for x in found.values()) < 3e9)
    text = f"{table([*head, 'Memory', 'Error, self-tuned'], rows)}\n\n{machine()}"
    publish("speed.md", "scale", text)


if __name__ == "__main__":
    main()
