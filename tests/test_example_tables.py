"""The examples' CSV reader gives the result of a clean file, or a message that names the cause."""

import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import samples
from examples.tables import read_described, read_groups, read_labelled, read_numbers


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return tmp_path / "table.csv"

    return save


CLEAN = "a,é,c\n1234.5,-2,3\n0.25,5,6000\n"
NUMBERS = {"a": [1234.5, 0.25], "é": [-2, 5], "c": [3, 6000]}
SAME_AS_CLEAN = [
    CLEAN,
    CLEAN.replace("\n", "\r\n"),
    CLEAN.replace("\n", "\r"),
    CLEAN.replace("\n", "\n\n,,\n"),
    CLEAN.replace(",", " , "),
    ",,\n" + CLEAN,
    '"a", "é", "c"\n"1234.5", "-2", "+3"\n".25", "5", "6000"',
    "day,a,é,c\n2020-01-02,1234.5,-2,3\n2020-01-03,0.25,5,6e3\n",
    "a,day,é,c,code\n1234.5,02.01.2020,-2,3,2020_1\n0.25,03.01.2020,5,6e3,2020_2\n",
    "ID,Date,a,é,c\n17,43832,1234.5,-2,3\n18,43833,0.25,5,6000\n",
    ",a,é,c,\n0,1234.5,-2,3,\n1,0.25,5,6000,\n",
]
# A file, what its message says, and the edits that follow the message's remedy.
POINTS = [(",", "."), (";", ",")]
REFUSED = [
    ("Levels by day\n\nsaved today\n" + CLEAN, "delete any title", [(r"(?s).*today\n", "")]),
    ("Levels,,\n" + CLEAN, "column 2 has no name.*delete any title", [("Levels,,\n", "")]),
    ("Saved,today\n" + CLEAN, "line 2, saw 3.*delete any title", [("Saved,today\n", "")]),
    ("\n" + CLEAN, "blank row", [(r"^\n", "")]),
    (CLEAN.replace(",", ";"), "not split into columns by commas", [(";", ",")]),
    (CLEAN.replace(",", "\t"), "not split into columns by commas", [("\t", ",")]),
    (
        "Levels;;\r\n;;\r\na;é;c\r\n1234,5;-2;3\r\n0,25;5;6000\r\n",
        "delete any title.*not semicolons",
        [(r".*;;\r\n", ""), *POINTS],
    ),
    (
        "sep=;\na;é;c\n1.234,5;-2;3\n0,25;5;6.000\n",
        "'sep=' line.*not semicolons",
        [("sep=;\n", ""), (r"\.", ""), *POINTS],
    ),
    (
        "a\té\tc\n1\xa0234,5\t-2\t3\n0,25\t5\t6 000\n",
        "not semicolons or tabs",
        [(",", "."), ("\t", ","), ("[ \xa0]", "")],
    ),
    (
        'a,é,c\n"1,234.5",-2,3\n0.25,5,"6,000"\n',
        "row 2 of column 'a' is '1,234.5'.*write it like -1234.5",
        [(r'"(\d),(.*?)"', r"\1\2")],
    ),
    (
        'a,é,c\n"1234,5",-2,3\n"0,25",5,6000\n',
        "row 2 of column 'a' is '1234,5'",
        [(r'"(\d+),(\d+)"', r"\1.\2")],
    ),
    (CLEAN.replace("-", "−"), "'−2'.*write it like -1234.5", [("−", "-")]),
    (CLEAN.replace("c\n", "c\nkg,m,s\n"), "row 2 .* 'kg'.*delete a row", [("kg,m,s\n", "")]),
    (
        "code,a,é,c\n1,1234.5,-2,3\n1b,0.25,5,6000\n",
        "'1b'.*delete a row or column",
        [(r"(?m)^\w+,", "")],
    ),
    ("a,é,c\nx,1234.5,-2,3\ny,0.25,5,6000\n", "saw 4. Name each column", [("^", "id,")]),
    (
        "id,a,é,c\nx,1234.5,-2,3\ny, z,0.25,5,6000\n",
        "line 3, saw 5.*in quotes",
        [("y, z", '"y, z"')],
    ),
    ('id,a,é,c\nx,1234.5,-2,3\n"y,0.25,5,6000\n', "Close each quote", [("y", 'y"')]),
    ('"a";"é";"c"\n1234,5;-2;3\n0,25;5;6000\n', "not semicolons", POINTS),
    (CLEAN.replace("é", ""), "column 2 has no name; give it one", [(",,", ",é,")]),
    (CLEAN.replace("é", "a"), "several columns named 'a'; rename", [(",a", ",é")]),
    (CLEAN.removeprefix("a,é,c\n"), "add a row of names", [("^", "a,é,c\n")]),
    (CLEAN + "Source: us\n", "row 4 has too few cells.*or delete it", [("Source: us\n", "")]),
    (
        "id,a,é,c\nx,1234.5,-2,3\ny,0.25,5,6000\nTotal,1234.75,3,6003\nSource: us,,,\n",
        "row 4 of column 'id' is 'Total'.*delete that row",
        [("Total.*\n", "")],
    ),
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("text", SAME_AS_CLEAN)
def test_harmless_differences_give_the_same_numbers(saved, text, encoding):
    assert read_numbers(saved(text, encoding)).to_dict("list") == NUMBERS


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize(("text", "message", "edits"), REFUSED)
def test_another_form_is_refused_with_a_remedy_that_works(saved, text, message, edits, encoding):
    with pytest.raises(ValueError, match=message):
        read_numbers(saved(text, encoding))
    for old, new in edits:
        text = re.sub(old, new, text)
    assert read_numbers(saved(text, encoding)).to_dict("list") == NUMBERS


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_another_encoding_is_refused(saved, encoding):
    for text in SAME_AS_CLEAN + [text for text, _, _ in REFUSED if "é" in text and "−" not in text]:
        with pytest.raises(ValueError, match="is not UTF-8 text.*save it as CSV UTF-8"):
            read_numbers(saved(text, encoding))


@pytest.mark.parametrize("mark", ["", " ", '""', "NA", "n/a", "#N/A", "NaN", "NULL", "None", "."])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c,d\n1.5,_,_,2\n_,3,_,4\n_,_,_,_\n_,_,5,6\n_,_,_,7\n", None),
        ("id,a,b,c,e,d\nw,1.5,_,_,_,2\n_,_,3,_,_,4\ny,_,_,5,_,6\nz,_,_,_,_,7\n", None),
        ("a;b;c;d\n1,5;_;_;2\n_;3;_;4\n_;_;_;_\n_;_;5;6\n_;_;_;7\n", "not semicolons"),
        ("Saved,today\na,b,c,d\n1.5,_,_,2\n_,3,_,4\n_,_,5,6\n_,_,_,7\n", "delete any title"),
    ],
)
def test_missing_values(saved, text, message, mark):
    path, _ = saved(text.replace("_", mark)), np.nan
    if message:
        with pytest.raises(ValueError, match=message):
            read_numbers(path)
    else:
        table = read_numbers(path)
        assert list(table) == list("abcd")
        assert_array_equal(table, [[1.5, _, _, 2], [_, 3, _, 4], [_, _, 5, 6], [_, _, _, 7]])


