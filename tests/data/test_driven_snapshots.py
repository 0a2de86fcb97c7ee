"""Snapshots under controls, or from varied starts."""

import numpy as np
import pytest

from jaxdmd import Snapshots

SIGNALS = np.arange(24.0).reshape(3, 4, 2)
VALID = {"params": None, "times": range(4), "states": np.ones((3, 4, 5)), "controls": SIGNALS}


def test_parameters_may_repeat_or_be_absent():
    data = Snapshots(**VALID, control_names=["a", "b"])
    assert data.params.shape == (3, 0) and data.control_names == ("a", "b")
    np.testing.assert_array_equal(data.run_controls(2), SIGNALS[2])
    assert "2 control(s)" in repr(data)
    starts = Snapshots(**VALID | {"params": [1, 1, 1], "controls": None}, vary_initial=True)
    assert len(starts) == 3 and starts.run_controls(0).shape == (4, 0)


def test_runs_may_differ_in_length_and_one_control_needs_no_axis():
    times = [range(3), range(5)]
    data = Snapshots(None, times, [np.ones((3, 2)), np.ones((5, 2))], controls=times)
    assert [signal.shape for signal in data.controls] == [(3, 1), (5, 1)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"controls": None}, "params is None.*controls="),
        ({"controls": None, "params": [1, 2, 1]}, "same parameter.*vary_initial"),
        ({"controls": None, "params": [1, 2, 3], "control_names": "a"}, "without controls"),
        ({"controls": SIGNALS[:2]}, "2 entries, but there are 3"),
        ({"controls": 1.0}, "3 run"),
        ({"controls": SIGNALS[0], "states": np.ones((1, 4, 5))}, r"try \[controls\]"),
        ({"controls": SIGNALS.swapaxes(1, 2)}, r"run 0.*4 times.*\.T"),
        ({"controls": SIGNALS[..., :0]}, r"shape \(4, 0\)"),
        ({"controls": [*SIGNALS[:2], SIGNALS[2, :, 0]]}, "run 2 has 1 control"),
        ({"controls": np.where(SIGNALS == 13, np.nan, 1)}, "run 1.*index 2, control 1"),
        ({"controls": np.ma.masked_equal(SIGNALS, 13)}, "run 1.*masked"),
        ({"controls": SIGNALS * 1j}, "real numbers"),
        ({"control_names": ["a"]}, "control_names.*exactly 2"),
        ({"states": np.ones((4, 5))}, r"states\[None\]"),
        ({"states": []}, "no run"),
    ],
)
def test_bad_data_is_refused_with_its_cause(change, message):
    with pytest.raises(ValueError, match=message):
        Snapshots(**VALID | change)
