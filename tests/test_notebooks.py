"""Every notebook runs from top to bottom, at the size that JAXDMD_SMALL=1 asks for."""

from pathlib import Path

import nbformat
import pytest
from ipykernel.kernelspec import write_kernel_spec
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code" and cell.source.strip()]


def test_the_notebooks_are_found():
    assert "battery_impedance" in [path.stem for path in NOTEBOOKS]


@each_notebook
def test_a_notebook_holds_one_whole_run_with_a_plot(path):
    cells = code_cells(nbformat.read(path, as_version=4))
    counts = [cell.execution_count for cell in cells]
    assert counts == list(range(1, len(cells) + 1)), "Run `make notebooks`"
    assert any("image/png" in x.get("data", ()) for cell in cells for x in cell.outputs)


@pytest.mark.slow
@each_notebook
def test_a_notebook_runs(path, tmp_path, monkeypatch):
    # A kernel of this very interpreter, whichever others the user has installed.
    write_kernel_spec(tmp_path / "kernels" / "under-test")
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.setenv("JAXDMD_SMALL", "1")
    # Small runs spend their time compiling.
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)

    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": str(tmp_path)}}
    NotebookClient(notebook, kernel_name="under-test", timeout=600, resources=resources).execute()

    cells = code_cells(notebook)
    assert all(cell.execution_count for cell in cells)
    assert any(cell.outputs for cell in cells)