def test_names_and_digits_are_kept_as_written(saved):
    table = read_numbers(saved("NA,007,a|1,b;c\n0.1,8.49240360063487,0.30000000000000004,1\n"))
    assert list(table) == ["NA", "007", "a|1", "b;c"]
    assert table.iloc[0].tolist() == [0.1, 8.49240360063487, 0.1 + 0.2, 1]


def test_names_that_are_numbers_need_a_letter(saved):
    with pytest.raises(ValueError, match="put a letter before each"):
        read_numbers(saved("672,675\n1,2\n"))
    assert list(read_numbers(saved("g672,g675\n1,2\n"))) == ["g672", "g675"]


def test_labels_stay_with_their_rows(saved):
    text = "a,dose,b\n1.5,01,2\n,2,\n3,None,4\n5,average,6\n7,average,8\n"
    table, labels = read_labelled(saved(text), "dose")
    assert table.to_dict("list") == {"a": [1.5, 3, 5, 7], "b": [2, 4, 6, 8]}
    assert labels == ["01", "None", "average", "average"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;dose;b\n1,5;01;2\n;2;\n3;None;4\n", "not semicolons"),
        ("a,b\n1,2\n3,4\n", "no column named 'dose'"),
        ("a,dose\n1,x\n3,NA\n", "row 3 of column 'dose' is 'NA', which marks a missing value"),
        ("a,dose\n1,x\n3,\n", "row 3 of column 'dose' is '', which marks a missing value"),
        ("a,dose\n1,x\n3,y\n4,Total\n", "row 4 of column 'dose' is 'Total'"),
    ],
)
def test_bad_labels_are_refused(saved, text, message):
    with pytest.raises(ValueError, match=message):
        read_labelled(saved(text), "dose")


