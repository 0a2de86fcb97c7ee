"""The tables of controls and of first states that a driven model is asked with."""

import numpy as np
import pytest

from jaxdmd.readers.options import Options
from jaxdmd.readers.tables.queries import read_controls, read_initial

NAMES = ["flow (L/s)", "T"]


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("T,note,t,Flow,x\n2,a,0,1,9\n4,b,5,3,\n", NAMES),
        ("time;flow;T\ns;L/s;K\n5,0;3;4\n0;1;2\n", NAMES),
        ("0,1,2\n5,3,4\n", NAMES),
        ("time,a,b\n0,1,2\n5,3,4\n", None),
        ("0,2,9,1\n5,4,9,3\n", ["column 3", "column 1"]),
        ("t,a,b\n0,1,2\n5,3,4\n", ["column 3", "column 4"]),
    ],
)
def test_controls(written, text, names):
    times, values, _ = read_controls(written(text), names, 2, Options())
    assert (times.tolist(), values.tolist()) == ([0, 5], [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        ("t,flow,x\n0,1,2\n5,3,4\n", NAMES, "needs 'flow .L/s.', 'T'"),
        ("t,flow (mL/s),T\n0,1,2\n5,3,4\n", NAMES, "in mL/s"),
        ("t,flow,T,T\n0,1,2,3\n5,3,4,5\n", NAMES, "2 columns called 'T'"),
        ("flow,T\n1,2\n3,4\n", NAMES, "needs one with the times"),
        ("t,flow,T\n0,1,2\n5,,4\n6,1,1\n", NAMES, "line 3: the control 'flow' has no value"),
        ("t,flow,T\n0,1,2\n1,3,4\n0,1,2\n1,3,4\n", NAMES, "time goes from 1 to 0"),
        ("t,a,b,c\n0,1,2,3\n5,3,4,5\n", None, "exactly that many"),
    ],
)
def test_bad_controls(written, text, names, message):
    with pytest.raises(ValueError, match=message):
        read_controls(written(text), names, 2, Options())


@pytest.mark.parametrize(
    ("text", "required", "times"),
    [
        ("T,u,flow\n2,9,1\n", True, None),
        ("t,T,flow\n7,2,1\n", True, [7]),
        ("1,2\n", True, None),
        ("7 1 2\n", True, [7]),
        ("time,a,b\n7,1,2\n", False, [7]),
    ],
)
def test_first_states(written, text, required, times):
    found = read_initial(written(text), NAMES, Options(), required)
    assert found.values.tolist() == [[1, 2]]
    assert times == (None if found.times is None else found.times.tolist())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,flow\n0,1\n", "the model needs"),
        ("flow,T\n1,2\n1,nan\n", "line 3.*no state"),
        ("t,flow,T\n1,1,2\n0,1,2\n", "line 3.*not later"),
        ("1,2,3,4\n", "exactly that many"),
    ],
)
def test_bad_first_states(written, text, message):
    with pytest.raises(ValueError, match=message):
        read_initial(written(text), NAMES, Options(), True)


def test_first_states_need_no_value_for_a_missing_channel(written):
    path = written(",".join(NAMES) + "\n1,nan\n")
    found = read_initial(path, NAMES, Options(), True, np.array([False, True]))
    np.testing.assert_array_equal(found.values, [[1, np.nan]])
