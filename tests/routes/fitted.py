"""Plain fits of closed forms, and their errors at new parameters."""

import numpy as np
from scipy.integrate import solve_ivp

import jaxdmd
from jaxdmd.alignment import align
from jaxdmd.encoding.basis import reduce
from jaxdmd.encoding.cleaning import clean
from jaxdmd.metrics import variation_error


def fit_of(run, params, times, until, noise=0.0, **settings):
    states = np.array([run(mu, times) for mu in params])
    states = states + noise * states.std() * np.random.default_rng(0).normal(size=states.shape)
    return jaxdmd.fit(jaxdmd.Snapshots(params, times, states), until, **settings)


def prepared(data, until):
    """What a route is given, under the physical clock."""
    cleaned = clean(data, reduce(data, True, 1e-9, 256, False), False, may_grade=False)
    ends = np.full(len(data), until)
    return cleaned, align(
        cleaned.runs, ends, "physical", rivals=False, may_backcast=False, may_warp=False
    )


def assert_predicts(model, run, mus, times, bound):
    """The error is below `bound`, and the estimate is of its size where it is worth having."""
    errors, estimates = [], []
    for mu in mus:
        truth = run(mu, times)
        errors.append(variation_error(truth, model.predict(mu, times)))
        estimates.append(variation_error(truth, truth + model.error_estimate(mu, times)))
    assert max(errors) < bound
    assert np.mean(errors) < max(3 * np.mean(estimates), 1e-5)
    assert np.mean(estimates) < max(10 * np.mean(errors), bound)


def solved(rate, start, times):
    return solve_ivp(rate, (0, times[-1]), start, "DOP853", times, rtol=1e-10, atol=1e-12).y.T
