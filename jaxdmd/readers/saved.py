"""The file that `Snapshots.save` wrote."""

import json
from typing import Any

import numpy as np

from ..data.geometry import Geometry, Placement
from ..storage.snapshots_file import GEOMETRY_ARRAYS, VERSION
from ..utils.memory import require_memory_to_read
from .arrays import runs
from .arrays.stored import damage_reported
from .options import IN_TIME, TABLE_FORMAT, Options
from .raw import Raw, array_runs, size_of


def read_saved(file: Any, where: str, options: Options) -> Raw:
    unused = ("params", "times", "states", "controls", "names", "axes", "time_step")
    options.refuse("saved Snapshots", *unused, *TABLE_FORMAT)
    with damage_reported(where):
        version = int(file.attrs["format_version"])
    if version > VERSION:
        raise ValueError(
            f"{where} has format version {version}, and this jaxdmd reads up to {VERSION}. "
            "Upgrade jaxdmd."
        )
    with damage_reported(where):
        require_memory_to_read(2 * size_of([file["labels"]]), where)
        labels = json.loads(file["labels"][()].tobytes())
        steady = labels.get("steady", False)
    if steady:
        options.refuse("steady runs", *IN_TIME)
    elif options.steady:
        raise ValueError(f"{where} was saved with runs in time. Leave steady=True out.")
    with damage_reported(where):
        count = len(file["params"])
        times = [np.zeros(1) if steady else file[f"times/{run}"] for run in range(count)]
        states = [file[f"states/{run}"] for run in range(count)]
        controls = [file[f"controls/{run}"] for run in range(count) if "controls" in file]
        loaded = [file["params"], *times, *controls]
        require_memory_to_read(2 * size_of(loaded), where)
        times, controls = ([array[()] for array in arrays] for arrays in (times, controls))
        if size_of(states) <= runs.LARGE:
            states = [run[()] for run in states]
        return Raw(
            array_runs(file["params"][()], times, states, where, controls),
            {name: slice(start, stop) for name, start, stop in labels["fields"]},
            labels["param_names"],
            labels["channel_names"],
            control_names=labels.get("control_names"),
            vary_initial=labels.get("vary_initial", False),
            steady=steady,
            saved_notes=labels["notes"],
            geometry=_geometry(file, labels.get("placements"), where),
        )


def _geometry(file: Any, placements: list[list[Any]] | None, where: str) -> Geometry | None:
    if not placements:
        return None
    stored = file["geometry"]
    require_memory_to_read(size_of(list(stored.values())), where)
    centres, mesh = (stored[name][()] if name in stored else None for name in GEOMETRY_ARRAYS[1:])
    return Geometry(stored["points"][()], centres, mesh, tuple(Placement(*x) for x in placements))
