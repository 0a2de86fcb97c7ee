"""A fit on an accelerator: alike in result, compiled once, and ready for CUDA."""

import dataclasses
import functools
import os
import re
import subprocess
import sys
import threading
from unittest import mock

import driven_systems
import jax
import numpy as np
import pytest
from accelerator import as_accelerator
from comparisons import assert_close
from problems import MU, QUERY, TIMES, UNTIL, pulse, quick_fit, snapshots, variant_for
from threadpoolctl import threadpool_info, threadpool_limits

import jaxdmd
from jaxdmd.alignment import align
from jaxdmd.dmd import families
from jaxdmd.encoding.basis import reduce
from jaxdmd.encoding.cleaning import clean
from jaxdmd.numerics.backend import rms
from jaxdmd.numerics.batching import _vmapped
from jaxdmd.numerics.compiling import quick_jit
from jaxdmd.numerics.sampling import resample
from jaxdmd.numerics.threads import one_blas_thread
from jaxdmd.routes.tables.table import AlignedRuns
from jaxdmd.utils.stopwatch import by_stage, timed

pytestmark = pytest.mark.filterwarnings("ignore::jaxdmd.AccuracyWarning")
COMMITTEE = [
    jaxdmd.ExactDMD(6, affine=True, stabilize=True),
    jaxdmd.OptimizedDMD(4, affine=True, iterations=4),
    jaxdmd.KernelDMD(8, relative_width=3.0, affine=True, relift=True),
]
DRIVING = {"controls": driven_systems.signal(10), "initial": driven_systems.start(10)}


def fit():
    return jaxdmd.fit(snapshots(pulse), UNTIL, dmd=COMMITTEE, clock="estimated", transport=False)


def for_cuda(function, *arguments):
    return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()


def lowers_for_cuda(function, *arguments):
    text = for_cuda(function, *arguments)
    return "callback" not in text and "lapack" not in text


@pytest.mark.slow
def test_a_batched_fit_gives_the_model_of_numpy_and_compiles_once():
    expected = fit().predict(MU, QUERY)
    with as_accelerator():
        assert_close(fit().predict(MU, QUERY), expected, 1e-5)
        with by_stage() as seconds:
            timing = timed(fit).timing
    assert timing.compiling == 0
    assert {"Basis", "Clocks", "Forecasts", "Judge"} <= set(seconds)
    assert min(seconds.values()) >= 0 and sum(seconds.values()) <= timing.running


@pytest.mark.slow
def test_every_batch_lowers_for_cuda_with_batched_factorisations():
    with as_accelerator() as batches:
        fit()
        late = snapshots(times=3 + 0.25 * np.arange(41))
        jaxdmd.fit(late, 20, dmd=COMMITTEE[0], clock="estimated")
    kernels = {}
    one_each = {(x[0], jax.tree.structure(x[1])): x for x in batches}
    for function, items, settings in one_each.values():
        stacked = jax.tree.map(lambda *each: np.stack(each), *items)
        batched = functools.partial(_vmapped.function, function=function, **settings)
        text = for_cuda(batched, stacked)
        # `cuhybrid` kernels, such as that of `eig`, run partly on the host.
        assert not re.search("callback|lapack|cuhybrid", text)
        calls = re.findall(r"custom_call @(cu\w+)(.*)", text)
        assert all('num_batch_dims = "0"' not in rest for _, rest in calls)
        kernels.setdefault(function.__name__, set()).update(name for name, _ in calls)
    matching = {"in_log_time", "best_ratio", "refine", "search_about_zero"}
    assert set(kernels) == {"loss", "_shared_or_none", *matching}
    assert re.search("syevd", str(kernels["loss"]))
    assert all(x in str(kernels["_shared_or_none"]) for x in ("geqrf", "gesvd", "syevd"))


