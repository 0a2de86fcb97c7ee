"""A table as people save it gives the same runs as a clean one, or a message that locates why."""

import pytest
from reading_samples import PARAMS, STATES, assert_runs, read, read_one, rows, write_runs

HEADER = "time,voltage,Température\n"


def comma(value):
    return str(value).replace(".", ",")


def clean(run):
    return HEADER + rows(run)


FORMS = {
    "clean": clean,
    **{
        encoding: lambda run, encoding=encoding: clean(run).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1")
    },
    "crlf": lambda run: clean(run).replace("\n", "\r\n"),
    "cr": lambda run: clean(run).replace("\n", "\r"),
    "tabs": lambda run: clean(run).replace(",", "\t"),
    "spaces": lambda run: clean(run).replace(",", "   "),
    "padded": lambda run: clean(run).replace(",", " , "),
    "decimal commas": lambda run: HEADER.replace(",", ";") + rows(run, ";", comma),
    "decimal commas, spaces": lambda run: HEADER.replace(",", " ") + rows(run, " ", comma),
    "quoted decimal commas": lambda run: HEADER + rows(run, ",", lambda x: f'"{comma(x)}"'),
    "separator hint": lambda run: "sep=;\n" + clean(run).replace(",", ";"),
    "title": lambda run: "Discharge 7, March,,\n" + clean(run),
    "long preamble": lambda run: "Gain 1 2 3\nRange,5\n" * 30 + clean(run),
    "commented header": lambda run: "# made by hand\n# " + HEADER + rows(run, " "),
    "comment below header": lambda run: HEADER + "# a, b, c\n" + rows(run),
    "units": lambda run: HEADER + "s,V,°C\n" + rows(run),
    "units in brackets": lambda run: HEADER + "[-],[V],[K]\n" + rows(run),
    "units of pure numbers": lambda run: HEADER + "s,1,-\n" + rows(run),
    "units and remarks": lambda run: HEADER + "s,V,K\n,Avg,Smp\n" + rows(run),
    "lines in quotes": lambda run: "".join(f'"{row}";;\n' for row in clean(run).split()),
    "joined end to end": lambda run: (
        "Part A\n" + clean(run).replace("\n0.5,", f"\nPart B\n{HEADER}0.5,")
    ),
    "counter and padding": lambda run: (
        f"Record,{HEADER}"
        + "".join(f"{k},{row}\n" for k, row in enumerate([*rows(run).split(), *[",,"] * 40]))
    ),
    "setting in the first row": lambda run: (
        clean(run).replace("\n", ",\n").replace(",\n", ",Gain\n", 1).replace(",\n", ",5\n", 1)
    ),
    "empty rows": lambda run: clean(run).replace("\n", "\n\n,,\n"),
    "trailing separator": lambda run: clean(run).replace("\n", ",\n"),
    "footer": lambda run: clean(run) + "End of data\n",
    "letter case": lambda run: clean(run).upper() if run else clean(run),
    "fortran": lambda run: HEADER + rows(run, ",", lambda x: f"{x:.6E}".replace("E", "D")),
    "typographic minus": lambda run: clean(run).replace("-", "\u2212"),
    "label column": lambda run: "cell," + HEADER + "".join(f"A,{r}\n" for r in rows(run).split()),
    "pandas index": lambda run: (
        f",{HEADER}" + "".join(f"{k},{row}\n" for k, row in enumerate(rows(run).split()))
    ),
    "last row first": lambda run: HEADER + "\n".join(rows(run).split()[::-1]),
    "columns reversed": lambda run: (
        "\n".join(",".join(row.split(",")[::-1]) for row in clean(run).split())
        if run
        else clean(run)
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_table(tmp_path, form):
    data = read(write_runs(tmp_path, FORMS[form]))
    assert_runs(data)
    assert data.fields == {"voltage": slice(0, 1), "Température": slice(1, 2)}
    assert data.param_names == ("rate",)


def test_columns_by_name_or_position_in_a_table_without_header(tmp_path):
    pattern = write_runs(tmp_path, rows)
    assert_runs(read(pattern))
    assert_runs(read(pattern, times=0, states=["2", 1]), states=STATES[..., ::-1])
    data = read(pattern, names=["t", "U (V)", "I (A)"], states="i")
    assert_runs(data, states=STATES[..., 1:])
    assert (list(data.fields), data.channel_names) == (["I"], ("I (A)",))


def test_an_empty_column_keeps_its_position(tmp_path):
    assert read_one(tmp_path, "0,,5,7,\n2,,6,8,\n", states=2).states.tolist() == [[[5], [6]]]


def test_a_code_page_is_detected_or_given(tmp_path):
    names = ("Напряжение на элементе", "Температура окружающей среды")
    pattern = write_runs(tmp_path, lambda k: f"t,{','.join(names)}\n{rows(k)}".encode("cp1251"))
    assert "encoding=" in read(pattern).notes[0]
    assert read(pattern, encoding="cp1251").channel_names == names
    with pytest.raises(ValueError, match="line 1 is not valid utf-8"):
        read(pattern, encoding="utf-8")


@pytest.mark.parametrize(
    ("cell", "value"),
    [("1+2i", 1 + 2j), ("1e-3 - 2.5i", 1e-3 - 2.5j), ("(1+2j)", 1 + 2j), ("-3i", -3j)]
    + [("1.0D-3", 1e-3), ("0.5-100", 0.5e-100), ("1,234.5", 1234.5), ("1.234,5", 1234.5)],
)
def test_spellings_of_a_number(tmp_path, cell, value):
    data = read_one(tmp_path, f"t;x\n0;{cell}\n1;{cell}\n")
    assert data.run_states(0).tolist() == [[value], [value]]


@pytest.mark.parametrize(("decimal", "value"), [(",", 1.234), (".", 1234)])
def test_a_comma_before_three_digits_is_asked_about(tmp_path, decimal, value):
    text = "t;x\n0;1,234\n1;2,500\n"
    with pytest.raises(ValueError, match="line 2: '1,234'.*decimal="):
        read_one(tmp_path, text)
    assert read_one(tmp_path, text, decimal=decimal).run_states(0)[0, 0] == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,x,y\n0,1,2\n1,oops,2\n2,1,2\n", "line 3: 'oops' in 'x' is not a number"),
        ("t,x,y\noops,1,2\n1,1,2\n2,1,2\n", "line 2: 'oops' in 't'"),
        ("oops,1,2\n1,1,2\n2,1,2\n", "line 1: 'oops'"),
        ("n/a,1,2\n1,1,2\n2,1,2\n3,1,2\n", "line 1: the time is missing"),
        ("t,x,y\n0,1,2\n#NUM!,1,2\n2,1,2\n", "line 3: '#NUM!'"),
        ("t,x,y\n0,,2\n1,1,2\n2,1,2\n", "line 2: 'x' has no value.*faults='drop'"),
        ("t,x,y\n0,1,2\n1,1,2\n2,1", "line 4 has 2 cell"),
        ("t,x,y\n0,1,2\n1,1,5,2\n2,1,2\n", "line 3 has 4 cell"),
        ("t,x\n0,0,1,5\n0,5,1,7\n", "line 1 has 2 names, but line 2 has 4"),
        ("t;x;y\n0;1,5;4.5E-06\n1;2,5;4.6E-06\n", "line 2: '4.5E-06'.*decimal mark"),
        ("t,x,y\n0,1,2 V\n1,1,3 V\n", "line 2: '2 V'"),
        ("t,x\n0,1_0\n1,2\n", "line 2: '1_0'"),
        ("t,x\n0,1\n1,2\n2,3\nTotal,6\n", "line 5: 'Total'"),
        ("t,x\n01/02/2024,1\n02/02/2024,2\n", "line 3: '02/02/2024'.*ambiguous.*dates='dmy'"),
        ("t,x\n10:00:00,about 1\n10:00:01,2\n10:00:02,3\n", "line 2: 'about 1'"),
        ("T,x\n5,1\n3,2\n4,3\n", "is the time.*times="),
        ("1,0.1,5\n2,0.2,4\n3,0.3,6\n", "is the time.*times="),
        ("t,time,x\n0,0,1\n1,1,2\n", "time columns 't', 'time'"),
        ("t,x\n", "rows of numbers"),
        ("t,x\n0,1\n", "line 2: the run has 1 snapshot"),
        ("\n", "is empty"),
        ("t,x\n0,\0\0\0\n1,2", "line 2 holds a zero byte"),
    ],
)
def test_broken_tables(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"one_1.csv.*{message}"):
        read_one(tmp_path, text)


