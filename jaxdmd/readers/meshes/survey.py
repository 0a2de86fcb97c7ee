"""What a few steps of each run tell about the arrays of a sweep."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from ...data.geometry import NODES
from ..options import Key, listing, pick_all
from .layout import COORDINATES, Layout, is_same, located, require_cells, values_of
from .series import ArrayKey, BrokenStep, Series, Step

# Shares of a run. Those within it are irrational, so that no periodic motion rests at them all.
_SAMPLED = np.array([0, 0.5**1.5, (5**0.5 - 1) / 2, 1])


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

    def layout(self) -> Layout:
        fitted = [key for key in self.values if key in self.varying]
        checked = [key for key in self.values if key not in self.varying]
        if self.wanted is not None:
            fitted = _chosen(self.wanted, self.names, self.origin)
            fitted += list(self.varying & {COORDINATES} - set(fitted))
            checked = list({COORDINATES} - set(fitted))
        if not fitted:
            held = listing([key.name for key in self.values if key != COORDINATES]) or "no arrays"
            raise ValueError(
                f"Nothing changes in the steps sampled from {self.origin} and the other runs, "
                f"which hold {held}. Write the solution into them, or name it with states=."
            )
        return Layout(
            self.origin,
            self.first.cells,
            {key: self.values[key].shape for key in fitted},
            {key: self.values[key] for key in checked},
            np.result_type(np.float32, *(self.dtypes[key] for key in fitted)),
        )

    def mesh(self, layout: Layout) -> Any:
        """With the fields, which tell `Snapshots` where they lie, and the arrays that stay."""
        mesh = self.first.mesh()
        if not np.array_equal(mesh.points, self.first.nodes):
            mesh.points = self.first.nodes
        for key, values in self.values.items():
            if key != COORDINATES and (key in layout.fitted or key not in self.varying):
                arrays = mesh.cell_data if key.on_cells else mesh.point_data
                arrays.set_array(values[:, 0] if values.shape[1] == 1 else values, self.names[key])
        return mesh


def survey(
    runs: Sequence[tuple[Series, Int[np.ndarray, " time"]]], wanted: Sequence[Key] | None
) -> Survey:
    """`runs` gives each series with the steps of it that are used."""
    series, rows = runs[0]
    read = series.open()
    with located(series, rows[0]):
        first = read(rows[0])
    later = set[ArrayKey]()
    for row in _sample(rows)[1:]:
        with located(series, row):
            later |= set(read(row).arrays)
    names = _field_names([*first.arrays, *sorted(later - set(first.arrays)), COORDINATES])
    if wanted is None:
        # Initial conditions often hold other arrays than the solver goes on to write.
        needed = [key for key in names if key in later and key in first.arrays] or [*first.arrays]
    else:
        needed = _chosen(wanted, names, series.origin)
    found = Survey(series.origin, first, wanted, names, {}, set(), {}, [])
    seen = set(names)
    for series, rows in runs:
        read = series.open()
        for row in _sample(rows):
            with located(series, row) as where:
                step = read(row)
                require_cells(step, first.cells, where, found.origin)
                _compare(found, step, {*needed, COORDINATES})
                seen |= set(step.arrays)
    if wanted is None:
        _note_omissions(found, {key.name for key in seen - {*needed, *found.values}})
    return found


def _sample(rows: Int[np.ndarray, " time"]) -> list[int]:
    return rows[np.unique(np.round(_SAMPLED * (len(rows) - 1)).astype(int))].tolist()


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
    if partial := sorted(found.first.partial):
        found.notes.append(f"Left out, as only some blocks have them: {listing(partial)}.")
    if unread := sorted(found.first.unread):
        found.notes.append(f"Left out, as they are field data, text or bits: {listing(unread)}.")
    labels = [found.names[key] for key in found.varying if found.dtypes[key].kind in "iu"]
    if labels:
        found.notes.append(
            f"Whole numbers change in {listing(sorted(labels))}, and will be interpolated. If they "
            "are labels, leave them out with states=."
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
