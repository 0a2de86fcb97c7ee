import functools
import gc
import os
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import settings
from problems import quick_fit, snapshots, variant_for
from variants import variant

# These small programs compile three times faster with XLA's older code generator, and its threads
# only add work where each core has a worker. Set XLA_FLAGS, even to nothing, to test the defaults.
_QUICK_FLAGS = (
    "--xla_cpu_use_fusion_emitters=false",
    "--xla_llvm_disable_expensive_passes=true",
    "--xla_cpu_parallel_codegen_split_count=1",
    "--xla_cpu_multi_thread_eigen=false",
)
# XLA aborts on an unknown flag.
if jax.__version__.startswith("0.10."):
    os.environ.setdefault("XLA_FLAGS", " ".join(_QUICK_FLAGS))
# The tests compile much and compute little. Their subprocesses inherit this; 0 turns it off.
_UNOPTIMISED = os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1") == "1"
jax.config.update("jax_disable_most_optimizations", _UNOPTIMISED)
# Or else the command would write into the home of whoever runs the tests.
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
jax.config.update("jax_enable_compilation_cache", False)
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
# Tracing makes many objects and records its callers, which under pytest are many too.
gc.set_threshold(200_000, 50, 100)
jax.config.update("jax_traceback_in_locations_limit", 0)
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module", autouse=True)
def room_to_compile():
    """Each compiled program takes a few of the 65,530 memory maps that Linux gives a process, and
    XLA crashes when they run out."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets; a test that asks for it skips where it is missing."""
    folder = os.environ.get("JAXDMD_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("JAXDMD_DATA does not name the folder of public data")
    return Path(folder)


@pytest.fixture(scope="session")
def ring_model():
    """A model of `problems.ring` for a variant's name and a route, fitted once."""

    @functools.cache
    def fitted(name=None, route="forecast_first"):
        dmd = variant_for(route) if name is None else variant(name)
        return quick_fit(snapshots(), dmd=dmd, route=route)

    return fitted
