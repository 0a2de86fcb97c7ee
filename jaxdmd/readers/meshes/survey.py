"""What a few steps of each run tell about the arrays of a sweep."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from ...data.geometry import NODES, ORDER
from ...data.mesh import GHOSTS
from ..options import Key, listing, pick_all
from .cadence import sampled
from .layout import COORDINATES, StateLayout, is_same, located, require_cells, values_of
from .roles import WEIGHTS, declare
from .series import FROM_ROWS, ArrayKey, BrokenStep, Series, Step

# What PyVista's `sample` and ParaView's resampling add.
_FOUND_INSIDE = ArrayKey("vtkValidPointMask", False)


@dataclasses.dataclass
class Survey:
    origin: str
    first: Step
    wanted: Sequence[Key] | None
    names: dict[ArrayKey, str]
    # Of the arrays that are fitted or carried along, at the first step.
    values: dict[ArrayKey, np.ndarray]
    varying: set[ArrayKey]
    dtypes: dict[ArrayKey, np.dtype]
    notes: list[str]
    garbled: dict[ArrayKey, str] = dataclasses.field(default_factory=dict)

    @property
    def shaping(self) -> list[ArrayKey]:
        """What places the cells. It is fitted if it changes, whether it is wanted or not."""
        roles = self.first.roles
        return [key for key in self.values if key == COORDINATES or roles.get(key) == WEIGHTS]

    @property
    def changing(self) -> list[ArrayKey]:
        """Without the arrays that number or hide the nodes and cells."""
        ignored = self.first.roles.keys() - self.shaping
        return [key for key in self.values if key in self.varying - ignored]

    def layout(self) -> StateLayout:
        fitted = self.changing
        checked = [key for key in self.values if key not in self.varying]
        if self.wanted is not None:
            fitted = _chosen(self.wanted, self.names, self.origin)
            fitted += [key for key in self.shaping if key in self.varying and key not in fitted]
            checked = [key for key in self.shaping if key not in fitted]
        for key in filter(self.garbled.__contains__, fitted):
            raise ValueError(f"{self.garbled[key]}, or states= without it.")
        if not fitted:
            held = listing([key.name for key in self.values if key != COORDINATES]) or "no arrays"
            raise ValueError(
                f"Nothing changes in the steps sampled from {self.origin} and the other runs, "
                f"which hold {held}. Write the solution into them, or name it with states=."
            )
        return StateLayout(
            self.origin,
            self.first.cells,
            {key: self.values[key].shape for key in fitted},
            {key: self.values[key] for key in checked},
            np.result_type(np.float32, *(self.dtypes[key] for key in fitted)),
            self.first.by_rows.intersection(fitted),
        )

    def mesh(self, layout: StateLayout) -> Any:
        """With the fields, which tell `Snapshots` where they lie, and the arrays that stay."""
        mesh = self.first.mesh()
        if not np.array_equal(mesh.points, self.first.nodes):
            mesh.points = self.first.nodes
        for key, values in self.values.items():
            stays = key not in self.varying and key not in self.garbled
            if key != COORDINATES and (key in layout.fitted or stays):
                arrays = mesh.cell_data if key.on_cells else mesh.point_data
                # VTK knows the blanking of both nodes and cells by one name.
                role = self.first.roles.get(key)
                name = key.name if role == GHOSTS and key not in layout.fitted else self.names[key]
                arrays.set_array(values[:, 0] if values.shape[1] == 1 else values, name)
                declare(role, name, arrays.VTKObject)
        for key in sorted(layout.by_rows):
            mesh.field_data[self.names[key] + ORDER] = FROM_ROWS
        return mesh


def survey(
    runs: Sequence[tuple[Series, Int[np.ndarray, " time"]]], wanted: Sequence[Key] | None
) -> Survey:
    """`runs` gives each series with the steps of it that are used."""
    found = _survey(runs, wanted, {name for name in wanted or () if isinstance(name, str)})
    # What only some blocks have is fitted if it is named, or if there is nothing else.
    if wanted is None and not found.changing and found.first.partial:
        found = _survey(runs, wanted, {key.name for key in found.first.partial})
    return found


def _survey(
    runs: Sequence[tuple[Series, Int[np.ndarray, " time"]]],
    wanted: Sequence[Key] | None,
    partial: set[str],
) -> Survey:
    series, rows = runs[0]
    read = series.open()
    with located(series, rows[0]):
        first = read(rows[0])
    later = set[ArrayKey]()
    for row in sampled(rows)[1:]:
        with located(series, row):
            later |= set(read(row).arrays)
    names = _field_names([*first.arrays, *sorted(later - set(first.arrays)), COORDINATES])
    partial = partial - set(names.values())
    names |= _field_names([key for key in first.partial if key.name in partial])
    if wanted is None:
        # Initial conditions often hold other arrays than the solver goes on to write.
        own = [key for key in first.arrays if key not in first.roles]
        needed = [key for key in own if key in later] or own
    else:
        needed = _chosen(wanted, names, series.origin)
    found = Survey(series.origin, first, wanted, names, {}, set(), {}, [])
    seen = set(names)
    for series, rows in runs:
        read = series.open()
        for row in sampled(rows):
            with located(series, row) as where:
                step = read(row)
                require_cells(step, first.cells, where, found.origin)
                _compare(found, step, {*needed, COORDINATES})
                seen |= set(step.arrays)
                for key, cause in step.garbled.items():
                    found.garbled.setdefault(key, f"{where}: {cause}")
    if wanted is None:
        _note_omissions(found, {key.name for key in seen - {*needed, *found.values}})
    constant = [key for key in found.garbled if key in found.values and key not in found.varying]
    found.notes += [f"{found.garbled[key]}. It was left off the mesh." for key in constant]
    _note_masks(found)
    return found


def _compare(found: Survey, step: Step, needed: set[ArrayKey]) -> None:
    is_first = not found.values
    for key in list(found.names if is_first else found.values):
        try:
            values = values_of(step, key)
        except BrokenStep:
            if key in needed:
                raise
            found.values.pop(key, None)
            continue
        if not is_same(key, values, found.values.setdefault(key, values)):
            found.varying.add(key)
        found.dtypes[key] = np.result_type(values, found.dtypes.get(key, values.dtype))


def _note_omissions(found: Survey, omitted: set[str]) -> None:
    if omitted:
        found.notes.append(f"Left out, as only some steps have them: {listing(sorted(omitted))}.")
    if partial := sorted({key.name for key in found.first.partial if key not in found.values}):
        found.notes.append(
            f"Left out, as only some blocks have them: {listing(partial)}. Name them in states= to "
            "fit them on those blocks."
        )
    if numbers := sorted({key.name for key in found.varying.difference(found.changing)}):
        found.notes.append(f"Left out, as they number or hide nodes and cells: {listing(numbers)}.")
    if unread := sorted(found.first.unread):
        found.notes.append(f"Left out, as they are field data, text or bits: {listing(unread)}.")
    labels = [found.names[key] for key in found.changing if found.dtypes[key].kind in "iu"]
    if labels:
        found.notes.append(
            f"Whole numbers change in {listing(sorted(labels))}, and will be interpolated. If they "
            "are labels, leave them out with states=."
        )


def _note_masks(found: Survey) -> None:
    """Sites without a value of their own hold some number all the same."""
    if any(key.name == GHOSTS for key in found.varying):
        found.notes.append(
            "The blanking differs between steps. All nodes and cells are fitted and shown, with "
            "the values that the files hold for the hidden ones."
        )
    if _FOUND_INSIDE in found.varying or not found.values.get(_FOUND_INSIDE, np.ones(1)).all():
        found.notes.append(
            f"{_FOUND_INSIDE.name!r} shows nodes outside the mesh that they were sampled from, and "
            "their zeros are fitted as values. See 'Runs that were meshed anew' in docs/meshes.md."
        )


def _field_names(keys: Sequence[ArrayKey]) -> dict[ArrayKey, str]:
    """Of two arrays with one name, that on the nodes is usually interpolated from the other."""
    names: dict[ArrayKey, str] = {}
    for key in sorted(keys, key=lambda key: (key != COORDINATES, not key.on_cells)):
        name = key.name or NODES
        while name in names.values():
            name += "_cells" if key.on_cells else "_nodes"
        names[key] = name
    return {key: names[key] for key in keys}


def _chosen(wanted: Sequence[Key], names: dict[ArrayKey, str], where: str) -> list[ArrayKey]:
    return [list(names)[k] for k in pick_all(wanted, list(names.values()), where, "array")]
