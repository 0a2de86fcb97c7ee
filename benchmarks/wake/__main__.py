"""From OpenFOAM cases to a series for ParaView by two commands; rewrites docs/measurements.md.

The first run simulates the cases, which needs OpenFOAM and 0.6 GB. Later runs reuse them.
"""

import argparse
import tempfile
from pathlib import Path

import jax

import jaxdmd
from jaxdmd.utils.formatting import duration, percent

from ..pages import DOCS, check_target, machine, publish, table
from ..speed.timing import in_new_process
from . import cases, jobs, picture
from .comparison import FIELDS, compare, on_cells, solver_steps

# Of each field's variation.
TARGET = 0.02


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results/wake"))
    folder = parser.parse_args().folder
    cases.generate(folder)
    jax.config.update("jax_enable_x64", True)

    with tempfile.TemporaryDirectory() as scratch:
        saved, series = f"{scratch}/wake.h5", f"{scratch}/wake.pvd"
        pattern = str(folder / "train/Re_{Re}/case.foam")
        fit = in_new_process(jobs.command, "fit", pattern, "--until", cases.UNTIL, "-o", saved)
        costs, errors = {"`jaxdmd fit`, with reading": fit}, []
        model, at_saved_times = jaxdmd.load(saved), ("--step", cases.SAVED_STEP)
        for reynolds in cases.TESTS:
            asked = "predict", saved, f"Re={reynolds}", *at_saved_times, "-o", series, "--force"
            costs.setdefault("`jaxdmd predict`, with writing", in_new_process(jobs.command, *asked))
            solver = solver_steps(folder / f"test/Re_{reynolds}/case.foam")
            if reynolds == cases.TESTS[0]:
                last = on_cells(solver.meshes[-1:], "U")[0]
                picture.save(model, reynolds, last, DOCS / "figures/wake.png")
            for name, label in FIELDS.items():
                found = compare(model, reynolds, name, solver, series)
                check_target(f"{name} at Re = {reynolds}", found.whole <= TARGET)
                errors.append([str(reynolds), label, *(percent(x, 2) for x in found)])

    head = ["Re", "Field", "Error", f"Up to t = {cases.WINDOW_END:g}", "After it", "Estimated"]
    rows = [[name, duration(x["wall"]), f"{x['peak'] / 1e9:.2f} GB"] for name, x in costs.items()]
    tables = table(head, errors), table(["Command", "Time", "Peak memory"], rows)
    publish("measurements.md", "wake", "\n\n".join([*tables, machine()]))


if __name__ == "__main__":
    main()
