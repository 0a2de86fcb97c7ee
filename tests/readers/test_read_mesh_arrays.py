"""Arrays that are no plain field: tensors, those of some blocks, and those that describe a mesh."""

import numpy as np
import pytest
import pyvista
from mesh_writers import collection, ensight, exodus, mesh_run, pvd, write_sweep, xdmf
from numpy.testing import assert_array_equal
from reading_samples import read
from vtkmodules.vtkCommonCore import reference

import jaxdmd
from jaxdmd.readers.meshes import sweep

RUN = mesh_run()
P, STRESS = RUN.on_cells["p"][..., 0], RUN.on_cells["stress"]
# xx xy xz yy yz zz, from VTK's xx yy zz xy yz xz.
BY_ROWS = STRESS[..., [0, 3, 5, 1, 4, 2]]


def tensor6(folder, attribute="AttributeType"):
    run = mesh_run()
    run.on_cells |= {"stress": BY_ROWS, "prestress": BY_ROWS[[0] * 5]}
    folder.mkdir()
    path = folder / xdmf(folder, run)
    path.write_text(path.read_text().replace('stress"', f'stress" {attribute}="Tensor6"'))


@pytest.mark.parametrize("attribute", ["AttributeType", "Type"])
def test_xdmf_tensors_keep_their_channels_and_lie_on_the_mesh_in_vtks_order(tmp_path, attribute):
    tensor6(tmp_path / "run_1", attribute)
    data = read(tmp_path / "run_{rate}" / "flow.xdmf", states="stress")
    assert_array_equal(data.run_states(0), BY_ROWS.reshape(5, -1))
    data.save(tmp_path / "data.h5")
    anew = jaxdmd.Snapshots(
        data.params, data.times, data.states, fields=data.fields, mesh=data.mesh
    )
    for each in (data, read(tmp_path / "data.h5"), anew):
        assert_array_equal(each.mesh["stress"], STRESS[0])
        assert_array_equal(each.mesh["prestress"], STRESS[0])


def test_a_tensor_under_a_new_name_warns_until_its_order_is_renamed_too(tmp_path):
    tensor6(tmp_path / "run_1")
    data = read(tmp_path / "run_{rate}" / "flow.xdmf", states="stress")
    runs, mesh, fields = (data.params, data.times, data.states), data.mesh, {"S": slice(0, 18)}
    with pytest.warns(jaxdmd.DataWarning, match="'stress_channel_order', 'S_channel_order'"):
        jaxdmd.Snapshots(*runs, fields=fields, mesh=mesh)
    mesh.rename_array("stress_channel_order", "S_channel_order")
    assert_array_equal(jaxdmd.Snapshots(*runs, fields=fields, mesh=mesh).mesh["S"], STRESS[0])


def test_runs_in_two_formats_agree_on_the_order_of_a_tensor(tmp_path):
    tensor6(tmp_path / "rows")
    (tmp_path / "runs.csv").write_text(f"file,rate\nrows/flow.xdmf,1\n{pvd(tmp_path, RUN)},2\n")
    data = read(tmp_path, states="stress")
    assert_array_equal(data.run_states(1), data.run_states(0))


def test_a_full_tensor_of_ensight_is_read_by_rows_and_refused_if_cut(tmp_path):
    run = mesh_run()
    run.on_nodes, run.on_cells = {}, {"gradient": np.dstack([STRESS, STRESS[..., :3] + 1])}
    pattern = write_sweep(tmp_path, "ensight binary", [run])
    assert_array_equal(read(pattern).run_states(0), run.on_cells["gradient"].reshape(5, -1))
    path = tmp_path / "run_1" / "flow.gradient02"
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(ValueError, match="cut short"):
        read(pattern)


