"""The file of `Snapshots.save`: HDF5 with a format version. See docs/reading.md."""

import json
import os
from typing import Any

import numpy as np

from ..snapshots import Snapshots
from . import arrays
from .atomic import atomic_path
from .memory import require_memory
from .options import Options
from .raw import Raw, array_runs, size_of
from .variables import damage_reported

FORMAT = "jaxdmd snapshots"
VERSION = 1
_CHUNK_BYTES = 2**20
_CHUNKS_PER_WRITE = 64


def save_snapshots(data: Snapshots, path: str | os.PathLike[str]) -> None:
    import h5py

    labels = {
        "fields": [[name, part.start, part.stop] for name, part in data.fields.items()],
        "param_names": data.param_names,
        "channel_names": data.channel_names,
        "notes": list(map(str, data.notes)),
    }
    # Through a Python file, so that a full disk is an ordinary OSError.
    with (
        atomic_path(path) as temporary,
        open(temporary, "rb+") as stream,
        h5py.File(stream, "w", libver=("v108", "v108")) as file,
    ):
        file.attrs.update(format=np.bytes_(FORMAT), format_version=VERSION)
        text = np.frombuffer(json.dumps(labels).encode(), np.uint8)
        file.create_dataset("labels", data=text, fletcher32=True)
        file.create_dataset("params", data=data.params, fletcher32=True)
        for run in range(len(data)):
            file.create_dataset(f"times/{run}", data=data.run_times(run), fletcher32=True)
            _write_states(file, data, run)


def _write_states(file: Any, data: Snapshots, run: int) -> None:
    """In blocks, so that runs on disk never have to fit in memory."""
    length, first = len(data.run_times(run)), data.run_states(run, slice(1))
    dtype = first.dtype
    # Chunks of equal length waste the least room in the last one.
    count = -(-length // max(_CHUNK_BYTES // first.nbytes, 1))
    rows = -(-length // count)
    chunks = rows, min(data.channels, _CHUNK_BYTES)
    dataset = file.create_dataset(
        f"states/{run}", (length, data.channels), dtype, chunks=chunks, fletcher32=True
    )
    for start in range(0, length, _CHUNKS_PER_WRITE * rows):
        block = slice(start, start + _CHUNKS_PER_WRITE * rows)
        dataset[block] = data.run_states(run, block)


def read_saved(file: Any, where: str, options: Options) -> Raw:
    unused = ("params", "times", "states", "names", "axes", "time_step")
    options.refuse("saved Snapshots", *unused, "delimiter", "decimal", "encoding")
    with damage_reported(where):
        version = int(file.attrs["format_version"])
    if version > VERSION:
        raise ValueError(
            f"{where} has format version {version}, and this jaxdmd reads up to {VERSION}. "
            "Upgrade jaxdmd."
        )
    with damage_reported(where):
        count = len(file["params"])
        times, states = ([file[f"{k}/{run}"] for run in range(count)] for k in ("times", "states"))
        require_memory(2 * size_of([file["labels"], file["params"], *times]), where)
        if size_of(states) <= arrays.LARGE:
            states = [run[()] for run in states]
        labels = json.loads(file["labels"][()].tobytes())
        return Raw(
            array_runs(file["params"][()], [t[()] for t in times], states, where),
            {name: slice(start, stop) for name, start, stop in labels["fields"]},
            labels["param_names"],
            labels["channel_names"],
            history=labels["notes"],
        )
