"""`fit` chooses what is left out, and nothing else."""

import numpy as np
import pytest
from comparisons import assert_close
from problems import MU, PARAMS, QUERY, TIMES, UNTIL, quick_fit, ring, snapshots

import jaxdmd
from jaxdmd import RBF, ExactDMD, KernelDMD, ProjectedDMD


def test_the_defaults_forecast_first_and_double_the_window():
    model = jaxdmd.fit(snapshots(times=TIMES + 2))
    assert model.route == "forecast_first"
    assert_close(model.time_range(MU), [2, 22], 1e-12)
    assert_close(model.predict(MU, QUERY + 7), ring(MU, QUERY + 7), 1e-4)


@pytest.mark.filterwarnings("ignore::jaxdmd.AccuracyWarning")
def test_poor_settings_are_used_as_given():
    data, rbf, dmd = snapshots(), RBF("gaussian", 9.0), ProjectedDMD(1)
    model = jaxdmd.fit(data, UNTIL, rbf=rbf, dmd=dmd, clock="physical")
    runs = [np.vstack([run, dmd.fit(run).forecast(20)]) for run in data.states]
    expected = rbf.fit(PARAMS, np.array(runs))(MU)
    assert_close(model.predict(MU, np.linspace(0, UNTIL, 61)), expected, 1e-8)


def test_an_rbf_without_a_shape_factor_gets_only_that():
    model = quick_fit(snapshots(), rbf=RBF("multiquadric", scale="log", degree=1))
    assert (model.rbf.kernel, model.rbf.scale, model.rbf.degree) == ("multiquadric", "log", 1)
    assert model.rbf.shape is not None
    assert_close(model.predict(MU, QUERY), ring(MU, QUERY), 1e-5)


def test_a_variant_without_a_rank_or_width_gets_only_that():
    assert repr(quick_fit(snapshots(), dmd=ProjectedDMD(skip=0.1)).dmd) == repr(
        ProjectedDMD(3, skip=0.1)
    )
    chosen = quick_fit(snapshots(), dmd=KernelDMD(12, relift=True)).dmd
    assert (chosen.rank, chosen.relift, chosen.stabilize) == (12, True, False)
    assert chosen.relative_width >= 1


def test_a_committee_follows_its_better_member():
    model = quick_fit(snapshots(), dmd=[ExactDMD(1), ExactDMD(3)])
    assert [member.rank for member in model.dmd] == [1, 3]
    assert_close(model.predict(MU, QUERY), ring(MU, QUERY), 1e-5)


def test_a_capped_basis_is_reported():
    with pytest.warns(jaxdmd.AccuracyWarning) as caught:
        model = quick_fit(snapshots(), max_basis=2)
    assert any("raise max_basis" in str(warning.message) for warning in caught)
    assert model.validation.basis > 0.05
