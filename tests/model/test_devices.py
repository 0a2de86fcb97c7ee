"""Several devices give the results of one, and every kernel lowers for CUDA."""

import functools
import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from comparisons import assert_close
from problems import DT, MU, PARAMS, QUERY, TIMES, ring
from processes import on_four_devices
from sharded_work import results
from variants import variant

from jaxdmd.numerics import devices

SCRIPT = "from sharded_work import results; np.savez(file, devices=jax.device_count(), **results())"
on_one_device = functools.cache(results)


@pytest.mark.slow
@pytest.mark.parametrize("processes", [1, 2])
def test_four_devices_give_the_results_of_one(processes, tmp_path):
    # One process checks XLA's default code generator; two would only take twice as long at it.
    flags = os.environ.get("XLA_FLAGS", "") if processes > 1 else ""
    with on_four_devices(SCRIPT, processes, tmp_path, flags) as files:
        expected = on_one_device()
    for file in files:
        with np.load(file) as found:
            assert found["devices"] == 4
            for name, values in expected.items():
                assert_close(found[name], values, 1e-9)


@pytest.mark.slow
def test_a_model_and_its_points_work_on_any_device_and_under_a_mesh(tmp_path):
    script = "import placed_work; placed_work.check(); np.savez(file, devices=jax.device_count())"
    # It compiles a hundred programs, so it keeps the quick code generator of the other tests.
    with on_four_devices(script, 1, tmp_path, os.environ.get("XLA_FLAGS", "")) as (file,):
        pass
    assert np.load(file)["devices"] == 4


def for_cuda(function, *arguments):
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text and "lapack" not in text
    return text


@pytest.mark.parametrize("route", ["forecast_first", "interpolate_first"])
@pytest.mark.parametrize("name", ["exact", "gaussian+stabilize", "optimized"])
def test_queries_lower_for_cuda(ring_model, name, route):
    model = ring_model(name, route)
    for_cuda(lambda mu: model.predict(mu, QUERY), MU)
    for_cuda(jax.grad(lambda mu: model.predict(mu, QUERY).sum()), MU)
    for_cuda(lambda mu: model.error_estimate(mu, QUERY), MU)
    sweep = for_cuda(lambda mus: model.sweep(mus, QUERY, chunk=4), PARAMS[:8])
    factorisations = [line for line in sweep.splitlines() if "custom_call @cu" in line]
    assert bool(factorisations) == (route == "interpolate_first")
    assert all("tensor<4x" in line for line in factorisations)


@pytest.mark.parametrize("name", ["projected", "extended", "polynomial"])
def test_the_other_variants_lower_for_cuda(name):
    assert "cusolver" in for_cuda(lambda x: variant(name).fit(x, DT).forecast(3), ring(MU, TIMES))


def test_the_products_of_the_basis_lower_for_cuda():
    assert "HIGHEST" in for_cuda(
        lambda *x: devices.product(*x, devices.mesh()), jnp.ones((8, 200)), jnp.ones((200, 5))
    )
