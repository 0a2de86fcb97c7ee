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


class Repeats(NamedTuple):
    # The first call includes any compilation; `seconds` is the median of the later ones.
    first: float
    seconds: float


def repeated(call: Callable[[], Any], repeats: int) -> Repeats:
    # Here, so that PyDMD's process does not pay for JAX's memory.
    from jaxdmd.utils.stopwatch import timed

    first, *later = (sum(timed(call).timing) for _ in range(repeats + 1))
    return Repeats(first, float(np.median(later or [first])))


def profiled(fit: Callable[[], Any]) -> tuple[Any, dict[str, Any]]:
    """The result of a first call; its times, and those of a second call by stage."""
    from jaxdmd.utils.stopwatch import by_stage, timed

    result, first = timed(fit)
    with by_stage() as stages:
        again = timed(fit).timing
    stages["Other"] = sum(again) - sum(stages.values())
    found = {"fit": sum(first), "compiling": first.compiling, "again": sum(again)}
    return result, found | {"recompiling": again.compiling, "stages": stages}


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
