import os
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import settings

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets; a test that asks for it skips where it is missing."""
    folder = os.environ.get("JAXDMD_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("JAXDMD_DATA does not name the folder of public data")
    return Path(folder)
