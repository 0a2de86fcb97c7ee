"""The gradient of the restricted likelihood is written by hand."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxdmd.rbf.likelihood import _cost, _Process


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(1, 2))
def test_it_agrees_with_finite_differences(seed, params, parts):
    rng = np.random.default_rng(seed)
    places, spans = rng.random((14, params)), 3 * rng.random(params)
    largest = np.full(params, np.inf)
    if seed % 2:
        places[:, 0], spans[0], largest[1] = 0, 0, 0.1
    process = _Process(places, spans, rng.normal(size=(parts, 14, 5)), largest)
    point = np.append(0.5 * rng.normal(size=2 * params), -3)
    differences = [
        (_cost(point + step, process)[0] - _cost(point - step, process)[0]) / 2e-5
        for step in 1e-5 * np.eye(len(point))
    ]
    np.testing.assert_allclose(_cost(point, process)[1], differences, rtol=1e-5, atol=1e-6)
