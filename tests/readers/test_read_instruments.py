"""The exports of instruments and solvers, with invented numbers."""

import numpy as np
import pytest
from reading_samples import PARAMS, STATES, TIMES, assert_runs, read, read_one, rows, write_runs


def each(template, run, part=slice(None)):
    """A line a snapshot, from its number, time and two states."""
    lines = [template.format(k=k, t=TIMES[k], x=x, y=y) for k, (x, y) in enumerate(STATES[run])]
    return "\n".join(lines[part]) + "\n"


def labview(run, template, names="X_Value|a|b|Comment", parts=(slice(None),)):
    text = "LabVIEW Measurement|\nWriter_Version|2\nTime|11:59:39.8\n***End_of_Header***|\n|\n"
    for part in parts:
        start = TIMES[part][0]
        text += f"Channels|2||\nSamples|5|5|\nY_Unit_Label|Volts|N|\nX0|{start}|{start}|\n"
        text += f"Delta_X|0.25|0.25|\n***End_of_Header***|||\n{names}\n{each(template, run, part)}"
    return text


def gamry(run):
    head, line = "|Pt|T|a|b|Over\n|#|s|V vs. Ref.|A|bits\n", "|{k}|{t}|{x}|{y}|..........."
    return (
        "EXPLAIN\nTAG|CV\nSCANRATE|QUANT|5.0E+001|Scan Rate\n"
        "OCVCURVE|TABLE|2\n|Pt|T|Vf\n|#|s|V\n|0|0.2|0.5\n|1|0.4|0.6\nEOC|QUANT|0.6|Open Circuit\n"
        f"CURVE1|TABLE\n{head}{each(line, run, slice(3))}"
        f"CURVE2|TABLE\n{head}{each(line, run, slice(3, 5))}EXPERIMENTABORTED|TOGGLE|T|Aborted\n"
    )


def tektronix(run):
    settings = ["Record Length|5.0e+00|", "Sample Interval|0.25|", "Source|{}|", "||", "||"]
    lines = each("@|{t}|{x}||@|{t}|{y}|", run).split()
    return "\n".join(
        line.replace("@", setting).format("a", "b")
        for line, setting in zip(lines, settings, strict=True)
    )


