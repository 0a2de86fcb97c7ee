"""Suffixes, non-numbers, indents and angles, as circuit simulators and analysers write them."""

import numpy as np
import pytest
from reading_samples import assert_runs, read, read_one, rows, write_runs
from workbooks import write_workbook


def stepped(folder, values, encoding="utf-8", body=lambda run: rows(run, "\t")):
    steps = (f"Step Information: C={x}  (Step: {k + 1}/3)\n{body(k)}" for k, x in enumerate(values))
    (folder / "rc.txt").write_bytes(("time\tV(a)\tV(b)\n" + "".join(steps)).encode(encoding))
    return folder / "rc.txt"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *((f"1.5{micro}", 1.5e-6) for micro in ("u", "µ", "μ", "uF", "µF")),
        ("4k7", 4700),
        ("2Meg", 2e6),
        ("2mil", 50.8e-6),
        ("2mV", 2e-3),
        ("1e+006", 1e6),
        *((f"25{unit}", 25) for unit in ("V", "°C", "Ohm", "Ω", "Hz", "R")),
    ],
)
def test_ltspice_suffixes(tmp_path, text, value):
    data = read(stepped(tmp_path, ["680n", text, "3"]))
    np.testing.assert_allclose(data.params[:, 0], [680e-9, value, 3], rtol=1e-14)


@pytest.mark.parametrize(
    ("suffix", "encoding"),
    [("μ", "cp932"), ("μ", "gbk"), ("\ufffd", "utf-8"), ("?", "ascii"), ("Âµ", "utf-8")],
)
def test_a_suffix_that_cannot_be_read_is_refused(tmp_path, suffix, encoding):
    path = stepped(tmp_path, ["680n", f"1.5{suffix}", "3"], encoding)
    with pytest.raises(ValueError, match="line 8: the suffix of C=1.5.* is unknown.*encoding="):
        read(path)
    if suffix == "μ":
        assert read(path, encoding=encoding).params[1, 0] == pytest.approx(1.5e-6)


@pytest.mark.parametrize("settings", ["t0 = -2ms, tInc = 1e-3", "t0 = 0s, tInc = 1 us"])
def test_a_suffix_of_an_oscilloscope_is_not_dropped(tmp_path, settings):
    with pytest.raises(ValueError, match="[mu]s' is not a number"):
        read_one(tmp_path, f"CH1V,CH2V,{settings},\n1,2,,\n3,5,,\n2,4,,\n")


def test_milli_and_mega_in_the_names_of_sheets_are_not_one_unit(tmp_path):
    sheets = dict.fromkeys(["R=5m", "R=2M"], [["t", "u"], [0, 1], [1, 3], [2, 2]])
    with pytest.raises(ValueError, match="not clear what parameters"):
        read(write_workbook(tmp_path / "book.xlsx", sheets))


@pytest.mark.parametrize(
    "cell", ["-1.#IND00e+000", "1.#QNAN", "1.#INF00e+000", "-1.#INF", "-nan(ind)", "1,#IND"]
)
def test_the_non_numbers_of_windows_are_faults(tmp_path, cell):
    def body(run):
        return f"-0.25\t{cell}\t1\n" + rows(run, "\t")

    plain = write_runs(tmp_path, lambda run: "time\tx\ty\n" + body(run))
    for source in (plain, stepped(tmp_path, [0.5, 1, 2], body=body)):
        assert_runs(read(source, faults="drop"))
        with pytest.raises(ValueError, match="line [23]: .*faults='drop'"):
            read(source)


def test_rows_that_start_with_a_tab(tmp_path):
    def body(run):
        return "".join("\t" + row for row in rows(run, "\t").splitlines(keepends=True))

    plain = write_runs(tmp_path, lambda run: "time\tV(a)\tV(b)\n" + body(run))
    for source in (plain, stepped(tmp_path, [0.5, 1, 2], body=body)):
        assert_runs(data := read(source))
        assert data.channel_names == ("V(a)", "V(b)")


FREQUENCIES = np.linspace(1, 9, 33)
PHASE = np.angle(np.exp(-1.5j * FREQUENCIES))


@pytest.mark.parametrize(
    ("values", "wraps"),
    [
        (np.degrees(PHASE), True),
        (np.degrees(PHASE) % 360, True),
        (-PHASE, True),
        (np.unwrap(PHASE), False),
        (5.0 * (PHASE > 0), False),
        (3 * np.sign(PHASE) + 0.01 * FREQUENCIES, False),
        (FREQUENCIES * 20 % 100, False),
        (3 * np.sin(FREQUENCIES**3), False),
    ],
)
def test_an_angle_that_wraps_is_named(tmp_path, values, wraps):
    columns = np.column_stack([FREQUENCIES, 1 / FREQUENCIES, values])
    np.savetxt(tmp_path / "2.s1p", columns, header="# GHz S MA R 50\n!freq mag ang", comments="")
    data = read(tmp_path / "{length}.s1p")
    assert any("'ang' may be an angle" in note for note in data.notes) == wraps
    np.testing.assert_array_equal(data.run_states(0), columns[:, 1:])
