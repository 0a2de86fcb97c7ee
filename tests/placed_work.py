"""Queries with the model and its points on some of four devices, and under a user's mesh."""

import contextlib
from unittest import mock

import jax
import numpy as np
from accelerator import as_accelerator
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from problems import QUERY, quick_fit, ring, snapshots

import jaxdmd
from jaxdmd.numerics import devices as placing
from jaxdmd.systems import FitzHughNagumo

MUS, TIMES, DATA = np.linspace(1.1, 1.9, 6), QUERY[1:], snapshots(ring)


def answers(model, mus, mu, t):
    values, pull_back = jax.vjp(lambda mus: model.sweep(mus, t), mus)
    return [
        model.sweep(mus, t),
        jax.jit(lambda mus: model.sweep(mus, TIMES))(mus),
        pull_back(values)[0],
        model.sweep(MUS[:5], t),
        model.predict(mu, t),
        model.error_estimate(mu, t),
        model.time_range(mu),
        model.in_range(mu),
        np.sort(np.abs(model.spectrum(mu).eigenvalues))[-2:],
        model.select([1, 2]).predict(mu, t),
        jaxdmd.propagate(model, TIMES, MUS).mean,
    ]


def placements():
    """A name, a context, and the places of the model, the points, one point and the times."""
    devices, nothing = jax.devices(), contextlib.nullcontext
    yield "model", nothing, devices[1], None, None, None
    yield "points", nothing, None, devices[2], devices[2], None
    yield "apart", nothing, devices[1], devices[2], devices[3], devices[0]
    yield "default", lambda: jax.default_device(devices[3]), None, None, None, None
    for kind, chosen in ((AxisType.Auto, [[3], [1]]), (AxisType.Explicit, [[3, 2], [1, 0]])):
        mesh = Mesh(np.array(devices)[np.array(chosen)], ("a", "b"), axis_types=(kind, kind))
        split, whole = (NamedSharding(mesh, PartitionSpec(*axes)) for axes in (["a"], []))
        yield f"{kind} split", nothing, devices[0], split, whole, split
        yield f"{kind} set", lambda mesh=mesh: jax.set_mesh(mesh), None, split, None, None
        yield (
            f"{kind} set apart",
            lambda mesh=mesh: jax.set_mesh(mesh),
            devices[0],
            None,
            None,
            None,
        )


def check_transfers():
    """States on the devices stay there, those on the host go up once, and so does each basis."""
    spread = np.random.default_rng(0).normal(size=(5, 400))
    wide = snapshots(lambda mu, t: ring(mu, t) @ spread, times=0.05 * np.arange(200))
    mesh = Mesh(np.array(jax.devices()), ("a",), axis_types=(AxisType.Explicit,))
    split = jax.device_put(wide.states, NamedSharding(mesh, PartitionSpec(None, "a")))
    expected = quick_fit(wide).predict(1.3, TIMES)
    for states, most in ((wide.states, 1.2), (split, 0.2)):
        with mock.patch.object(placing, "place", wraps=placing.place) as place:
            model = quick_fit(jaxdmd.Snapshots(wide.params, wide.times, states))
        assert sum(call.args[0].nbytes for call in place.call_args_list) < most * states.nbytes
        np.testing.assert_allclose(model.predict(1.3, TIMES), expected, 1e-6, 1e-8)
    with jax.set_mesh(mesh):
        assert jaxdmd.Snapshots(wide.params, wide.times, split).channels == 400
    unspread = mock.patch.object(placing, "place", side_effect=AssertionError)
    with jax.default_device(jax.devices()[2]), as_accelerator(), unspread:
        quick_fit(wide)


def check():
    check_transfers()
    model, system = quick_fit(DATA), FitzHughNagumo(nodes=8)
    arguments = model, MUS, np.array(1.3), TIMES
    expected, runs = answers(*arguments), system.snapshots([0.02, 0.03], [0, 0.1]).states
    for name, context, *places in placements():
        placed = [
            jax.device_put(x, to) if to else x for x, to in zip(arguments, places, strict=True)
        ]
        with context():
            found = answers(*placed)
            if name.endswith("set"):
                found[0] = quick_fit(DATA).sweep(MUS, TIMES)
                np.testing.assert_allclose(system.snapshots([0.02, 0.03], [0, 0.1]).states, runs)
        for values, wanted in zip(found, expected, strict=True):
            np.testing.assert_allclose(values, wanted, 1e-6, 1e-9, err_msg=name)
    assert model.sweep(MUS[:4], TIMES).sharding.num_devices == 4
    for sweep in (jaxdmd.Model.sweep, jax.jit(jaxdmd.Model.sweep)):
        placed = jax.device_put(model, jax.devices()[1])
        assert sweep(placed, MUS, TIMES).devices() == {jax.devices()[1]}
    mesh = Mesh(np.array(jax.devices()[:2]), ("a",))
    own = jax.shard_map(
        lambda mus: model.sweep(mus, TIMES), mesh=mesh, in_specs=jax.P("a"), out_specs=jax.P("a")
    )
    np.testing.assert_allclose(own(MUS), expected[0], 1e-6, 1e-9)