def test_a_table_without_times(tmp_path):
    assert_runs(read_one(tmp_path, "x\n3\n1\n", time_step=0.5), [1], [0, 0.5], [[[3], [1]]])


def test_numbered_columns_of_one_quantity_are_one_field(tmp_path):
    data = read_one(tmp_path, "t (s)  T1 (K)  T2 (K)  y1  y2\n0 1 2 3 4\n1 1 2 3 4\n")
    assert data.fields == {"T": slice(0, 2), "y1": slice(2, 3), "y2": slice(3, 4)}
    assert list(read_one(tmp_path, "t,V(a),V(b)\n0,1,2\n1,1,2\n").fields) == ["V(a)", "V(b)"]
    mesh = ",".join(str(x / 4) for x in range(20))
    data = read_one(tmp_path, f"t,{mesh}\n0,{mesh}\n1,{mesh}\n")
    assert (data.fields, data.times.tolist()) == ({"states": slice(0, 20)}, [0, 1])


def long_rows():
    return [f"{k},{rate},{row}\n" for k, rate in enumerate(PARAMS) for row in rows(k).split()]


def test_a_long_table_finds_its_parameters(tmp_path):
    (tmp_path / "runs.csv").write_text("run,rate (C),t,x,y\n" + "".join(long_rows()))
    data = read(tmp_path / "runs.csv")
    assert_runs(data)
    assert data.param_names == ("rate",)


def test_a_long_table_sorted_by_time_needs_its_parameters_named(tmp_path):
    lines = sorted(long_rows(), key=lambda line: line.split(",")[2])
    (tmp_path / "all.csv").write_text("run,rate,t,x,y\n" + "".join(lines))
    with pytest.raises(ValueError, match="params="):
        read(tmp_path / "all.csv")
    assert_runs(read(tmp_path / "all.csv", params="Rate"))


def test_repeats_in_a_long_table_are_not_taken_for_a_restart(tmp_path):
    (tmp_path / "all.csv").write_text("k,t,x\n1,0,1\n1,1,2\n1,0,3\n1,1,6\n")
    with pytest.raises(ValueError, match="line 2 and at .*line 4 both have k = 1"):
        read(tmp_path / "all.csv", params="k")
    assert_runs(read(tmp_path / "all.csv", params="k", repeats="mean"), [1], [0, 1], [[[2], [4]]])