def test_held_out_errors_include_those_of_the_clock():
    data = snapshots(pulse)
    cleaned = clean(data, reduce(data, True, 1e-9, 64, False), False, may_grade=False)
    runs, ends = cleaned.runs, np.full(len(data), 1.0 * UNTIL)
    [alignment] = align(runs, ends, "estimated", rivals=False, may_backcast=False, may_warp=False)
    alignment = dataclasses.replace(alignment, drifts=0.01 * (np.arange(len(data)) - 2))
    table = np.random.default_rng(0).standard_normal((len(data), alignment.clock.samples, 3))
    aligned = AlignedRuns(runs, alignment, table, jaxdmd.RBF("cubic"))
    found = aligned.held_out(runs.design.singles)
    test = jaxdmd.RBF("cubic")._cardinal(runs.params).test(runs.design.singles)
    assert_close(found.residuals, table - test.predicted(table), 1e-9)
    for index, run in enumerate(table):
        positions = alignment.misplaced(index)
        misfit = found.residuals[index] + (
            0 if positions is None else run - resample(run, positions)
        )
        phases = np.arange(len(run))
        first, last = alignment.first_observed[index], alignment.last_observed[index]
        observed = misfit[(phases >= first) & (phases <= last)]
        assert found.window[index] == pytest.approx(rms(observed) / runs.sizes[index])


@pytest.mark.slow
def test_the_stages_of_the_other_routes_lower_for_cuda():
    calls, plain = {}, quick_jit.__call__

    def recorded(self, *arguments, **settings):
        calls[self.function] = arguments, settings
        return plain(self, *arguments, **settings)

    with mock.patch.object(quick_jit, "__call__", recorded):
        quick_fit(snapshots(), route="pooled")
        with as_accelerator(), mock.patch.object(families, "_STEPS_TO_COMPILE", 0):
            quick_fit(snapshots(), dmd=COMMITTEE[2])
        x = np.linspace(0, 1, 40)
        jaxdmd.tune_rbf(x[::5], np.sin(x[::5]), jaxdmd.RBF("gaussian", 1.0), steps=2)
        grid = np.random.default_rng(0).random((8, 2))
        jaxdmd.fit(jaxdmd.Snapshots(grid, None, np.sin(3 * grid[:, 0]) * grid[:, 1]))
        jaxdmd.fit(snapshots(times=2 * TIMES), dmd=variant_for("continuous"))
        front = snapshots(lambda mu, t: np.tanh((x[None] - 0.2 - mu * t[:, None] / 40) / 0.05))
        quick_fit(front, transport=True)
        # One coordinate of two cannot fit well, so it is refined, and the other is read out.
        rough = dataclasses.replace(driven_systems.LINEAR, rank=1)
        jaxdmd.fit(driven_systems.spring_data(), dmd=rough).spectrum(MU)
        field = dataclasses.replace(driven_systems.FIELD, rank=1)
        jaxdmd.fit(driven_systems.spring_data(), dmd=field)
        at_rest = jaxdmd.SubspaceDMD(2, degrees=(1,), integral_degree=0, at_rest=True)
        jaxdmd.fit(driven_systems.spring_data(), dmd=at_rest)
        driven_systems.spring_model().predict(MU, driven_systems.T, **DRIVING)
    modules = [x for name, x in sys.modules.items() if name.startswith("jaxdmd.")]
    found = [x for module in modules for x in vars(module).values()]
    assert set(calls) == {x.function for x in found if isinstance(x, quick_jit)}
    for function, (arguments, settings) in calls.items():
        assert lowers_for_cuda(lambda *x, f=function, s=settings: f(*x, **s), *arguments)


def test_fits_that_overlap_restore_the_threads_of_blas():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info()}

    entered, release = threading.Event(), threading.Event()

    def other_fit():
        with one_blas_thread():
            entered.set()
            release.wait(60)

    with threadpool_limits(2):
        before, other = counts(), threading.Thread(target=other_fit)
        with one_blas_thread():
            other.start()
            entered.wait(60)
            assert counts() == {1}
        quick_fit(snapshots())
        release.set()
        other.join()
        assert counts() == before and 2 in before


def test_a_warning_from_within_a_stage_points_at_the_users_line():
    with pytest.warns(jaxdmd.AccuracyWarning) as caught:
        quick_fit(snapshots(lambda mu, t: pulse(9 * mu, t)))
    assert {os.path.basename(entry.filename) for entry in caught} == {"problems.py"}


@pytest.mark.slow
def test_the_command_keeps_its_compiled_programs(tmp_path):
    quick_fit(snapshots()).save(tmp_path / "model.h5")
    environment = {k: v for k, v in os.environ.items() if "COMPILATION_CACHE" not in k}
    script = "import sys, jaxdmd.cli as cli; cli._WORTH_KEEPING = 0; sys.exit(cli.main())"
    command = [sys.executable, "-c", script, "predict", "model.h5", str(MU), "--times", "1"]
    environment["XDG_CACHE_HOME"] = str(tmp_path)
    subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True)
    assert list((tmp_path / "jaxdmd").iterdir())
