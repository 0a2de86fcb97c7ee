"""The files that the manual's examples name, in miniature. Each function writes those of one page
into the working folder."""

import shutil
from pathlib import Path

import numpy as np
import pyvista
import xarray
from mesh_writers import MeshRun, mesh_run, openfoam
from scipy.io import savemat
from scipy.signal import lfilter

SPAN = np.linspace(0, 1, 21)
RATES = np.array([1.0, 2, 3, 4])
DECAYS = np.exp(-RATES[:, None] * SPAN)


def table(name, **columns):
    Path(name).parent.mkdir(exist_ok=True)
    rows = np.column_stack(list(columns.values()))
    np.savetxt(name, rows, delimiter=",", header=",".join(columns), comments="")


def cells():
    for rate, decay in zip(RATES, DECAYS, strict=True):
        table(f"runs/cell_{rate:g}C.csv", time=SPAN, voltage=3 + decay)


def cases():
    times = np.linspace(0, 6, 25)
    nodes = mesh_run(steps=len(times)).nodes
    for reynolds in range(100, 151, 10):
        phase = reynolds / 100 * times[:, None, None] + np.arange(3)[:, None]
        arrays = {"U": np.sin(phase + np.arange(3)), "p": np.cos(phase)}
        openfoam(Path(f"Re_{reynolds}"), MeshRun(times, nodes, {}, arrays))


def wing_and_tank():
    angle, speed = (x.ravel() for x in np.meshgrid([2, 5, 8], [20, 30, 40]))
    table("doe.csv", angle=angle, speed=speed, drag=angle * speed**2)
    t, pump = np.arange(100), np.random.default_rng(0).uniform(size=100)
    table("record.csv", time=t, pump=pump, level=lfilter([0, 0.2], [1, -0.8], pump))
    table("schedule.csv", time=t, pump=0.5 + 0.2 * np.sin(t / 5))
    table("start.csv", level=[0.4])


def command_line():
    wing_and_tank()
    Path("samsung30q").mkdir()
    for rate in RATES:
        rows = np.column_stack([3600 / rate * SPAN, 3 * rate + 0 * SPAN, 4 - rate / 20 - SPAN])
        np.savetxt(f"samsung30q/Q30_S001_{rate:g}C.csv", rows, delimiter=",")


def reading():
    cells()
    cases()
    wing_and_tank()
    shutil.copytree("runs", "experiment")
    listed = "".join(f"cell_{rate:g}C.csv,{rate}\n" for rate in RATES)
    Path("experiment/runs.csv").write_text(f"file,rate\n{listed}")
    savemat("runs.mat", {"params": RATES, "times": SPAN, "states": DECAYS[..., None]})
    for k, decay in enumerate(DECAYS, 1):
        plate = pyvista.Plane(i_resolution=1, j_resolution=1).cast_to_unstructured_grid()
        plate["T"] = k * np.arange(4.0)
        plate.save(f"plate_{k}_{k % 2}.vtu")
        table(f"rod_{k}.csv", x=SPAN, T=decay)
        table(f"{k}degC_cycle_a.csv", time=SPAN, current=np.sin(SPAN), voltage=decay)
        table(f"release_{k}.csv", time=SPAN, angle=k * decay)


def formats():
    table("design.csv", rate=RATES)
    table("level.csv", time=SPAN, **{f"run{k}": decay for k, decay in enumerate(DECAYS)})
    np.savetxt("rows.csv", DECAYS, delimiter=",")
    runs = np.stack([DECAYS, -DECAYS], axis=-1)
    variables = {"Re": 100 * RATES, "Ma": RATES / 10, "results": {"t": SPAN}}
    savemat("sweep.mat", variables | {"u": runs, "p": 2 * runs})
    coordinates = {"Re": 100 * RATES, "time": SPAN, "Ma": [0.1, 0.2]}
    xarray.Dataset({"u": (list(coordinates), runs)}, coordinates).to_netcdf("sweep.nc")


def logs():
    for k, decay in enumerate(DECAYS):
        table(f"day1_{15 * k + 15}W.csv", time=600 * SPAN, core=40 - 20 * decay)


def cell_model():
    shutil.copy(Path(__file__).parent / "files" / "version3" / "driven_hidden.h5", "cell.h5")


WRITERS = {
    "command-line": command_line,
    "deploying": cell_model,
    "formats": formats,
    "getting-started": cells,
    "meshes": cases,
    "raw_files_to_model": logs,
    "reading": reading,
}
