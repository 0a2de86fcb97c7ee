"""Predictions on the model's mesh."""

import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float, Inexact

from ..data.geometry import ORDER, Geometry, as_array
from ..data.mesh import as_file, import_pyvista
from ..storage.series import SUFFIX, save_series, save_single
from ..utils.formatting import distinct
from ..utils.progress import progress_bar
from .arguments import Point, times
from .blocks import already_warned, in_blocks


def to_pyvista(model: Any, mu: Point | None, time: ArrayLike | None, error_estimate: bool) -> Any:
    require_geometry(model)
    import_pyvista("to_pyvista")
    return next(_datasets(model, mu, one_time(model, time), error_estimate))


def export(
    model: Any,
    path: str | os.PathLike[str],
    mu: Point | None,
    t: ArrayLike | None,
    error_estimate: bool,
) -> None:
    require_geometry(model)
    import_pyvista("A file for ParaView" if model.steady else "A series for ParaView")
    # ParaView would overlay two steps of the same time.
    steps = np.unique(model._times(t))
    if not len(steps):
        raise ValueError("t is empty. Give at least one time.")
    datasets = _datasets(model, mu, steps, error_estimate)
    if model.steady and Path(path).suffix.lower() != SUFFIX:
        save_single(path, _single_file(next(datasets), path))
        return
    with progress_bar(datasets, "Writing", None, len(steps)) as shown:
        save_series(path, steps.tolist(), map(as_file, shown))


def _single_file(mesh: Any, path: str | os.PathLike[str]) -> bytes:
    """ParaView picks its reader by the suffix. Any mesh can be an unstructured grid."""
    wanted = Path(path).suffix.lower()
    suffix, content = as_file(mesh.cast_to_unstructured_grid() if wanted == ".vtu" else mesh)
    if wanted != f".{suffix}":
        known = ", ".join(dict.fromkeys([".vtu", f".{suffix}"]))
        raise ValueError(
            f"{path} cannot hold this mesh. Give a name that ends in {known} or {SUFFIX}, or save "
            "model.to_pyvista(mu) with PyVista."
        )
    return content


def require_geometry(model: Any) -> Geometry:
    if model._geometry is None:
        raise ValueError(
            "The model has no field in space. Fit it to mesh files, or to Snapshots with points= "
            "or mesh=, and select only whole fields."
        )
    return model._geometry


def one_time(model: Any, time: ArrayLike | None) -> Float[np.ndarray, " 1"]:
    if model.steady or time is None:
        return model._times(time)
    if np.size(time) != 1:
        raise ValueError(
            f"time has shape {np.shape(time)}. Give one number; model.export writes a series."
        )
    return np.asarray(times(np.ravel(time)))


def _datasets(
    model: Any, mu: Point | None, t: Float[np.ndarray, " time"], error_estimate: bool
) -> Iterator[Any]:
    timed = model._in_time()

    def answer(asked: np.ndarray) -> Inexact[np.ndarray, "1_or_2 time channel"]:
        values = np.asarray(timed.predict(mu, asked))
        if not error_estimate:
            return values[None]
        with already_warned():
            return np.stack([values, np.asarray(timed.error_estimate(mu, asked), values.dtype)])

    for rows, block in in_blocks(answer, t, model.channels):
        for time, snapshot in zip(t[rows], block.swapaxes(0, 1), strict=True):
            yield _dataset(model._geometry, model.fields, None if model.steady else time, *snapshot)


def _dataset(
    geometry: Geometry,
    fields: dict[str, slice],
    time: float | None,
    state: Inexact[np.ndarray, " channel"],
    error: Inexact[np.ndarray, " channel"] | None = None,
) -> Any:
    nodes = tuple(filter(geometry.holds_nodes, geometry.placements))
    mesh = dataclasses.replace(geometry, placements=nodes).dataset(state)
    # VTK's name for a dataset's time. The mesh may have brought that of a training step.
    mesh.field_data.pop("TimeValue", None)
    if time is not None:
        mesh.field_data["TimeValue"] = [time]

    # VTK has no complex numbers.
    parts = {"_real": state.real, "_imag": state.imag} if np.iscomplexobj(state) else {"": state}
    errors = {} if error is None else {"_error": error.real}
    placed = {field.name: field for field in geometry.placements}
    arrays = []
    for suffix, values in (parts | errors).items():
        for name in fields or placed:
            if (field := placed.get(name)) is None:
                arrays.append((mesh.field_data, name + suffix, values[fields[name]]))
            elif field not in nodes or suffix in errors:
                holder = mesh.cell_data if field.on_cells else mesh.point_data
                arrays.append((holder, name + suffix, as_array(mesh, field, values)))
    # The result has no channels, so their order would only mislead.
    for name in [name for name in mesh.field_data if name.endswith(ORDER)]:
        del mesh.field_data[name]

    # A name with a suffix must not displace a field, or an array that the mesh carries along.
    carried = [name for name in dict.fromkeys(mesh.array_names) if name not in fields]
    names = distinct([*carried, *(name for _, name, _ in arrays)])[len(carried) :]
    for name, (holder, _, values) in zip(names, arrays, strict=True):
        holder[name] = np.array(values)
    return mesh
