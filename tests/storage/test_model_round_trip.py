"""A saved model comes back whole, for every kind of model."""

import dataclasses
import functools
import os
import re
import subprocess
import sys
from pathlib import Path

import h5py
import jax
import jax.numpy as jnp
import model_answers
import numpy as np
import pytest
from problems import MU, PARAMS, QUERY, TIMES, quick_fit, ring, snapshots, spiral
from variants import variant

import jaxdmd
from jaxdmd import RBF, ExactDMD, KernelDMD
from jaxdmd.rbf.kernels import KERNELS

PAGE = Path(__file__).parents[2] / "docs" / "model-file.md"
LABELS = {
    "fields": {"=u/v": slice(0, 3), "θ": slice(3, 5)},
    "param_names": ["type"],
    "channel_names": ["a", "b", "c\n", "", "温度"],
    "notes": ['a "note"'],
}


def windows():
    ends = 6 + np.sin(3 * PARAMS)
    times = [end * np.linspace(0, 1, 41) for end in ends]
    return jaxdmd.Snapshots(PARAMS, times, [ring(mu, TIMES) for mu in PARAMS])


def two_parameters():
    params = np.array([(a, b) for a in (1, 1.5, 2) for b in (1, 3, 9)])
    return jaxdmd.Snapshots(params, TIMES, np.array([b * ring(a, TIMES) for a, b in params]))


def online(name):
    return quick_fit(snapshots(), dmd=variant(name), route="interpolate_first")


def traced():
    return jax.jit(lambda shape: quick_fit(snapshots(), rbf=RBF("gaussian", shape)))(1.0)


KINDS = {
    "labelled": lambda: quick_fit(snapshots(**LABELS)),
    "committee": lambda: quick_fit(snapshots(), dmd=[variant("optimized"), variant("gaussian")]),
    "window": lambda: quick_fit(windows(), None, clock="window"),
    "estimated": lambda: quick_fit(snapshots(), clock="estimated", rbf=RBF(degree=-1)),
    "complex": lambda: quick_fit(snapshots(spiral), dmd=ExactDMD(2)),
    "two parameters": lambda: quick_fit(
        two_parameters(), rbf=RBF(shape=[1.0, 0.5], scale=["none", "log"], degree=2)
    ),
    "selected": lambda: fitted("labelled").select("θ"),
    "float32": lambda: fitted("labelled").astype(np.float32),
    "complex64": lambda: fitted("complex").select([1]).astype(np.float32),
    "tuned width": lambda: quick_fit(snapshots(), dmd=KernelDMD(9, width=9 * jnp.ones(()))),
    "online exact": lambda: online("exact+delays+affine+stabilize+skip"),
    "online projected": lambda: online("projected"),
    "online optimized": lambda: online("optimized"),
    "online polynomial": lambda: online("polynomial"),
    "online gaussian": lambda: online("gaussian+relift"),
    "traced": traced,
}


@functools.cache
def fitted(kind):
    return KINDS[kind]()


def reloaded(model, folder):
    model.save(folder / "model.h5")
    return jaxdmd.load(folder / "model.h5")


def assert_same_bits(found, expected):
    found, expected = np.asarray(found), np.asarray(expected)
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
    assert found.tobytes() == expected.tobytes()


@pytest.mark.parametrize("kind", KINDS)
def test_every_leaf_and_setting_comes_back(kind, tmp_path):
    model = fitted(kind)
    loaded = reloaded(model, tmp_path)
    assert jax.tree.structure(loaded) == jax.tree.structure(model)
    for found, expected in zip(jax.tree.leaves(loaded), jax.tree.leaves(model), strict=True):
        assert_same_bits(found, expected)
        assert isinstance(found, jax.Array) == isinstance(expected, jax.Array)
    assert repr(loaded) == repr(model)


@pytest.mark.slow
def test_answers_are_the_same_bit_for_bit_in_a_new_process(tmp_path):
    kinds = ["complex64", "online gaussian"]
    paths = [tmp_path / f"{kind}{suffix}" for kind in kinds for suffix in (".h5", ".npz")]
    for kind in kinds:
        fitted(kind).save(tmp_path / f"{kind}.h5")
    environment = os.environ | {"PYTHONPATH": str(Path(jaxdmd.__file__).parents[1])}
    subprocess.run([sys.executable, model_answers.__file__, *paths], check=True, env=environment)
    for kind in kinds:
        with np.load(tmp_path / f"{kind}.npz") as found:
            for name, expected in model_answers.answers(fitted(kind)).items():
                assert_same_bits(found[name], expected)


def test_saving_a_loaded_model_gives_the_same_content(tmp_path):
    reloaded(fitted("window"), tmp_path).save(tmp_path / "again.h5")
    # It covers the checksums of all arrays. The bytes differ, as HDF5 stamps groups with the time.
    with h5py.File(tmp_path / "model.h5") as first, h5py.File(tmp_path / "again.h5") as second:
        assert first.attrs["description_sha256"] == second.attrs["description_sha256"]


def test_errors_that_are_not_finite_come_back(tmp_path):
    model = fitted("labelled")
    validation = dataclasses.replace(model.validation, backtest=(np.inf, np.nan, -np.inf))
    loaded = reloaded(dataclasses.replace(model, validation=validation), tmp_path)
    np.testing.assert_array_equal(loaded.validation.backtest, validation.backtest)


def test_a_model_can_be_loaded_inside_a_differentiated_function(tmp_path):
    model = fitted("labelled")
    model.save(tmp_path / "model.h5")
    slope = jax.jit(jax.jacfwd(lambda mu: jaxdmd.load(tmp_path / "model.h5").predict(mu, QUERY)))
    expected = (ring(MU + 1e-6, QUERY) - ring(MU - 1e-6, QUERY)) / 2e-6
    np.testing.assert_allclose(slope(MU), expected, atol=1e-3)


@pytest.mark.parametrize("kind", ["window", "estimated", "complex", "two parameters", *KERNELS])
def test_the_documented_reader_predicts_without_jaxdmd(kind, tmp_path):
    reader = {}
    program = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[-1]
    exec(program, reader)
    model = fitted(kind) if kind in KINDS else quick_fit(snapshots(), rbf=RBF(kind, 2.0))
    model.save(tmp_path / "model.h5")
    (mu, _), (times, _) = model_answers.query(model)
    found = reader["predict"](reader["read_model"](tmp_path / "model.h5"), mu, times)
    np.testing.assert_allclose(found, model.predict(mu, times), atol=1e-7)
