"""Snapshots over several devices and processes, each of which needs a fresh interpreter."""

import os
import socket
import subprocess
import sys

import numpy as np
import pytest

from jaxdmd.systems import FitzHughNagumo

PARAMS, TIMES = np.linspace(0.02, 0.03, 5), np.linspace(0, 1, 6)
WORKER = f"""
import sys
import jax
import numpy as np

file, address, processes, index = sys.argv[1:]
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)
if int(processes) > 1:
    jax.distributed.initialize(
        address, int(processes), int(index),
        coordinator_bind_address=address, cluster_detection_method="deactivate",
    )
from jaxdmd.systems import FitzHughNagumo

data = FitzHughNagumo(nodes=32).snapshots({PARAMS.tolist()}, {TIMES.tolist()})
np.savez(file, states=data.states, devices=jax.device_count())
"""


@pytest.mark.parametrize("processes", [1, 2])
def test_several_devices_give_the_runs_of_one(processes, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    environment = {name: v for name, v in os.environ.items() if not name.lower().endswith("_proxy")}
    environment |= {"JAX_PLATFORMS": "cpu", "XLA_FLAGS": ""}
    files = [tmp_path / f"{index}.npz" for index in range(processes)]
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", WORKER, file, address, str(processes), str(index)],
            env=environment,
        )
        for index, file in enumerate(files)
    ]
    try:
        expected = FitzHughNagumo(nodes=32).snapshots(PARAMS, TIMES).states
        assert [worker.wait(timeout=300) for worker in workers] == [0] * processes
    finally:
        for worker in workers:
            worker.kill()
    for file in files:
        with np.load(file) as result:
            assert result["devices"] == 2 * processes
            np.testing.assert_allclose(result["states"], expected, rtol=0, atol=1e-12)
