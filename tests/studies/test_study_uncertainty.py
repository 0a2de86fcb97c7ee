import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from study_problems import T, linear, model_of

from jaxdmd import ExtrapolationWarning, propagate, sobol_indices
from jaxdmd.studies import blocks

pytestmark = [
    pytest.mark.filterwarnings("error::jaxdmd.ExtrapolationWarning", "error::RuntimeWarning"),
]
FEW = T[5::12]
NORMALS = [stats.norm(2, 0.1), stats.Normal(mu=1.8, sigma=0.05)]


def test_normal_parameters_give_normal_outputs():
    found = propagate(model_of("linear"), T, NORMALS, levels=(0.1, 0.5, 0.9))
    mean, std = linear([2, 1.8]), np.hypot(linear([0.1, 0]), linear([0, 0.05]))
    np.testing.assert_allclose((found.mean - mean) / std, 0, atol=2e-3)
    np.testing.assert_allclose(found.std, std, rtol=3e-3)
    for level, quantile in zip(found.levels, found.quantiles, strict=True):
        np.testing.assert_allclose((quantile - mean) / std, stats.norm.ppf(level), atol=0.03)
    assert (found.surrogate_error < 1e-3 * std).all()
    assert "4096 samples" in repr(found) and len(found.plot("x").collections) == 1


@pytest.mark.parametrize("values", [1, 450, 10**6])
def test_blocks_give_the_statistics_of_the_whole_sweep(values, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", values)
    model, points = model_of("product"), np.random.default_rng(0).uniform(1, 3, (200, 2))
    found, whole = propagate(model, FEW, points), np.asarray(model.sweep(points, FEW))
    np.testing.assert_allclose(found.mean, whole.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(found.quantiles, np.quantile(whole, found.levels, 0), atol=1e-12)


@pytest.mark.slow
def test_many_samples_are_never_held_at_once(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 2**19)
    tracemalloc.start()
    found = propagate(model_of("linear"), T, samples=100_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100_000 * found.mean.nbytes / 3
    np.testing.assert_allclose(found.mean, linear([2, 2]), rtol=1e-4, atol=1e-4)


def test_inputs_by_name_may_be_numbers_or_samples():
    found = propagate(model_of("linear"), T, {"b": [1.0, 1.5, 1.5, 3.0], "a": 2}, levels=[0, 1])
    np.testing.assert_allclose(found.mean, linear([2, 1.75]), rtol=1e-5)
    ends = np.array([linear([2, 1]), linear([2, 3])])
    np.testing.assert_allclose(found.quantiles, np.sort(ends, axis=0), rtol=1e-5)


def test_complex_data_and_a_parameter_that_never_varies():
    model, inputs = model_of("decades"), {"mu[0]": stats.loguniform(1e-8, 1e-2)}
    found = propagate(model, 0.0, inputs, levels=[0.25])
    assert found.quantiles.item() == pytest.approx(np.log(10**-6.5) + 20j, abs=0.01)
    assert found.std.item() == pytest.approx(np.log(1e6) / 12**0.5, rel=1e-3)
    indices = sobol_indices(model, FEW, inputs)
    np.testing.assert_allclose(indices.overall_first_order, [[1], [0]], atol=1e-3)
    with pytest.raises(ValueError, match="log scale"):
        propagate(model, FEW, [stats.norm(1e-3, 1e-3), None])


def test_samples_outside_the_range_give_one_warning():
    with pytest.warns(ExtrapolationWarning, match="25 % of the samples") as caught:
        found = propagate(model_of("linear"), T, [stats.uniform(1.5, 2), None])
    assert len(caught) == 1 and found.outside == 0.25 and "extrapolated" in repr(found)


def test_times_that_some_samples_lack_are_refused():
    with pytest.raises(ValueError, match=r"All are valid from 0 to (3|2\.99)"):
        propagate(model_of("windows"), [1.0, 4.0])


@given(st.floats(0.2, 2), st.floats(0.2, 2))
def test_sobol_indices_of_a_product(first, second):
    widths = np.array([first, second])
    found = sobol_indices(model_of("product"), FEW, [stats.uniform(1, x) for x in widths])
    variances, means = widths**2 / 12, 1 + widths / 2
    alone, joint = variances * means[::-1] ** 2, variances.prod()
    whole = alone.sum() + joint
    np.testing.assert_allclose(found.variance[:, 0], whole * np.sin(FEW) ** 2, rtol=2e-3)
    np.testing.assert_allclose(found.first_order[:, 1, 0], alone / whole, atol=2e-3)
    np.testing.assert_allclose(found.total_order[:, 1, 0], (alone + joint) / whole, atol=2e-3)
    np.testing.assert_allclose(found.overall_total_order[:, 1], [1, 0], atol=2e-3)


def test_a_constant_output_has_no_indices_and_few_samples_a_large_error():
    found, rough = (sobol_indices(model_of("product"), FEW, samples=n) for n in (4096, 20))
    assert np.isnan(found.total_order[..., 2]).all() and not found.variance[:, 2].any()
    assert rough.sampling_error[0] > 0.03 > 10 * found.sampling_error[0]
    assert "1.000 (1.000)" in repr(found) and len(found.plot().lines) == 4


@pytest.mark.parametrize(
    ("study", "settings", "message"),
    [
        (propagate, {"inputs": stats.norm()}, "one for each of a, b"),
        (propagate, {"inputs": {"a": 2}}, r"lacks \['b'\]"),
        (propagate, {"inputs": {"a": 2, "c": 2}}, r"names \['c'\]"),
        (propagate, {"inputs": {"a": 2, "b": (1, 3)}}, "for a range"),
        (propagate, {"inputs": stats.multivariate_normal([2, 2])}, "Give its samples"),
        (propagate, {"inputs": np.full((5, 2), np.nan)}, "cannot be predicted"),
        (propagate, {"inputs": np.ones((1, 2))}, "Give many"),
        (propagate, {"inputs": np.ones((5, 2)), "samples": 9}, "all are used"),
        (propagate, {"levels": (5, 95)}, "from 0 to 1"),
        (sobol_indices, {"inputs": np.ones((5, 2))}, "independent"),
        (sobol_indices, {"samples": 2}, "at least 16"),
    ],
)
def test_bad_input(study, settings, message):
    with pytest.raises(ValueError, match=message):
        study(model_of("linear"), FEW, **settings)
