"""COMSOL's exports of a sweep."""

import numpy as np
import pytest
from reading_samples import PARAMS, STATES, TIMES, assert_runs, read


def export(folder, separator=",", setting="k={}"):
    """Two nodes, and two expressions of which the second is the negative of the first."""
    labels = [
        f"{name} @ t={t:g}, {setting.format(k)}"
        for k in PARAMS
        for t in TIMES
        for name in ("T (K)", "max(u, v) (m/s)")
    ]
    values = np.stack([STATES, -STATES], axis=2).reshape(-1, 2).T
    lines = [
        "% Model,m.mph",
        "% Dimension,2",
        "% Nodes,2",
        "% " + separator.join(["x", "y", *labels]),
    ]
    lines += [separator.join(map(str, [0.1, 0.2, *node])) for node in values]
    (folder / "sweep.txt").write_text("\n".join(lines))
    return folder / "sweep.txt"


@pytest.mark.parametrize("setting", ["k={}", "k={} m/s"])
@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_fields_and_names_are_kept(tmp_path, separator, setting):
    path = export(tmp_path, separator, setting)
    data = read(path)
    assert_runs(data, states=np.concatenate([STATES, -STATES], axis=2))
    assert data.fields == {"T": slice(0, 2), "max(u, v)": slice(2, 4)}
    assert data.param_names == ("k",)
    assert_runs(read(path, states="T", keep=[2]), [2], states=STATES[2:])


def test_an_export_that_was_cut_short(tmp_path):
    path = export(tmp_path)
    path.write_text(path.read_text().rpartition("\n")[0])
    with pytest.raises(ValueError, match="announces 2 nodes.*holds 1"):
        read(path)
    path.write_text(path.read_text().rpartition("\n")[0])
    with pytest.raises(ValueError, match="ends after its header"):
        read(path)


@pytest.mark.parametrize("faults", ["refuse", "drop"])
def test_a_broken_row_is_refused_without_the_advice_to_drop_it(tmp_path, faults):
    path = export(tmp_path)
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines, "0.1,0.2,3", lines[-1]]))
    with pytest.raises(ValueError, match=r"line 7 has 3 cell.*check delimiter=.$"):
        read(path, faults=faults)


def test_a_sweep_over_text(tmp_path):
    with pytest.raises(ValueError, match="line 4: the columns are not all labelled"):
        read(export(tmp_path, setting="k={}, material=steel"))


@pytest.mark.parametrize("suffix", ["csv", "dat", "txt"])
def test_the_three_forms_give_the_same_twelve_runs(public_data, suffix):
    stem = public_data / "formats/comsol/pressure_acceleration_parametric_time"
    data = read(f"{stem}.{suffix}")
    table = np.loadtxt(f"{stem}.csv", delimiter=",", comments="%")[:, 3:]
    states = table.reshape(46, 12, 11, 2).transpose(1, 2, 3, 0).reshape(12, 11, 92)
    params = [(a, f) for a in (0.5, 1, 1.5) for f in (50, 100, 150, 200)]
    assert_runs(data, params, np.arange(11) / 100, states)
    assert data.fields == {"actd.p_t": slice(0, 46), "actd.a_inst": slice(46, 92)}
    assert data.param_names == ("A0", "f0")


def test_a_frequency_sweep_has_no_time(public_data):
    path = public_data / "formats/comsol/pressure_parametric.csv"
    first = -3.3084890576658145e-5 - 0.003883799752478905j
    steady = read(path)
    assert steady.steady and steady.param_names == ("freq", "theta", "phi")
    assert steady.run_states(0).ravel()[0] == first
    assert read(path, times="freq").run_states(0)[0, 0] == first
