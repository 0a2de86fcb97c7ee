"""The recipe of docs/meshes.md for runs that were meshed anew, as it is printed there."""

import contextlib
import warnings
from pathlib import Path

import numpy as np
import pytest
import pyvista
from problems import quick_fit
from reading_samples import read

import jaxdmd

PAGE = Path(__file__).parent.parent / "docs" / "meshes.md"
RATES, TIMES, NEW_RATE = [0.2, 0.3, 0.4, 0.5], np.linspace(0, 1, 11), 0.35


def wall(a, time, x):
    return 1 + a * time * np.sin(np.pi * x)


def temperature(a, time, nodes):
    x, y, _ = nodes.T
    return 1 + np.exp(-(1 + a) * time) * np.cos(x) * (0.5 + (y / wall(a, time, x)) ** 2)


def solution(a, step):
    sizes = {"i_resolution": 27 + step % 3, "j_resolution": 15 + int(10 * a)}
    mesh = pyvista.Plane(center=(0.5, 0.5, 0), **sizes).cast_to_unstructured_grid()
    mesh.clear_data()
    mesh.points[:, 1] *= wall(a, TIMES[step], mesh.points[:, 0])
    mesh["T"] = temperature(a, TIMES[step], mesh.points)
    return mesh


@pytest.fixture(scope="module")
def recipe(tmp_path_factory):
    """The names that the block defines."""
    section = PAGE.read_text("utf-8").partition("## Runs that were meshed anew")[2]
    with contextlib.chdir(tmp_path_factory.mktemp("remeshed")):
        for a in RATES:
            (folder := Path("runs", f"a_{a}")).mkdir(parents=True)
            entries = ""
            for step, time in enumerate(TIMES):
                solution(a, step).save(folder / f"{step}.vtu")
                entries += f'<DataSet timestep="{time}" part="0" file="{step}.vtu"/>'
            index = f'<VTKFile type="Collection"><Collection>{entries}</Collection></VTKFile>'
            (folder / "flow.pvd").write_text(index)
        exec(section.split("```python")[1].split("```")[0], names := {})
    return names


def error_of(data):
    with warnings.catch_warnings(action="ignore"):
        model = quick_fit(data, 1.0, rbf=jaxdmd.RBF("cubic"), transport=False)
        meshes = [model.to_pyvista(NEW_RATE, time, error_estimate=False) for time in TIMES]
    steps = list(zip(TIMES, meshes, strict=True))
    truth = np.array([temperature(NEW_RATE, t, x.points) for t, x in steps])
    inside = np.array([x.points[:, 1] < wall(NEW_RATE, t, x.points[:, 0]) + 1e-3 for t, x in steps])
    errors = np.array([x["T"] for x in meshes]) - truth
    return np.linalg.norm(errors[inside]) / np.linalg.norm((truth - truth.mean(axis=0))[inside])


@pytest.mark.slow
def test_a_mesh_that_moves_with_the_wall_is_right_and_one_that_stays_is_wrong(recipe, tmp_path):
    fixed = recipe["moved"](max(RATES), TIMES[-1])
    for a in RATES:
        for step, time in enumerate(TIMES):
            mesh = fixed.sample(solution(a, step))
            mesh.field_data["TimeValue"] = [time]
            (tmp_path / f"a_{a}").mkdir(exist_ok=True)
            mesh.save(tmp_path / f"a_{a}" / f"flow_{step}.vtp")
    naive = read(tmp_path / "a_{a}" / "flow_*.vtp")
    assert "their zeros are fitted" in naive.notes[-1]
    assert (list(recipe["data"].fields), recipe["data"].notes) == (["T", "points"], ())
    right, wrong = error_of(recipe["data"]), error_of(naive)
    print(f"moved {right:.2%}, fixed {wrong:.2%}")
    assert right < 0.01 and wrong > 0.2


def test_nodes_outside_the_solution_are_refused(recipe):
    with pytest.raises(ValueError, match="nodes lie outside the solution"):
        recipe["sampled"](solution(0.3, 10), recipe["moved"](0.31, 1.0))