EXPORTS = {
    "LabVIEW": lambda run: labview(run, "{t}|{x}|{y}"),
    "LabVIEW without times": lambda run: labview(run, "|{x}|{y}"),
    "LabVIEW in segments": lambda run: labview(run, "|{x}|{y}", parts=(slice(2), slice(2, 5))),
    "LabVIEW, a time a channel": lambda run: labview(
        run, "{t}|{x}|{t}|{y}", "X_Value|a|X_Value|b|Comment"
    ),
    "Gamry": gamry,
    "Tektronix": tektronix,
    "Rigol": lambda run: (
        "X|a|b|Start|Increment|\nSequence|Volt|Volt|0.0e+00|2.5e-01\n" + each("{k}|{x}|{y}|", run)
    ),
    "Keysight": lambda run: "x-axis|a|b\nsecond|Volt|Volt\n" + each("{t}|{x}|{y}", run),
    "Siglent": lambda run: (
        "Record Length|Analog:5\nVertical Scale|CH1:1.00|CH2:2.00\nSource|a|b\nSecond|Volt|Volt\n"
        + each("{t}|{x}|{y}", run)
    ),
    "PicoScope": lambda run: "Time|a|b\n(ms)|(V)|(mV)\n\n" + each("{t}|{x}|{y}", run),
}
SPELLINGS = {
    "tabs": lambda text: text.replace("|", "\t"),
    "commas": lambda text: text.replace("|", ","),
    "decimal commas": lambda text: text.replace("|", ";").replace(".", ","),
    "title, capitals": lambda text: f"Monday\n\n{text}".upper().replace("|", "\t").encode("utf-16"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("export", EXPORTS)
def test_exports_of_instruments(tmp_path, export, spelling):
    data = read(write_runs(tmp_path, lambda run: SPELLINGS[spelling](EXPORTS[export](run))))
    assert_runs(data)
    assert [name.lower() for name in data.channel_names] == ["a", "b"]


def test_channels_with_times_of_their_own_are_refused(tmp_path):
    text = labview(0, "|{x}|{y}").replace("0.25|0.25", "0.25|0.5").replace("|", "\t")
    with pytest.raises(ValueError, match="line 10: the channels do not share their times"):
        read_one(tmp_path, text)


def test_fluent_reports(tmp_path):
    head = '"lift-rfile"\n"Time Step" "lift etc.."\n("Time Step" "lift" "drag force" "flow-time")\n'
    data = read(write_runs(tmp_path, lambda run: head + each("{k} {x} {y} {t}", run)))
    assert_runs(data)
    assert data.channel_names == ("lift", "drag force")


def test_ltspice_steps(tmp_path):
    steps = ["R=500m C=2.2n", "R=1 C=1Meg", "R=.002K C=4.7µ"]
    runs = (
        f"Step Information: {s}  (Run: {k + 1}/3)\n" + rows(k, "\t") for k, s in enumerate(steps)
    )
    (tmp_path / "rc.txt").write_bytes(("time\tV(a)\tV(b)\n" + "".join(runs)).encode("cp1252"))
    data = read(tmp_path / "rc.txt")
    assert_runs(data, np.column_stack([PARAMS, [2.2e-9, 1e6, 4.7e-6]]))
    assert (data.param_names, list(data.fields)) == (("R", "C"), ["V(a)", "V(b)"])


PROBES = "# Probe 0 (0 0 0)\n# Probe 1 (9 9 9)  # Not Found\n# Probe 2 (0.1 0 0)\n"


@pytest.mark.parametrize("listed", ["# Time 0 2\n", "#  Probe 0 2\n#  Time\n", "# Time\n"])
def test_openfoam_probes_that_were_not_found_have_no_columns(tmp_path, listed):
    data = read_one(tmp_path, f"{PROBES}{listed}0.1\t(1 2 3)  (4 5 6)\n0.2\t(6 7 8)  (9 1 2)\n")
    assert_runs(data, [1], [0.1, 0.2], [[[1, 2, 3, 4, 5, 6], [6, 7, 8, 9, 1, 2]]])
    assert data.channel_names[2:4] == ("probe0_2", "probe2_0")
    assert data.fields == {"probe": slice(0, 6)}


@pytest.mark.parametrize("code", ["-1.79769e+307", "-1e+300", "-1e+37"])
@pytest.mark.parametrize("head", [PROBES, "# x 0 9 1\n# y 0 9 0\n# z 0 9 0\n"])
def test_an_openfoam_probe_outside_the_mesh_is_missing(tmp_path, head, code):
    pattern = write_runs(
        tmp_path, lambda k: f"{head}# Time\n" + each(f"{{t}} {{x}} {code} {{y}}", k)
    )
    assert_runs(read(pattern), states=np.insert(STATES, 1, np.nan, axis=2))


@pytest.mark.parametrize(
    ("header", "row", "fields"),
    [
        (
            "forces(pressure viscous)",
            "(({x} 1 2) (3 4 {y}))",
            ["forces_pressure", "forces_viscous"],
        ),
        (
            "forces(pressure, viscous)",
            "(({x} 1 2),(3 4 {y}))",
            ["forces_pressure", "forces_viscous"],
        ),
        ("areaAverage(U)\tsum(F)", "({x} 1 2)\t(3 4 {y})", ["areaAverage_U", "sum_F"]),
        (
            "(a_x a_y a_z)\t(b_x b_y b_z)",
            "({x} 1 2)\t(3 4 {y})",
            [f"{v}_{c}" for v in "ab" for c in "xyz"],
        ),
    ],
)
def test_openfoam_forces(tmp_path, header, row, fields):
    head = f"# Forces\n# CofR : (0 0 0)\n# Time \t{header}\n"
    data = read(write_runs(tmp_path, lambda run: head + each("{t}  \t" + row, run)))
    assert_runs(data, states=np.insert(STATES, [1] * 4, [1, 2, 3, 4], axis=2))
    assert list(data.fields) == fields


def test_brackets_nested_without_end_are_refused(tmp_path):
    with pytest.raises(ValueError, match="more than 8 deep"):
        read_one(tmp_path, f"# Time f\n0 {'(' * 5000}1 2 3{')' * 5000}\n1 2\n")


def write_pieces(folder, pieces):
    for run, rate in enumerate(PARAMS):
        for name, part in pieces.items():
            (folder / f"case_{rate}/{name}").mkdir(parents=True)
            # What a later piece computes again is wrong in the earlier one.
            stale = f"{TIMES[part.stop]} 9 9\n" if part.stop else ""
            text = "# Time a b\n" + each("{t} {x} {y}", run, part) + stale
            (folder / f"case_{rate}/{name}/p").write_text(text)
    return folder / "case_{rate}/*/p"


@pytest.mark.parametrize("options", [{}, {"repeats": "mean"}, {"vary_initial": True}])
def test_the_pieces_of_a_restarted_run_are_joined(tmp_path, options):
    pieces = {"0": slice(0, 1), "0.25": slice(1, 3), "5e-1": slice(3, None)}
    data = read(write_pieces(tmp_path, pieces), **options)
    assert_runs(data)
    assert "2 snapshot(s) gave way" in data.notes[0]


def test_pieces_under_other_names_are_joined_only_if_runs_cannot_repeat(tmp_path):
    pattern = write_pieces(tmp_path, {"first": slice(0, 2), "again": slice(2, None)})
    assert_runs(read(pattern))
    assert len(read(pattern, vary_initial=True)) == 6
    (tmp_path / "case_1.0/again/p").write_text("t a b\n0.5 1 1\n0.75 nan 1\n1 1 1\n")
    with pytest.raises(ValueError, match="case_1.0, line 3 of again.p: 'a' has no value"):
        read(pattern)


def write_snapshots(folder, write, suffix="csv"):
    for rate, run in zip(PARAMS, STATES, strict=True):
        (folder / f"Re_{rate}").mkdir()
        for step, snapshot in enumerate(run):
            write(folder / f"Re_{rate}/w_{5 * step}.{suffix}", snapshot)
    return folder / f"Re_{{Re}}/w_{{time}}.{suffix}"


def profile(path, snapshot):
    path.write_text("x,u,wall\n0.1,{},1\n0.2,{},0\n".format(*snapshot))


@pytest.mark.parametrize(
    ("write", "suffix"),
    [
        (np.savetxt, "txt"),
        (lambda path, snapshot: np.savetxt(path, snapshot[None], delimiter=","), "csv"),
        (profile, "csv"),
        (np.save, "npy"),
        (lambda path, snapshot: np.savez(path, u=snapshot, time=1.0), "npz"),
    ],
)
def test_one_file_a_snapshot(tmp_path, write, suffix):
    pattern = write_snapshots(tmp_path, write, suffix)
    assert_runs(read(pattern), times=20 * TIMES)
    data = read(pattern, time_step=0.25, keep=[1, 2], params="Re")
    assert_runs(data, PARAMS[1:], states=STATES[1:])
    assert data.param_names == ("Re",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,u,wall\n0.2,1,0\n0.1,2,1\n", "w_5.csv and .* differ in the coordinate 'x'"),
        ("x,u,wall\n0.1,1,1\n", "w_5.csv holds 1 values of 'u'"),
        ("x,u,wall\n0.1,1,1\n0.2,nan,0\n", "file w_5.csv: .*has no value"),
    ],
)
def test_a_snapshot_unlike_the_others_is_refused(tmp_path, text, message):
    pattern = write_snapshots(tmp_path, profile)
    (tmp_path / "Re_1.0/w_5.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read(pattern)


def test_a_time_in_the_name_of_a_whole_run_is_a_parameter(tmp_path):
    for run, rate in enumerate(PARAMS):
        (tmp_path / f"{rate}_30.csv").write_text("t,x,y\n" + rows(run))
    assert_runs(read(tmp_path / "{rate}_{time}.csv"), np.column_stack([PARAMS, [30] * 3]))


def test_snapshots_under_another_placeholder_are_doubted(tmp_path):
    write_snapshots(tmp_path, profile)
    assert "w_{time}.csv" in read(tmp_path / "Re_{Re}/w_{t}.csv").notes[-1]
