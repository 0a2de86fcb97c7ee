"""Bad arguments to `fit`, to a model and to a DMD variant, and what the error says."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import MU, PARAMS, QUERY, TIMES, quick_fit, ring, snapshots

import jaxdmd
from jaxdmd import RBF, ExactDMD, ExtendedDMD, KernelDMD
from jaxdmd.encoding.basis import reduce

RUN = ring(MU, TIMES)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"until": -1.0}, ValueError, "until is -1.*run 0.*after the start"),
        ({"until": np.inf}, ValueError, "until is inf"),
        ({"until": [20.0, 30.0]}, ValueError, "one for each of 9 runs"),
        ({"until": 1e12}, ValueError, "until is 1e.12.*ends at 10.*until below 500000"),
        ({"until": 1e300, "clock": None}, ValueError, "until is 1e.300.*until below"),
        ({"route": "paper"}, ValueError, "route='paper'.*interpolate_first"),
        ({"clock": "wall"}, ValueError, "clock='wall'.*physical"),
        ({"rbf": "gaussian"}, TypeError, r"jaxdmd\.RBF"),
        ({"dmd": ExactDMD}, TypeError, r"jaxdmd\.ExactDMD\(rank"),
        ({"dmd": []}, ValueError, "committee"),
        ({"dmd": [ExactDMD(3), ExactDMD()]}, ValueError, "committee.*rank"),
        ({"dmd": ExactDMD(3, delays=50)}, ValueError, "Too few snapshots: run 0.*51"),
        ({"rbf": RBF(shape=[1.0, 2.0])}, ValueError, "1 parameter.*2 shape"),
        ({"basis_tolerance": -1}, ValueError, "basis_tolerance"),
        ({"max_basis": 0.5}, ValueError, "max_basis"),
    ],
)
def test_settings_of_fit(settings, error, message):
    with pytest.raises(error, match=message):
        quick_fit(snapshots(), **settings)


def test_data_that_is_not_wrapped():
    with pytest.raises(TypeError, match=r"jaxdmd\.Snapshots\(params, times, states\)"):
        jaxdmd.fit(snapshots().states)


def test_too_few_runs():
    with pytest.raises(ValueError, match="Too few runs.*Add runs"):
        jaxdmd.fit(snapshots(params=[1.0]))
    with pytest.raises(ValueError, match="Too few runs.*needs 3"):
        quick_fit(snapshots(params=[1.0, 2.0]), rbf=RBF("thin_plate", order=4))


def test_too_few_snapshots():
    data = jaxdmd.Snapshots([1, 2], [TIMES, TIMES[:3]], [RUN, RUN[:3]])
    with pytest.raises(ValueError, match="Too few snapshots: run 1 .* has 3.*Save more"):
        jaxdmd.fit(data)


def test_a_fill_value():
    data = snapshots()
    data.states[4, 0, 2] = 3.4e38
    with pytest.raises(ValueError, match="run 4 .*time index 0 .*channel 2.*sensor fault"):
        quick_fit(data)


def test_a_log_scale_needs_positive_parameters():
    rbf = RBF(shape=1.0, scale="log")
    with pytest.raises(ValueError, match="run 0.*no logarithm"):
        quick_fit(snapshots(params=PARAMS - 1), rbf=rbf)
    with pytest.warns(jaxdmd.ExtrapolationWarning):
        assert np.isfinite(quick_fit(snapshots(), rbf=rbf).predict(-1.0, QUERY)).all()


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("predict", ([1.2, 1.4], QUERY), r"mu has shape \(2,\).*1 parameter.*use sweep"),
        ("predict", (1.2 + 0j, QUERY), "mu.*real numbers"),
        ("predict", (np.nan, QUERY), "nan.*finite"),
        ("predict", (MU, np.ones((2, 2))), r"t has shape \(2, 2\).*vector"),
        ("sweep", (MU, QUERY), "use predict"),
        ("sweep", (np.ones((3, 2)), QUERY), r"mus has shape \(3, 2\).*\(q, 1\)"),
        ("sweep", ([1.2, 1.4], np.ones((3, 5))), "one row for each of the 2 points"),
        ("spectrum", ([1.2, 1.4],), "mu has shape"),
        ("time_range", ([1.2, 1.4],), "mu has shape"),
        ("select", ([5],), "integers from 0 to 4"),
        ("select", ([0.5],), "integers from 0 to 4"),
        ("select", (slice(3, 3),), "no channel"),
        ("select", ("voltage",), "no field or channel named 'voltage'"),
        ("astype", (int,), "float32"),
    ],
)
def test_queries(ring_model, method, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(ring_model(), method)(*arguments)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        *((ExactDMD, {"rank": rank}, "rank must be a whole") for rank in (0, -1, 0.99, True)),
        (ExactDMD, {"tolerance": 1.0}, "tolerance is a share"),
        (ExactDMD, {"skip": 10}, "skip is a share"),
        (ExactDMD, {"delays": 0}, "delays must be"),
        (KernelDMD, {"kernel": "rbf"}, "'rbf'.*gaussian"),
        (KernelDMD, {"width": 0.0}, "width must be positive"),
        (KernelDMD, {"width": 1.0, "relative_width": 1.0}, "Give one of them"),
        (ExtendedDMD, {"dictionary": [jnp.sin, jnp.cos]}, "one function"),
    ],
)
def test_options_of_a_variant(kind, options, message):
    with pytest.raises(ValueError, match=message):
        kind(**options)


@pytest.mark.parametrize(
    ("states", "dt", "message"),
    [
        (RUN[None], 1.0, r"use jaxdmd\.fit"),
        (RUN[:1], 1.0, "Too few snapshots"),
        ([[1, 2], [3, np.nan]], 1.0, "time index 1, channel 1"),
        (RUN, 0.0, "dt must be positive"),
        (RUN, TIMES + 1, "one time step"),
    ],
)
def test_a_single_run(states, dt, message):
    with pytest.raises(ValueError, match=message):
        ExactDMD().fit(states, dt)


def test_a_dictionary_that_is_not_finite():
    with pytest.raises(ValueError, match="dictionary gives NaN.*snapshot 2"):
        ExtendedDMD(dictionary=jnp.log).fit([2.0, 1.0, 0.0, 1.0])


@pytest.mark.parametrize(
    "call",
    [
        lambda model: jaxdmd.fit(snapshots()),
        lambda model: jaxdmd.fit_paper(snapshots()),
        lambda model: ExactDMD().fit(RUN),
        lambda model: RBF().fit(PARAMS, PARAMS),
        lambda model: jaxdmd.tune_rbf(PARAMS, PARAMS),
        lambda model: model.predict(MU, QUERY),
        lambda model: model.sweep([MU], QUERY),
    ],
)
def test_without_64_bits_the_error_gives_the_line_that_turns_them_on(ring_model, call):
    model, line = ring_model(), r'jax\.config\.update\("jax_enable_x64", True\)'
    with jax.enable_x64(False), pytest.raises(RuntimeError, match=line):
        call(model)


def test_a_huge_value_that_is_no_code_is_fitted_with_a_warning():
    data = snapshots()
    data.states[:, 0, 2] = 1e9
    with pytest.warns(jaxdmd.DataWarning, match="run 0 .*index 0 .*channel 2.*true") as caught:
        reduced = reduce(data, True, 1e-9, 256, False)
    assert len(caught) == 1
    assert (reduced.runs @ reduced.decoder)[4, 0, 2] == pytest.approx(1e9)
    data.states[6, 9, 2] = 9.9e37
    with pytest.warns(jaxdmd.DataWarning), pytest.raises(ValueError, match="run 6 .*index 9"):
        quick_fit(data)
