"""Training runs on disk, one file each, so that an interruption costs one run at most."""

import contextlib
import dataclasses
import hashlib
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from jaxtyping import Float
from tqdm import tqdm

from jaxdmd import Snapshots
from jaxdmd.cli.paper_examples import Study
from jaxdmd.storage.atomic import atomic_path
from jaxdmd.systems import System
from jaxdmd.utils.stopwatch import timed


class Training(NamedTuple):
    data: Snapshots
    # What the runs took when they were simulated, without compilation.
    seconds: float
    cached: int


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as partial, open(partial, "wb") as file:
        yield file


def key(system: System, mu: float, times: Float[np.ndarray, " time"]) -> str:
    """Changes with any constant, tolerance or mesh size of the system, and with the times."""
    values = [(field.name, getattr(system, field.name)) for field in dataclasses.fields(system)]
    # The repr of a function holds its address, so a material curve counts by its name.
    constants = [(name, getattr(value, "__qualname__", value)) for name, value in values]
    text = repr((type(system).__name__, constants, float(mu)))
    return hashlib.sha256(text.encode() + np.asarray(times, float).tobytes()).hexdigest()[:20]


def training_runs(study: Study, folder: Path, fresh: bool = False) -> Training:
    system, windows = study.system, [study.window(mu) for mu in study.params]
    channels = max(part.stop for part in system.fields.values())
    states, seconds, cached = np.empty((len(windows), study.seen, channels)), 0.0, 0
    for run, mu in enumerate(tqdm(study.params, "Training runs", disable=None, leave=False)):
        path = folder / study.name / f"{key(system, mu, windows[run])}.npz"
        found = None if fresh else _read(path)
        cached += found is not None
        if found is None:
            data, timing = timed(system.snapshots, [mu], windows[run], False)
            found = data.run_states(0), timing.running
            with replacing(path) as file:
                np.savez(file, states=found[0], seconds=found[1])
        states[run] = found[0]
        seconds += found[1]
    data = Snapshots(
        study.params, windows, states, fields=system.fields, param_names=system.param_names
    )
    return Training(data, seconds, cached)


def _read(path: Path) -> tuple[Float[np.ndarray, "time channel"], float] | None:
    """None for a file that is missing or damaged."""
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            return arrays["states"], float(arrays["seconds"])
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
        return None
