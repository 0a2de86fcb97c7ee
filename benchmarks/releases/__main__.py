"""Fits and queries beside those of earlier releases, which are taken from the git history.

It needs JAXDMD_DATA, and only prints: the manual compares with peers.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxdmd
from jaxdmd.utils.formatting import duration

from ..driven import elsewhere, made, measured
from ..equations.problems import NOISE, NOISY, odebench, systems
from ..generality import hard
from ..pages import check_target, machine, table
from ..speed.jobs import OUTPUTS, PARAMS, SEEN, TIMES
from ..speed.routes import FITS
from ..sweeps.stored import plate

_ROOT = Path(__file__).parents[2]
_COMMITS = {"0.1": "62c4a47", "0.2": "c1a493a"}
# The most that a ratio may be, for one call and for a point in a sweep. Other queries have 1.
_QUERY_TARGETS = {hard.hopf_bifurcation: (1.0, 0.1), hard.drifting_plume: (0.4, 0.4)}


class Comparison:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.rows: list[list[str]] = []
        for release, commit in _COMMITS.items():
            archive = folder / f"{release}.tar"
            subprocess.run(["git", "archive", "-o", archive, commit], cwd=_ROOT, check=True)
            (folder / release).mkdir()
            subprocess.run(["tar", "-xf", archive], cwd=folder / release, check=True)

    def saved(self, data: jaxdmd.Snapshots) -> str:
        data.save(file := self.folder / f"{len(list(self.folder.iterdir()))}.h5")
        return str(file)

    def timed(self, release: str, *job: Any) -> list[list[float]]:
        """By this code and by the release, each in a process of its own."""
        command, found = [sys.executable, Path(__file__).with_name("jobs.py")], []
        for path in (_ROOT, self.folder / release):
            environment = os.environ | {"PYTHONPATH": str(path)}
            text = subprocess.check_output(
                command, input=json.dumps(job), env=environment, text=True
            )
            found.append(json.loads(text.splitlines()[-1]))
        return found

    def add(self, what: str, ours: float, theirs: float, release: str, target: float) -> None:
        ratio = ours / theirs
        check_target(f"{what}, at most {target:g} of release {release}", ratio <= target)
        before = f"{duration(theirs)} in {release}"
        self.rows.append([what, duration(ours), before, f"{ratio:.2f}", f"{target:g}"])
        print(*self.rows[-1], sep=" | ", file=sys.stderr)

    def fits(self, what: str, problems: list[tuple[Any, float | None]], target: float) -> None:
        files, untils = [self.saved(data) for data, _ in problems], [x for _, x in problems]
        self.add(what, *map(sum, self.timed("0.2", "fits", files, untils)), "0.2", target)

    def queries(self, what: str, data: Any, rest: list[Any], targets: tuple[float, ...]) -> None:
        found = self.timed("0.2", "queries", self.saved(data), *rest)
        for kind, *seconds, target in zip(("one call", "in a sweep"), *found, targets, strict=True):
            self.add(f"{what}: {kind}", *seconds, "0.2", target)


def _fits(comparison: Comparison) -> None:
    known = systems()
    equations = [odebench(x, 0.0) for x in known.values()]
    equations += [odebench(known[number], NOISE) for number in NOISY]
    comparison.fits("Fits of ODEBench", [(x.data, x.until) for x in equations], 0.4)
    data = plate().data
    comparison.fits("Fit of the plate", [(data, data.run_times(0)[-1])], 0.2)
    driven = [x().data() for group in (measured, elsewhere, made) for x in group.PROBLEMS]
    comparison.fits("Fits of driven systems", [(x, None) for x in driven], 0.4)


def _queries(comparison: Comparison) -> None:
    for name, make, settings in FITS:
        problem = make()
        rest = [problem.until, settings, problem.test_times[0].tolist(), {}]
        comparison.queries(name, problem.data, rest, _QUERY_TARGETS.get(make, (1.0, 1.0)))
    run = (spring := made.hardening_spring()).test[0]
    given = {"controls": run.controls.tolist(), "initial": run.states[0].tolist()}
    rest = [None, {}, run.times.tolist(), given]
    comparison.queries("Driven, hardening spring", spring.data(), rest, (1.0, 1.0))
    file = comparison.folder / "states.npy"
    np.save(file, jaxdmd.systems.FitzHughNagumo().snapshots(PARAMS, TIMES[:SEEN]).states)
    job = "outputs", str(file), PARAMS.tolist(), TIMES.tolist(), OUTPUTS
    (ours,), (theirs,) = comparison.timed("0.1", *job)
    comparison.add("Two channels of FitzHugh-Nagumo, no fields: one call", ours, theirs, "0.1", 1)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    with tempfile.TemporaryDirectory() as folder:
        comparison = Comparison(Path(folder))
        for part in sys.argv[1:] or ("queries", "fits"):
            {"queries": _queries, "fits": _fits}[part](comparison)
    print(
        table(["What", "Now", "Before", "Ratio", "Target"], comparison.rows), machine(), sep="\n\n"
    )


if __name__ == "__main__":
    main()
