"""Simulates the wake of a cylinder with OpenFOAM's icoFoam: one case for each Reynolds number.

    python -m benchmarks.wake.cases FOLDER

The runs to fit go to FOLDER/train, and those to test against to FOLDER/test. Finished cases are
kept.
"""

import argparse
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from .channel import DIAMETER, HEIGHT, block_mesh, inlet_heights

TRAINING, TESTS = (100, 110, 120, 130, 140, 150), (115, 136)
# The fluid starts at rest, and the pressure jumps in the first steps. Those are not kept.
START, WINDOW_END, UNTIL = 0.1, 6.0, 8.0
SAVED_STEP, STEPS_BETWEEN_SAVES = 0.025, 8
MEAN_SPEED = 1.0
# Debian's programs do not find their own configuration without it.
_DEBIAN = {"WM_PROJECT_DIR": "/usr/share/openfoam"}

_SCHEMES = {
    "ddt": "backward",
    "grad": "Gauss linear",
    "div": "Gauss linear",
    "laplacian": "Gauss linear corrected",
    "interpolation": "linear",
    "snGrad": "corrected",
}
_PRESSURE = {"solver": "GAMG", "smoother": "DIC", "tolerance": 1e-6}
_VELOCITY = {"solver": "smoothSolver", "smoother": "symGaussSeidel", "tolerance": 1e-7}
_SOLUTION = {
    "solvers": {
        "p": _PRESSURE | {"relTol": 0.1},
        "pFinal": _PRESSURE | {"relTol": 0.002},
        "U": _VELOCITY | {"relTol": 0},
    },
    "PISO": {"nCorrectors": 2, "nNonOrthogonalCorrectors": 0},
}


def generate(folder: Path) -> None:
    for part, numbers, end in (("train", TRAINING, WINDOW_END), ("test", TESTS, UNTIL)):
        for reynolds in numbers:
            if not (case := folder / part / f"Re_{reynolds}").exists():
                print(f"Simulating {case}", flush=True)
                simulate(case, reynolds, end)


def simulate(case: Path, reynolds: float, end: float) -> None:
    """The folder `case` appears only when the run is complete."""
    if not shutil.which("icoFoam"):
        raise SystemExit("icoFoam is not on the path. On Debian: apt-get install openfoam")
    case.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=case.parent) as scratch:
        draft = Path(scratch, case.name)
        _write_case(draft, reynolds, end)
        for program in ("blockMesh", "icoFoam"):
            run = subprocess.run(
                [program], cwd=draft, env=_DEBIAN | os.environ, capture_output=True, text=True
            )
            if run.returncode:
                raise SystemExit(f"{program} failed at Re = {reynolds}:\n{run.stderr}")
        for step in draft.glob("[0-9]*"):
            if float(step.name) < START:
                shutil.rmtree(step)
        (draft / "case.foam").touch()
        draft.rename(case)


def _write_case(case: Path, reynolds: float, end: float) -> None:
    control = {
        "application": "icoFoam",
        "startFrom": "startTime",
        "startTime": 0,
        "stopAt": "endTime",
        "endTime": end,
        "deltaT": SAVED_STEP / STEPS_BETWEEN_SAVES,
        "writeControl": "timeStep",
        "writeInterval": STEPS_BETWEEN_SAVES,
        "writePrecision": 7,
    }
    schemes = {f"{term}Schemes": {"default": scheme} for term, scheme in _SCHEMES.items()}
    _write(case / "system/blockMeshDict", block_mesh())
    _write(case / "system/controlDict", control)
    _write(case / "system/fvSchemes", schemes)
    _write(case / "system/fvSolution", _SOLUTION)
    _write(case / "constant/transportProperties", {"nu": MEAN_SPEED * DIAMETER / reynolds})

    parabola = [[6 * MEAN_SPEED * y * (1 - y), 0, 0] for y in inlet_heights() / HEIGHT]
    inflow = {"type": "fixedValue", "value": f"nonuniform List<vector> {_text(parabola)}"}
    free, zero = {"type": "zeroGradient"}, {"type": "fixedValue", "value": "uniform 0"}
    velocity = _at_rest("0 1 -1", "(0 0 0)", inlet=inflow, outlet=free, walls={"type": "noSlip"})
    _write(case / "0/U", velocity, "volVectorField")
    _write(
        case / "0/p", _at_rest("0 2 -2", "0", inlet=free, outlet=zero, walls=free), "volScalarField"
    )


def _at_rest(mass_length_time: str, value: str, **patches: Any) -> dict[str, Any]:
    return {
        "dimensions": f"[{mass_length_time} 0 0 0 0]",
        "internalField": f"uniform {value}",
        "boundaryField": patches | {"sides": {"type": "empty"}},
    }


def _write(file: Path, entries: dict[str, Any], kind: str = "dictionary") -> None:
    header = {"version": 2.0, "format": "ascii", "class": kind, "object": file.name}
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(_entries({"FoamFile": header} | entries))


def _entries(entries: dict[str, Any]) -> str:
    return "".join(f"{k} {_text(x)}{';' * (not isinstance(x, dict))}\n" for k, x in entries.items())


def _text(value: Any) -> str:
    """A value in OpenFOAM's syntax."""
    if isinstance(value, dict):
        return f"\n{{\n{_entries(value)}}}"
    if isinstance(value, list | tuple):
        return f"({' '.join(map(_text, value))})"
    return str(value)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    generate(parser.parse_args().folder)
