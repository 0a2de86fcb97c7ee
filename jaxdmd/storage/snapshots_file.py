"""The file of `Snapshots.save`: HDF5 with a format version. See docs/model-file.md."""

import dataclasses
import json
import math
import os
from typing import Any

import numpy as np

from .hdf5 import new_file

FORMAT = "jaxdmd snapshots"
VERSION = 3
# Version 3 adds only steady runs, so other files stay readable for older releases.
_VERSION_IN_TIME = 2
# The arrays of a `Geometry`, of which only the points are always there.
GEOMETRY_ARRAYS = ("points", "centres", "mesh")
_CHUNK_BYTES = 2**20
_CHUNKS_PER_WRITE = 64


def save_snapshots(data: Any, path: str | os.PathLike[str]) -> None:
    """`data` is a `Snapshots`, which imports this module."""
    geometry = data._geometry
    placements = () if geometry is None else geometry.placements
    labels = {
        "fields": [[name, part.start, part.stop] for name, part in data.fields.items()],
        "param_names": data.param_names,
        "channel_names": data.channel_names,
        "control_names": data.control_names,
        "vary_initial": data.vary_initial,
        **({"steady": True} if data.steady else {}),
        "notes": list(map(str, data.notes)),
        "placements": list(map(dataclasses.astuple, placements)),
    }
    with new_file(path) as file:
        version = VERSION if data.steady else _VERSION_IN_TIME
        file.attrs.update(format=np.bytes_(FORMAT), format_version=version)
        text = np.frombuffer(json.dumps(labels).encode(), np.uint8)
        file.create_dataset("labels", data=text, fletcher32=True)
        file.create_dataset("params", data=data.params, fletcher32=True)
        for name in GEOMETRY_ARRAYS:
            if (array := getattr(geometry, name, None)) is not None:
                file.create_dataset(f"geometry/{name}", data=array, fletcher32=True)
        for run in range(len(data)):
            if not data.steady:
                file.create_dataset(f"times/{run}", data=data.run_times(run), fletcher32=True)
            if data.controls is not None:
                file.create_dataset(f"controls/{run}", data=data.controls[run], fletcher32=True)
            _write_states(file, data, run)


def _write_states(file: Any, data: Any, run: int) -> None:
    """In blocks, so that runs on disk never have to fit in memory."""
    length, first = len(data.run_times(run)), data.run_states(run, slice(1))
    dtype = first.dtype
    # Chunks of equal length waste the least room in the last one.
    most_rows = max(_CHUNK_BYTES // first.nbytes, 1)
    rows = math.ceil(length / math.ceil(length / most_rows))
    chunks = rows, min(data.channels, _CHUNK_BYTES)
    dataset = file.create_dataset(
        f"states/{run}", (length, data.channels), dtype, chunks=chunks, fletcher32=True
    )
    for start in range(0, length, _CHUNKS_PER_WRITE * rows):
        block = slice(start, start + _CHUNKS_PER_WRITE * rows)
        dataset[block] = data.run_states(run, block)