def test_a_no_break_space_makes_no_new_group(saved):
    assert read_labelled(saved("a,dose\n1,x y\n2,x\xa0y\n"), "dose")[1] == ["x y", "x y"]


def test_notes_say_what_is_left_out_and_why(saved, capsys):
    table = read_numbers(saved("id,a,b,d\nx,1.5,,1.5\ny,2.5,NA,\n"))
    notes = capsys.readouterr().err
    assert list(table) == ["a", "d"]
    for note in ("'id' is taken to label", "'b' has no values", "1 of 4"):
        assert note in notes


def test_groups_are_kept_as_written(saved):
    path = saved('name,group,note\na,"x, y",\nNA,NA,\n007,01,\na,"x, y",again\n')
    assert read_groups(path, ["a", "NA", "007"]) == {"a": "x, y", "NA": "NA", "007": "01"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Sectors\nname;group\na;x, y\nb;z\n", "delete any title.*not semicolons"),
        ("a,x\nb,y\n", "no group for 'a'; under the header"),
        ("name,group\na,\nb,y\n", "no group for 'a'"),
        ("name,group\na,x\nb,y\na,z\n", "row 4 of column 'name' is 'a', which has another group"),
    ],
)
def test_bad_groups_are_refused(saved, text, message):
    with pytest.raises(ValueError, match=message):
        read_groups(saved(text), ["a", "b"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,oops\n5,6\n", "row 3 of column 'b' is 'oops'"),
        ("a,b\n\n1,2\n\n3,oops\n", "row 5 of column 'b' is 'oops'"),
        ("a,b\n1,2\n3\n5,6\n", "row 3 has too few cells"),
        ("a,b\n1,\n2,NA\n3,oops\n4,NA\n5,6\n", "row 4 of column 'b' is 'oops'"),
        ("a,b\n1,2\n3,-\n5,\n", "row 3 of column 'b' is '-'"),
        ("a,b\n1,2\n3,#DIV/0!\n5,\n", "row 3 of column 'b' is '#DIV/0!'"),
        ("a,b\n1,2\n3,inf\n5,\n", "row 3 of column 'b' is 'inf'"),
        ("a,b\n1,2\n3,1e999\n5,6\n", "not a plain, finite number"),
        ("a,b\n1,2%\n3,4.5%\n", "row 2 of column 'b' is '2%'"),
        ("a,b\n1,$2\n3,$4\n", r"row 2 of column 'b' is '\$2'"),
        ("a,b\n1,2 kg\n3,4 kg\n", "row 2 of column 'b' is '2 kg'"),
        ("a;b\n1.234;2\n3;4\n", "not semicolons"),
        ("id;a;b;c;d\nx;1,5;;0.5;1,5\ny;2,5;NA;0.25;\n", "not semicolons"),
        ("a, mg;b, mg\n1,5;2,5\n3,5;4,5\n", "not split into columns by commas"),
        ("1,NA,2,x\n3,4,5,y\n", "the first row holds numbers"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Expected 2 fields in line 3, saw 3"),
        ("a,b\nx,y\nz,w\n", "no column of numbers"),
        ("id,a,b\nx,1,2\ny,3,\nTotal,4,\n", "row 4 of column 'id' is 'Total'"),
        ("a,b\n", "no rows"),
        ("", "is empty"),
    ],
)
def test_a_bad_file_names_its_fault(saved, text, message):
    with pytest.raises(ValueError, match=message):
        read_numbers(saved(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,2\n4,2\n", "column 'b' is constant"),
        ("a,b\n1,2\n3,4,5\n", "Expected 2 fields"),
    ],
)
def test_a_bad_file_ends_an_example_without_a_traceback(saved, project, text, message):
    command = [sys.executable, project / "examples/isoprenoid.py", saved(text)]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr.startswith("error: ")
    assert message in result.stderr


@pytest.fixture
def run_example(saved, project):
    """Runs an example on a chain with missing values, whose last column starts late."""
    values = samples.chain(200, 4) / 100
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    values[:80, 3] = np.nan

    def run(script, *arguments, transform=np.asarray):
        path = saved(pd.DataFrame(transform(values), columns=list("abcd")).to_csv(index=False))
        command = [sys.executable, project / "examples" / script, path, *arguments]
        return subprocess.check_output(command, text=True)

    return run


def test_genes_with_missing_values(run_example):
    printed = run_example("isoprenoid.py", transform=np.exp)
    assert all(edge in printed for edge in ("a -- b", "b -- c", "c -- d"))


def test_modules_with_missing_values(run_example, tmp_path, monkeypatch):
    few_columns = "ignore:with 0 factor(s) out the graph is still dense"
    monkeypatch.setenv("PYTHONWARNINGS", f"{os.environ['PYTHONWARNINGS']},{few_columns}")
    arguments = ("--log", "--figure", tmp_path / "modules.png")
    printed = run_example("modules.py", *arguments, transform=np.exp)
    assert all(f"of 2 genes: {half}" in printed for half in ("a b", "c d"))  # of the chain


def test_stocks_with_missing_values(run_example, tmp_path):
    sectors = tmp_path / "sectors.csv"
    sectors.write_text("name,sector\na,x\nb,x\nc,y\nd,y\n")
    assert "\n2 of the" in run_example("stocks.py", sectors, "--figure", tmp_path / "stocks.png")


def test_portfolios_with_missing_values(run_example):
    rows = run_example("portfolio.py", "--window", "80", "--hold", "60").splitlines()[2:]
    assert len(rows) == 8
    assert all(8 < float(row.split()[-2].rstrip("%")) < 16 for row in rows)
    assert rows[0].split()[-1] == "0.50"  # equal weights go from thirds to quarters


def test_people_are_matched_to_their_answers_by_row(saved, tmp_path):
    answers, people = saved("a,b\n1,2\n,\n3,4\n5,6\n"), tmp_path / "people.csv"
    people.write_text("sex,age\nf,\nx,30\nm,\nf,40\n")
    numbers, labels = read_described(answers, people, "sex")
    assert (numbers.a.tolist(), labels) == ([1, 3, 5], ["f", "m", "f"])
    people.write_text("sex,age\nf,\nm,\nf,40\n")
    with pytest.raises(ValueError, match="ends in row 5 and .* in row 4"):
        read_described(answers, people, "sex")
    people.write_text("sex,age\nf,\nx,30\n,\nf,40\n")
    with pytest.raises(ValueError, match="row 4 of column 'sex' is '', which marks a missing"):
        read_described(answers, people, "sex")
