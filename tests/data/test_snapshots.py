"""The training data: what it keeps, and what it refuses."""

import tracemalloc

import numpy as np
import pytest
from comparisons import assert_close
from problems import MU, PARAMS, QUERY, TIMES, quick_fit, ring, snapshots

from jaxdmd import Snapshots

VALID = {"params": [1.0, 2.0, 3.0], "times": [0.0, 0.5, 1.0, 1.5], "states": np.ones((3, 4, 5))}


def spoiled(value):
    states = np.ones((3, 4, 5), type(value))
    states[1, 2, 3] = value
    return states


@pytest.mark.parametrize("layout", ["plain", "strided", "float32", "list"])
def test_states_are_never_copied(layout):
    block = np.ones((8, 50, 1000), np.float32 if layout == "float32" else float)
    states = {"strided": block[:, :, ::2], "list": list(block)}.get(layout, block)
    tracemalloc.start()
    data = Snapshots(np.arange(8), np.arange(50), states)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert data.states is states
    assert np.shares_memory(data.run_states(5), block)
    assert peak < block.nbytes / 4


def test_fit_reads_a_read_only_file_in_place(tmp_path):
    np.save(tmp_path / "runs.npy", snapshots().states)
    data = Snapshots(PARAMS, TIMES, np.load(tmp_path / "runs.npy", mmap_mode="r"))
    assert_close(quick_fit(data).predict(MU, QUERY), ring(MU, QUERY), 1e-5)


def test_nan_in_a_file_is_located_when_it_is_read(tmp_path):
    np.save(tmp_path / "runs.npy", spoiled(np.nan))
    data = Snapshots(**VALID | {"states": np.load(tmp_path / "runs.npy", mmap_mode="r")})
    with pytest.raises(ValueError, match="run 1 .*NaN at time index 2 .*channel 3"):
        quick_fit(data)


def test_runs_of_unequal_length_keep_their_grids():
    runs = [np.ones((3, 2)), np.zeros((4, 2))]
    data = Snapshots([1, 2], [[0, 1, 2], [5, 6, 7, 9]], runs, fields={"last": slice(-1, None)})
    assert (len(data), data.channels, data.params.tolist()) == (2, 2, [[1], [2]])
    assert data.run_times(1).tolist() == [5, 6, 7, 9]
    assert data.fields == {"last": slice(1, 2)}
    assert repr(data) == "Snapshots(2 runs, 1 parameter(s), 3 to 4 times, 2 channels, fields last)"


def test_an_object_array_is_a_sequence_of_runs():
    runs = np.array([np.ones((3, 2)), np.zeros((4, 2))], dtype=object)
    data = Snapshots([1, 2], [range(3), range(4)], runs)
    assert np.shares_memory(data.run_states(1), runs[1])


def test_huge_finite_values_are_not_taken_for_infinity():
    assert Snapshots(**VALID | {"states": spoiled(1e300)}).run_states(1)[2, 3] == 1e300


@pytest.mark.parametrize("order", [(0, 2, 1), (1, 0, 2), (2, 1, 0), (1, 2, 0), (2, 0, 1)])
def test_the_remedy_for_swapped_axes_works(order):
    states = VALID["states"].transpose(order)
    with pytest.raises(ValueError, match=r"layout is \(run, time, channel\): try") as caught:
        Snapshots(**VALID | {"states": states})
    remedy = str(caught.value).split("try ")[1].rstrip(".")
    assert eval(remedy, {"states": states}).shape == (3, 4, 5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"states": spoiled(np.nan)}, r"run 1 \(parameter 2\).*NaN.*t = 1\), channel 3.*fill"),
        ({"states": spoiled(-np.inf), "param_names": ["k"]}, r"run 1 \(k = 2\) holds infinity"),
        ({"states": spoiled(complex(0, np.nan))}, "run 1.*NaN"),
        ({"states": np.ma.masked_equal(spoiled(9.0), 9)}, "masked.*fill"),
        ({"states": np.ones((3, 4))}, r"states\[..., None\]"),
        ({"states": np.ones((3, 4, 5, 6))}, "reshape"),
        ({"states": np.ones((3, 4, 0))}, "0 channels"),
        ({"states": np.full((3, 4, 5), "1")}, "not numbers"),
        ({"states": [np.ones((4, 5))] * 2}, "2 runs in states but 3 rows"),
        ({"states": [np.ones((4, 5))] * 2 + [np.ones((5, 4))]}, r"run 2.*try run\.T"),
        ({"states": [np.ones((4, 5))] * 2 + [np.ones((4, 6))]}, "run 2.*6 channels.*one mesh"),
        ({"states": None}, "states must be an array"),
        ({"params": [1, 2, 1]}, "run 0 and run 2.*same parameter.*average"),
        ({"params": [0.0, -0.0, 1]}, "run 0 and run 1.*same parameter"),
        ({"params": [1, np.nan, 3]}, "run 1.*NaN.*finite"),
        ({"params": [1, 2j, 3]}, "params.*real numbers"),
        ({"params": np.ones((3, 1, 1))}, r"Give \(p,\) or \(p, d\)"),
        ({"times": [0, 1, 1, 2]}, "do not increase: index 1.*Sort"),
        ({"times": [range(4), range(4), [0, 2, 1, 3]]}, "run 2 do not increase"),
        ({"times": [0, 1, np.nan, 3]}, "NaN"),
        ({"times": [range(4)] * 2}, "2 vectors but params has 3"),
        ({"times": 0.5}, "not a vector"),
        ({"times": np.arange(4).astype("datetime64[s]")}, "convert it to floats"),
        ({"fields": {"v": slice(3, 9)}}, "'v'.*within 0:5"),
        ({"fields": {"v": slice(-9, 2)}}, "'v'.*within 0:5"),
        ({"fields": {"v": slice(0, 5 / 2)}}, "'v'.*slice"),
        ({"fields": {"v": slice(0, 5, 2)}}, "'v'.*adjacent"),
        ({"fields": {"v": [0, 1]}}, "'v'.*slice"),
        ({"channel_names": ["a"]}, "channel_names.*exactly 5"),
    ],
)
def test_bad_data_is_refused_with_its_cause(change, message):
    with pytest.raises(ValueError, match=message):
        Snapshots(**VALID | change)