def ensight_6(tmp_path, tensor_changes):
    def lines(rows):
        return "".join("".join(f"{x:12.5e}" for x in row) + "\n" for row in rows)

    head = f"a\nb\nnode id off\nelement id off\ncoordinates\n{0:8}\npart 1\nsheet\nblock\n"
    nodes = lines([[0, 1, 0, 1], [0, 0, 1, 1], [0, 0, 0, 0]])
    (tmp_path / "geo").write_text(f"{head}{2:8}{2:8}{1:8}\n{nodes}")
    for step in range(2):
        for name, width in (("p", 1), ("s", 6)):
            rows = lines(np.full((width, 4), step * (name == "p" or tensor_changes)))
            (tmp_path / f"{name}{step}").write_text(f"{name}\npart 1\nblock\n{rows}")
    (tmp_path / "run_1.case").write_text(
        "FORMAT\ntype: ensight\nGEOMETRY\nmodel: geo\nVARIABLE\nscalar per node: 1 p p*\n"
        "tensor symm per node: 1 s s*\nTIME\ntime set: 1\nnumber of steps: 2\n"
        "filename start number: 0\nfilename increment: 1\ntime values: 0 1\n"
    )
    return tmp_path / "run_{rate}.case"


@pytest.mark.parametrize("options", [{}, {"states": "s"}, {"faults": "drop"}])
def test_a_tensor_on_a_structured_part_of_ensight_6_is_refused(tmp_path, options):
    with pytest.raises(ValueError, match=r"components of 's'.*EnSight Gold"):
        read(ensight_6(tmp_path, True), **options)


@pytest.mark.parametrize("faults", ["refuse", "drop"])
@pytest.mark.parametrize(("changes", "states"), [(True, "p"), (False, "p"), (False, None)])
def test_but_only_if_it_would_be_fitted(tmp_path, changes, states, faults):
    data = read(ensight_6(tmp_path, changes), states=states, faults=faults)
    assert_array_equal(data.states, [[[0] * 4, [1] * 4]])
    assert "s" not in data.mesh.array_names
    assert ("left off the mesh" in " ".join(data.notes)) != changes


def multiblock(folder, run, bare_block):
    bare = pyvista.UnstructuredGrid({12: run.cells[:1]}, run.nodes[0, :8])
    bare.point_data["T"] = np.zeros(8)
    steps = [(t, pyvista.MultiBlock([run.dataset(k), bare])) for k, t in enumerate(run.times)]
    collection(folder, steps, "vtm")
    return "run_1.pvd"


def with_bare_block(tmp_path, write, run):
    (tmp_path / "runs.csv").write_text(f"file,rate\n{write(tmp_path, run, bare_block=True)},1\n")


@pytest.mark.parametrize("write", [multiblock, exodus, ensight])
@pytest.mark.parametrize("large", [0, sweep.LARGE])
def test_an_array_of_some_blocks_is_missing_on_the_others(tmp_path, monkeypatch, write, large):
    monkeypatch.setattr(sweep, "LARGE", large)
    run = mesh_run()
    run.on_nodes = {"T": run.on_nodes["T"][[0] * 5]}
    with_bare_block(tmp_path, write, run)
    for states in (None, ["p", "stress"]):
        data = read(tmp_path, states=states)
        assert list(data.fields) == ["p", "stress"]
        assert_array_equal(data.run_states(0)[:, :4], np.c_[P, [np.nan] * 5])
        assert_array_equal(data.mesh["stress"], [*STRESS[0], [np.nan] * 6])


@pytest.mark.parametrize("write", [multiblock, exodus])
def test_beside_a_whole_array_those_of_some_blocks_are_only_noted(tmp_path, write):
    with_bare_block(tmp_path, write, RUN)
    data = read(tmp_path)
    assert "T" in data.fields and "p" not in data.fields
    assert "some blocks" in data.notes[0] and "'p'" in data.notes[0] and "states=" in data.notes[0]


def test_an_array_of_some_blocks_that_is_not_fitted_costs_no_steps(tmp_path):
    steps = [pyvista.MultiBlock([grid(k), grid(k)]) for k in range(5)]
    for step in steps[::2]:
        step[1].cell_data["flux"] = np.ones(6)
    assert read(collection(tmp_path, enumerate(steps), "vtm")).times.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("name", ["vtkOriginalPointIds", "GlobalNodeId", "declared"])
def test_numbers_that_change_are_no_field_unless_named(tmp_path, name):
    steps = [RUN.dataset(step) for step in range(5)]
    for step, mesh in enumerate(steps):
        mesh.point_data.set_array(np.arange(16) + step, name)
        mesh.GetPointData().SetActiveGlobalIds("declared")
    pattern = collection(tmp_path, enumerate(steps))
    data = read(pattern)
    assert sorted(data.fields) == ["T", "p", "stress", "u"] and name not in data.mesh.array_names
    assert len(data.notes) == 1 and name in data.notes[0]
    assert read(pattern, states=name).run_states(0)[:, 0].tolist() == [0, 1, 2, 3, 4]


