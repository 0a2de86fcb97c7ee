"""Peak memory of `read` and `fit` as a sweep of VTK files grows tenfold; rewrites docs/speed.md.

Needs the extra `mesh`, and 1 GB of free space in the temporary folder.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from .pages import check_target, machine, publish, table
from .speed.jobs import library
from .speed.timing import in_new_process, peak_bytes

# Runs, steps and nodes. The usual sweep has the size of the cylinder's wake.
SIZES = {
    "Usual": (6, 240, 8000),
    "10 x runs": (60, 240, 8000),
    "10 x steps": (6, 2400, 8000),
    "10 x nodes": (6, 240, 80_000),
}
ROW = 100
END = 6.0
HARMONICS = np.arange(1, 9)
MOST_GROWTH = 1.5


def waves(mu: float, times: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A travelling wave of rank 16, whose frequency and height grow with `mu`."""
    in_time = mu * 0.6**HARMONICS * np.exp(-2j * mu * np.outer(times, HARMONICS))
    return (in_time @ np.exp(1j * np.outer(HARMONICS, x))).real


def write(folder: Path, runs: int, steps: int, nodes: int) -> None:
    import pyvista

    mesh = pyvista.ImageData(dimensions=(nodes // ROW, ROW, 1), spacing=(8 * ROW / nodes, 0.01, 1))
    times = np.linspace(0, END, steps)
    for mu in np.linspace(1, 1.3, runs).round(6):
        (run := folder / f"mu_{mu}").mkdir()
        for step, state in enumerate(waves(mu, times, mesh.points[:, 0])):
            mesh.point_data["u"], mesh.field_data["TimeValue"] = state, [times[step]]
            mesh.save(run / f"wave_{step}.vti", compression=None)


def fit(folder: str) -> dict[str, Any]:
    jaxdmd = library()
    start = time.perf_counter()
    data = jaxdmd.read(Path(folder, "mu_{mu}", "wave_*.vti"))
    after_reading = peak_bytes()
    model = jaxdmd.fit(data, END)
    seconds, times = time.perf_counter() - start, np.linspace(0, END, 11)
    truth = waves(1.137, times, data.points[:, 0])
    error = jaxdmd.metrics.variation_error(truth, model.predict(1.137, times))
    return {"read": after_reading, "seconds": seconds, "error": float(error)}


def main() -> None:
    from jaxdmd.utils.formatting import duration, percent

    # A new process must import the job by the name of its module, which here is __main__.
    from .mesh_memory import fit as job

    rows, peaks = [], []
    for name, shape in SIZES.items():
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), *shape)
            found = in_new_process(job, folder)
        peaks.append(found["peak"])
        sizes = (8 * np.prod(shape), found["read"], found["peak"])
        rows.append(
            [
                name,
                " x ".join(f"{x:,}" for x in shape),
                *(f"{x / 1e9:.2f} GB" for x in sizes),
                f"{peaks[-1] / peaks[0]:.2f}",
                percent(found["error"], 2),
            ]
        )
        print(*rows[-1], duration(found["seconds"]), sep=" | ", file=sys.stderr)
    check_target(f"at most {MOST_GROWTH} times the memory", max(peaks) <= MOST_GROWTH * peaks[0])
    head = ["Sweep", "Runs x steps x nodes", "States", "Peak in `read`", "Peak with `fit`"]
    text = f"{table([*head, 'Ratio to usual', 'Error'], rows)}\n\n{machine()}"
    publish("speed.md", "mesh memory", text)


if __name__ == "__main__":
    main()
