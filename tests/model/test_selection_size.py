"""A selection of a few channels is a small model with the same answers."""

import functools

import jax
import numpy as np
import pytest
from comparisons import assert_among, assert_close
from printouts import shown
from problems import MU, PARAMS, QUERY, TIMES, quick_fit, ring, ring_rates, snapshots

import jaxdmd

pytestmark = pytest.mark.filterwarnings("ignore::jaxdmd.AccuracyWarning")

X = np.linspace(0, 1, 240)
FEW = [200, 7, 90]
# Well conditioned, so that the order of a sum has no effect.
fit = functools.partial(quick_fit, rbf=jaxdmd.RBF("gaussian", 3.0))


def waves(mu, t):
    """The eigenvalues of `ring`, with modes that move with the parameter and need a wide basis."""
    turning, _, decay = np.exp(np.outer(ring_rates(mu), t))
    shapes = 2 + np.sin(np.outer([23, 61, 149], mu * X))
    return np.stack([turning.real, turning.imag, decay.real], axis=1) @ shapes


def bent(mu, t):
    """Three states that are read out by a curve, which needs a wide basis too."""
    return np.tanh(0.3 * ring(mu, t) @ np.sin(np.outer([3, 7, 13, 23, 61], X)))


def unlike_fields(mu, t):
    """The first grows as a power of the parameter, and gets an interpolation of its own."""
    run = waves(1.5, t) + 0.01 * waves(mu, t)
    return run * np.where(X < 0.5, mu**8, 1.0)


def by_field():
    data = snapshots(unlike_fields, fields={"a": slice(0, 120), "b": slice(120, 240)})
    model = fit(data, rbf=jaxdmd.RBF("gaussian", 3.0, by_field=True))
    assert "aligned in" in shown(model, "method")
    return model


KINDS = {
    "table": lambda: fit(snapshots(waves)),
    "complex": lambda: fit(snapshots(lambda mu, t: waves(mu, t) * np.exp(5j * X))),
    "fields": by_field,
    "modal": lambda: fit(snapshots(waves), route="modal"),
    "pooled": lambda: fit(snapshots(bent), route="pooled"),
    "online": lambda: fit(snapshots(waves), route="interpolate_first"),
}
every_kind = pytest.mark.parametrize("kind", KINDS)


@functools.cache
def fitted(kind):
    return KINDS[kind]()


def memory(tree):
    return sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(tree))


def assert_same_answers(part, whole, channels):
    for method in ("predict", "error_estimate"):
        found, expected = (getattr(x, method)(MU, QUERY) for x in (part, whole))
        assert_close(found, np.asarray(expected)[:, channels], 1e-8)


@every_kind
@pytest.mark.slow
def test_it_answers_alike_after_a_second_selection_and_a_save(kind, tmp_path):
    whole = fitted(kind)
    part = whole.select(FEW)
    assert_same_answers(part, whole, FEW)
    part.save(tmp_path / "part.h5")
    assert_same_answers(jaxdmd.load(tmp_path / "part.h5").select(2), whole, FEW[2:])


@pytest.mark.parametrize("kind", ["table", "fields", "modal"])
def test_its_queries_need_only_the_columns_of_its_channels(kind):
    whole = fitted(kind)
    part = whole.select(FEW)
    assert len(whole._surrogate.decoder.matrix) > 20
    assert part._surrogate.predictor.mean_squares().shape == (3,)
    assert {x.shape[-1] for x in part._uncertainty.errors.samples} == {3}
    assert part.select(1)._surrogate.predictor.mean_squares().shape == (1,)


@pytest.mark.parametrize("kind", [pytest.param("pooled", marks=pytest.mark.slow), "online"])
def test_a_route_that_needs_the_whole_state_still_drops_the_other_errors(kind):
    whole = fitted(kind)
    assert memory(whole.select(FEW)._uncertainty.errors) < memory(whole._uncertainty.errors) / 5


@pytest.mark.parametrize("kind", ["table", "fields"])
def test_it_is_smaller_in_memory_and_in_its_file(kind, tmp_path):
    whole, paths = fitted(kind), [tmp_path / name for name in ("whole.h5", "part.h5")]
    whole.save(paths[0])
    whole.select(7).save(paths[1])
    assert memory(whole.select(7)) < memory(whole) / 5
    assert paths[1].stat().st_size < paths[0].stat().st_size / 2


def test_the_terms_of_other_fields_are_gone():
    whole = fitted("fields")
    assert len(whole.select(7)._uncertainty.errors.between) < len(whole._uncertainty.errors.between)


@pytest.mark.parametrize("kind", ["table", "fields", "modal"])
def test_one_channel_keeps_the_spectrum_of_all(kind):
    whole = fitted(kind).spectrum(PARAMS[3])
    part = fitted(kind).select(FEW).select(1).spectrum(PARAMS[3])
    assert_among(part.rates, ring_rates(PARAMS[3]), 0.05 if kind == "fields" else 1e-6)
    assert_among(part.rates, whole.rates, 1e-3)
    assert_close(part.reconstruct(TIMES), whole.reconstruct(TIMES)[:, [7]], 1e-3)


@pytest.mark.parametrize("kind", ["table", "fields", "pooled"])
@pytest.mark.slow
def test_it_can_be_traced(kind):
    def ask(model):
        part = model.select(FEW).select([2])
        return part.predict(MU, QUERY), part.error_estimate(MU, QUERY)

    whole = fitted(kind)
    for found in (jax.jit(ask)(whole), jax.jit(lambda: ask(whole))()):
        assert_close(found[0], whole.predict(MU, QUERY)[:, 90:91], 1e-8)
        assert_close(found[1], whole.error_estimate(MU, QUERY)[:, 90:91], 1e-6)


def test_single_precision_and_a_selection_commute():
    whole = fitted("table")
    for part in (whole.astype("float32").select(FEW), whole.select(FEW).astype("float32")):
        assert part.predict(MU, QUERY).dtype == np.float32
        assert_close(part.predict(MU, QUERY), whole.predict(MU, QUERY)[:, np.array(FEW)], 1e-5)
