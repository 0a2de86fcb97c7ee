"""Timing a call, and running a job in a fresh process."""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np


class Timing(NamedTuple):
    # The first call includes any compilation; `seconds` is the median of the later ones.
    first: float
    seconds: float


def timed(call: Callable[[], Any], repeats: int) -> Timing:
    durations = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        result = call()
        getattr(result, "block_until_ready", lambda: None)()
        durations.append(time.perf_counter() - start)
        del result
    return Timing(durations[0], float(np.median(durations[1:] or durations)))


def peak_bytes() -> float:
    # On Linux `getrusage` inherits the parent's peak.
    status = Path("/proc/self/status")
    if status.exists():
        return 1024.0 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def in_new_process(function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """The function's result, with the process's peak resident memory and its wall time."""
    program = (
        f"import json, sys; from {function.__module__} import {function.__name__} as job; "
        f"from {__name__} import peak_bytes; "
        "print(json.dumps(job(*json.loads(sys.argv[1])) | {'peak': peak_bytes()}))"
    )
    start = time.perf_counter()
    command = [sys.executable, "-c", program, json.dumps(arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1]) | {"wall": time.perf_counter() - start}


def duration(seconds: float) -> str:
    unit, scale = next(
        x for x in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if seconds >= x[1] or x[1] < 1e-5
    )
    return f"{seconds / scale:.3g} {unit}"
