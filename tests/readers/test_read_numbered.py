"""The times of numbered VTK files, and what such files hold beside their fields."""

import numpy as np
import pytest
import pyvista
from reading_samples import read


def write(folder, numbers, change=lambda mesh, number: mesh, suffix="vtu"):
    folder.mkdir()
    for number in numbers:
        mesh = pyvista.ImageData(dimensions=(4, 3, 2), spacing=[0.1] * 3, origin=(10.0, 0, 0))
        mesh = mesh.cast_to_unstructured_grid()
        mesh["T"] = np.full(24, float(number))
        change(mesh, number).save(folder / f"f_{number}.{suffix}")
    return folder.parent / "run_{rate}" / f"f_*.{suffix}"


@pytest.mark.parametrize("numbers", [[0, 100, 200, 300, 337], [1, 100, 200, 300], [-200, -100, 0]])
def test_the_time_step_is_that_of_the_usual_gap(tmp_path, numbers):
    data = read(write(tmp_path / "run_1", numbers), time_step=2)
    np.testing.assert_allclose(data.run_times(0), np.array(numbers) / 50)
    np.testing.assert_array_equal(data.run_states(0)[:, 0], numbers)


def test_one_time_step_for_two_cadences_is_refused(tmp_path):
    write(tmp_path / "run_1", range(5))
    with pytest.raises(ValueError, match=r"run_2.*numbered 2 apart.*run_1"):
        read(write(tmp_path / "run_2", [0, 2, 4]), time_step=0.1)


def test_a_multiblock_file_gives_its_own_time(tmp_path):
    def in_blocks(mesh, number):
        blocks = pyvista.MultiBlock([mesh])
        blocks.field_data["TimeValue"] = [0.3 * number]
        return blocks

    data = read(write(tmp_path / "run_1", range(3), in_blocks, "vtm"))
    np.testing.assert_allclose(data.run_times(0), [0, 0.3, 0.6])


def test_what_is_left_out_or_looks_like_labels_is_noted(tmp_path):
    def with_more(mesh, number):
        mesh.field_data.update({"drag": [0.5 * number], "TimeValue": [1.0 * number]})
        mesh.cell_data.update({"zone": np.array(["air"] * 6), "phase": np.full(6, number)})
        return mesh

    left_out, labels = read(write(tmp_path / "run_1", range(3), with_more)).notes
    assert "drag" in left_out and "zone" in left_out and "phase" in labels


def test_a_run_in_single_precision_has_the_same_shape(tmp_path):
    def rounded(mesh, _):
        mesh.points = mesh.points.astype(np.float32)
        return mesh

    write(tmp_path / "run_1", range(3))
    assert list(read(write(tmp_path / "run_2", range(3), rounded)).fields) == ["T"]