def arc(level, weight):
    """A quarter of a circle of radius 2, if its middle weight is the root of a half."""
    mesh = pyvista.UnstructuredGrid([3, 0, 1, 2], [75], [[2.0, 0, 0], [0, 2, 0], [2, 2, 0]])
    mesh["p"] = level + np.arange(3.0)
    if weight:
        mesh["w"] = [1, 1, weight]
        mesh.GetPointData().SetActiveRationalWeights("w")
    return mesh


def middle(mesh, cell=0):
    place = [0.0] * 3
    mesh.GetCell(cell).EvaluateLocation(reference(0), [0.5, 0.5, 0], place, [0.0] * 9)
    return place


@pytest.mark.parametrize(("growth", "fields"), [(0, ["p"]), (0.1, ["p", "w"])])
def test_rational_cells_keep_their_weights(tmp_path, growth, fields):
    pattern = collection(tmp_path, [(k, arc(k, 0.5**0.5 + growth * k)) for k in range(3)])
    read(pattern, states="p").save(tmp_path / "data.h5")
    data = read(tmp_path / "data.h5")
    assert list(data.fields) == fields
    assert middle(data.mesh) == pytest.approx([2**0.5, 2**0.5, 0])


def patch(level, degrees):
    nodes = [[0.0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0], [1, -1, 0], [1, 3, 0]]
    mesh = pyvista.UnstructuredGrid([6, *range(6)], [70], nodes)
    mesh["p"], mesh.cell_data["degrees"] = level + np.arange(6.0), [degrees]
    mesh.GetCellData().SetActiveHigherOrderDegrees("degrees")
    return mesh


def test_blocks_keep_their_shapes_if_only_some_have_weights_or_degrees(tmp_path):
    steps = [[arc(k, 0.5**0.5), arc(k, None), patch(k, [2, 1, 0])] for k in range(3)]
    mesh = read(collection(tmp_path, enumerate(map(pyvista.MultiBlock, steps)), "vtm")).mesh
    expected = [[2**0.5, 2**0.5, 0], [1.5, 1.5, 0], [1, 1, 0]]
    np.testing.assert_allclose([middle(mesh, cell) for cell in range(3)], expected)


def test_cells_of_other_degrees_are_other_cells(tmp_path):
    with pytest.raises(ValueError, match="All steps need the same cells"):
        read(collection(tmp_path, [(0, patch(0, [2, 1, 0])), (1, patch(1, [1, 2, 0]))]))


def grid(level, cells=(), nodes=()):
    mesh = pyvista.ImageData(dimensions=(4, 3, 1)).cast_to_structured_grid()
    mesh.cell_data["c"] = level + np.arange(6.0)
    if cells:
        mesh.hide_cells(list(cells), inplace=True)
    if nodes:
        mesh.hide_points(list(nodes))
    return mesh


@pytest.mark.parametrize(
    ("cells", "nodes", "hidden"), [([4], [], [4]), ([], [0], [0]), ([4], [0], [0, 4])]
)
def test_blanked_cells_are_read_and_stay_hidden(tmp_path, cells, nodes, hidden):
    data = read(collection(tmp_path, [(k, grid(k, cells, nodes)) for k in range(3)], "vts"))
    assert (list(data.fields), data.notes) == (["c"], ())
    assert_array_equal(data.run_states(0), np.add.outer(range(3), range(6)))
    assert [k for k in range(6) if not data.mesh.IsCellVisible(k)] == hidden


def test_blanking_in_one_of_two_blocks_is_kept(tmp_path):
    steps = [(k, pyvista.MultiBlock([grid(k), grid(k + 6, [4])])) for k in range(3)]
    data = read(collection(tmp_path, steps, "vtm"))
    assert_array_equal(data.run_states(0), np.add.outer(range(3), range(12)))
    assert np.flatnonzero(data.mesh.cell_data["vtkGhostType"]).tolist() == [10]


def test_blanking_that_changes_is_noted_and_not_fitted(tmp_path):
    data = read(collection(tmp_path, [(k, grid(k, [k])) for k in range(3)], "vts"))
    assert data.mesh.array_names == ["c"] and "blanking differs" in data.notes[-1]
