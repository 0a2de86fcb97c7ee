"""Running a script on several CPU devices, in one process or several on this machine."""

import contextlib
import os
import socket
import subprocess
import sys

PRELUDE = """
import sys
import jax
import numpy as np

file, address, processes, index = sys.argv[1:]
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4 // int(processes))
if int(processes) > 1:
    jax.distributed.initialize(
        address, int(processes), int(index),
        coordinator_bind_address=address, cluster_detection_method="deactivate",
    )
"""


@contextlib.contextmanager
def on_four_devices(script, processes, folder, xla_flags=""):
    """Runs while the body does. Yields the path that each process knows as `file`."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    environment = {name: v for name, v in os.environ.items() if not name.lower().endswith("_proxy")}
    environment |= {
        "JAX_PLATFORMS": "cpu",
        "XLA_FLAGS": xla_flags,
        "PYTHONPATH": os.path.dirname(__file__),
    }
    files = [folder / f"{index}.npz" for index in range(processes)]
    command = [sys.executable, "-c", PRELUDE + script]
    workers = [
        subprocess.Popen([*command, file, address, str(processes), str(index)], env=environment)
        for index, file in enumerate(files)
    ]
    try:
        yield files
        assert [worker.wait(timeout=300) for worker in workers] == [0] * processes
    finally:
        for worker in workers:
            worker.kill()
