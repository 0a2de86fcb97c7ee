"""The whole fit as a JAX function of its runs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from comparisons import assert_close
from problems import MU, QUERY, TIMES, UNTIL

import jaxdmd
from jaxdmd import ExactDMD, ExtendedDMD, KernelDMD, OptimizedDMD, Snapshots

pytestmark = pytest.mark.filterwarnings("ignore::jaxdmd.AccuracyWarning")
PARAMS, RBF = np.array([1.0, 1.2, 1.55, 1.8, 2.0]), jaxdmd.RBF("gaussian", 1.5)
GIVEN = {"rbf": RBF, "dmd": ExactDMD(4), "clock": "physical"}
FIELDS = {"near": slice(0, 4), "far": slice(4, 12)}


def swing(mu, t=TIMES, channels=12):
    x, t = jnp.linspace(-1, 1, channels)[None], jnp.asarray(t)[:, None]
    return jnp.exp(-((x - 0.3 * jnp.sin((1 + 0.1 * mu) * t)) ** 2) / mu - 0.02 * t)


def runs(params, **options):
    return jax.vmap(lambda mu: swing(mu, **options))(params)


def slope(function, point, direction, step=1e-5):
    ahead, behind = (
        function(*(x + sign * step * d for x, d in zip(point, direction, strict=True)))
        for sign in (1, -1)
    )
    return float(ahead - behind) / (2 * step)


CASES = {
    "exact": ({}, {}),
    "fields": ({"fields": FIELDS}, {"dmd": ExactDMD(4, delays=2, affine=True, stabilize=True)}),
    "kernel": ({}, {"dmd": KernelDMD(6, relative_width=2.0)}),
    "optimized": ({}, {"dmd": OptimizedDMD(2, affine=True, iterations=6)}),
    "extended": ({}, {"dmd": ExtendedDMD(5, dictionary=lambda x: jnp.append(x, x**2))}),
    "interpolate first": ({}, {"route": "interpolate_first", "clock": "window"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_it_agrees_with_the_plain_fit_and_with_its_differences(name):
    labels, settings = CASES[name]

    def loss(params, states):
        data = Snapshots(params, TIMES, states, **labels)
        model = jaxdmd.fit(data, UNTIL, denoise=False, **(GIVEN | settings))
        return jnp.sin(3 * model.predict(MU, QUERY)).sum()

    point, random = (PARAMS, np.asarray(runs(PARAMS))), np.random.default_rng(0)
    direction = [0.1 * random.normal(size=x.shape) for x in point]
    value, gradient = jax.jit(jax.value_and_grad(loss, (0, 1)))(*point)
    assert value == pytest.approx(float(loss(*point)), 1e-6)
    along = sum(np.vdot(*pair) for pair in zip(gradient, direction, strict=True))
    assert along == pytest.approx(slope(loss, point, direction), 1e-3)


@pytest.mark.slow
def test_many_channels_get_a_basis_that_moves_with_the_runs():
    def loss(params):
        data = Snapshots(params, TIMES, 300 + runs(params, channels=90))
        model = jaxdmd.fit(data, UNTIL, max_basis=40, denoise=False, **GIVEN)
        assert len(model._surrogate.decoder.matrix) <= 40
        return jnp.sin(model.predict(MU, QUERY)).sum()

    value, gradient = jax.jit(jax.value_and_grad(loss))(PARAMS)
    assert value == pytest.approx(float(loss(PARAMS)), 1e-6)
    direction = np.array([0.3, -1, 0.5, 1, -0.2])
    assert gradient @ direction == pytest.approx(slope(loss, [PARAMS], [direction], 1e-4), 1e-3)


@pytest.mark.slow
def test_the_papers_method_is_vmapped_over_complex_data_sets():
    def predicted(states):
        data = Snapshots(PARAMS, TIMES, states)
        return jaxdmd.fit_paper(data, UNTIL, rbf=RBF, dmd=ExactDMD(4)).predict(MU, QUERY)

    sets = np.array([runs(PARAMS) * np.exp(1j * k * TIMES)[None, :, None] for k in (0.3, 0.7)])
    assert_close(jax.vmap(predicted)(sets), np.array(list(map(predicted, sets))), 1e-7)


@pytest.mark.slow
def test_runs_of_their_own_lengths_give_a_model_that_leaves_jit(tmp_path):
    times = [np.linspace(0, 10 / mu, 30 + 2 * (k % 2)) for k, mu in enumerate(PARAMS)]
    states = [np.asarray(swing(*pair)) for pair in zip(PARAMS, times, strict=True)]

    def fitted(states):
        data, settings = Snapshots(PARAMS, times, states), GIVEN | {"clock": "window"}
        return jaxdmd.fit(data, 1.5 * 10 / PARAMS, denoise=False, limits=(0.2, None), **settings)

    jax.jit(fitted)(states).save(tmp_path / "model.h5")
    found = jaxdmd.load(tmp_path / "model.h5").predict(MU, QUERY[:2] + 3)
    assert_close(found, fitted(states).predict(MU, QUERY[:2] + 3), 1e-7)


def test_steady_results_are_interpolated_as_scipy_does():
    from scipy.interpolate import RBFInterpolator

    params = np.random.default_rng(0).random((9, 2))
    rbf = jaxdmd.RBF("gaussian", 2.0, scale="none")

    def predicted(results):
        model = jaxdmd.fit(Snapshots(jnp.asarray(params), None, results), rbf=rbf)
        return model.predict([0.4, 0.5])[0]

    weights = RBFInterpolator(params, np.eye(9), kernel="gaussian", epsilon=2.0)([[0.4, 0.5]])[0]
    assert_close(jax.jit(jax.grad(predicted))(np.sin(params[:, 0])), weights, 1e-8)


def test_for_cuda_the_factorisations_of_all_runs_are_batched():
    def fitted(params, states):
        return jaxdmd.fit(Snapshots(params, TIMES, states), UNTIL, **GIVEN).predict(MU, QUERY)

    traced = jax.jit(fitted).trace(PARAMS, np.ones((5, len(TIMES), 12)))
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    calls = [line for line in text.splitlines() if "custom_call" in line]
    assert not [line for line in calls if "callback" in line or "lapack" in line]
    assert [line for line in calls if "gesvd" in line and "tensor<5x12x12xf64>" in line]


@pytest.mark.parametrize(
    ("labels", "settings", "message"),
    [
        ({}, {"rbf": None}, "No RBF can be chosen"),
        ({}, {"dmd": ExactDMD()}, "No DMD can be chosen"),
        ({}, {"dmd": [ExactDMD(2), ExactDMD(3)]}, "one variant"),
        ({}, {"dmd": KernelDMD(3, width=1.0, balance=True)}, "Leave balance out"),
        ({}, {"dmd": jaxdmd.GeneratorDMD(2)}, "found by a search"),
        ({}, {"clock": "estimated"}, "clock='physical'"),
        ({}, {"route": "modal"}, "needs their values"),
        ({}, {"transport": True}, "Leave transport out"),
        ({}, {"until": 10 + PARAMS}, "same until"),
        ({"vary_initial": True}, {}, "driven model"),
        ({"times": TIMES**1.1}, {}, "evenly spaced"),
        ({"times": np.outer(PARAMS, TIMES)}, {}, "the same times"),
    ],
)
def test_what_cannot_be_traced_says_so(labels, settings, message):
    def fitted(params):
        data = Snapshots(params, states=runs(params), **({"times": TIMES} | labels))
        return jaxdmd.fit(data, **(GIVEN | settings))

    with pytest.raises(ValueError, match=message):
        jax.eval_shape(fitted, PARAMS)


def test_times_cannot_be_traced():
    with pytest.raises(ValueError, match="times cannot be traced"):
        jax.eval_shape(lambda t: Snapshots(PARAMS, t, np.ones((5, len(TIMES), 1))), TIMES)


def test_until_cannot_be_traced():
    data = Snapshots(PARAMS, TIMES, runs(PARAMS))
    with pytest.raises(ValueError, match="until is traced"):
        jax.eval_shape(lambda until: jaxdmd.fit(data, **(GIVEN | {"until": until})), 9.0)
