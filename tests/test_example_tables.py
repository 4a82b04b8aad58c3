"""The examples' CSV reader."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import samples
from examples.tables import read_groups, read_labelled, read_numbers


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return tmp_path / "table.csv"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "a,é,c\n1234.5,-2,3\n0.25,5,6000\n",
        "Levels by day\n\nsaved today\na,é,c\n1234.5,-2,3\n0.25,5,6000\n",
        "Levels;;\r\n;;\r\na;é;c\r\n1234,5;-2;3\r\n0,25;5;6000\r\n",
        "sep=;\na;é;c\n1.234,5;-2;3\n0,25;5;6.000\n",
        'a,é,c\n"1,234.5",-2,3\n0.25,5,"6,000"\n',
        "a\té\tc\n1\xa0234,5\t-2\t3\n0,25\t5\t6 000\n",
        "day,a,é,c\n2020-01-02,1234.5,-2,3\n2020-01-03,0.25,5,6e3\n",
        ",a,é,c,\n0,1234.5,-2,3,\n1,0.25,5,6000,\n",
    ],
)
def test_every_form_gives_the_same_numbers(saved, text, encoding):
    table = read_numbers(saved(text, encoding))
    assert table.to_dict("list") == {"a": [1234.5, 0.25], "é": [-2, 5], "c": [3, 6000]}


@pytest.mark.parametrize("gap", ["", " ", '""', "NA", "n/a", "#N/A", "NaN", "NULL", "None", "."])
@pytest.mark.parametrize(
    "text",
    [
        "a,b,c,d\n1.5,_,_,2\n_,3,_,4\n_,_,5,6\n_,_,_,7\n",
        "a;b;c;d\n1,5;_;_;2\n_;3;_;4\n_;_;_;_\n_;_;5;6\n_;_;_;7\n",
        "Saved,today\na,b,c,d\n1.5,_,_,2\n_,3,_,4\n_,_,5,6\n_,_,_,7\n",
        "id,a,b,c,e,d\nw,1.5,_,_,_,2\n_,_,3,_,_,4\ny,_,_,5,_,6\nz,_,_,_,_,7\n",
    ],
)
def test_gaps_are_missing_values(saved, text, gap):
    table, _ = read_numbers(saved(text.replace("_", gap))), np.nan
    assert list(table) == list("abcd")
    assert_array_equal(table, [[1.5, _, _, 2], [_, 3, _, 4], [_, _, 5, 6], [_, _, _, 7]])


def test_labels_stay_with_their_rows(saved):
    table, labels = read_labelled(saved("a;dose;b\n1,5;01;2\n;2;\n3;None;4\n"), "dose")
    assert (table.to_dict("list"), labels) == ({"a": [1.5, 3], "b": [2, 4]}, ["01", "None"])
    for text, message in (
        ("a,b\n1,2\n3,4\n", "no columns named 'dose'"),
        ("a,dose\n1,x\n3,NA\n", "line 3 has no 'dose'"),
        ("a,dose\n1,x\n3,y\n4,Total\n", "line 4 is a row of 'Total'"),
    ):
        with pytest.raises(ValueError, match=message):
            read_labelled(saved(text), "dose")


def test_notes_say_what_is_left_out_and_why(saved, capsys):
    table = read_numbers(saved("id;a;b;c;d\nx;1,5;;0.5;1,5\ny;2,5;NA;0.25;\n"))
    notes = capsys.readouterr().err
    assert list(table) == ["a", "d"]
    for note in (
        "'id' is taken to label",
        "'b' has no values",
        "'c' has another decimal",
        "1 of 4",
    ):
        assert note in notes


def test_groups_under_a_title(saved):
    assert read_groups(saved("Sectors\nname;group\na;x, y\nb;z\n"), ["a"])["a"] == "x, y"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,oops\n5,6\n", "line 3 of column 'b' is 'oops'"),
        ("a,b\n1,2\n3\n5,6\n", "line 3 ends before column 'b'"),
        ("a,b\n1,\n2,NA\n3,oops\n4,NA\n5,6\n", "line 4 of column 'b' is 'oops'"),
        ("a,b\n1,2\n3,-\n5,\n", "line 3 of column 'b' is '-'"),
        ("a,b\n1,2\n3,#DIV/0!\n5,\n", "line 3 of column 'b' is '#DIV/0!'"),
        ("a,b\n1,2\n3,inf\n5,\n", "line 3 of column 'b' is 'inf'"),
        ("a,b\n1,2\n3,1e999\n5,6\n", "not a finite number"),
        ("a;b\n1.234;2\n3;4\n", "'1.234', which is ambiguous"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3 has more cells"),
        ("a,b\nx,y\nz,w\n", "no column of numbers"),
        ("id,a,b\nx,1,2\ny,3,\nTotal,4,\n", "line 4 is a row of 'Total'"),
        ("", "no rows"),
    ],
)
def test_a_bad_file_names_its_fault(saved, text, message):
    with pytest.raises(ValueError, match=message):
        read_numbers(saved(text))


def test_a_bad_value_ends_an_example_without_a_traceback(saved, project):
    command = [sys.executable, project / "examples/isoprenoid.py", saved("a,b\n1,2\n3,2\n4,2\n")]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr.startswith("error: column 'b' is constant")


@pytest.fixture
def run_on_gaps(saved, project):
    """Runs an example on a chain with scattered gaps, whose last column starts late."""
    values = samples.chain(200, 4) / 100
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    values[:80, 3] = np.nan

    def run(script, *arguments, transform=np.asarray):
        path = saved(pd.DataFrame(transform(values), columns=list("abcd")).to_csv(index=False))
        command = [sys.executable, project / "examples" / script, path, *arguments]
        return subprocess.check_output(command, text=True)

    return run


def test_genes_with_gaps(run_on_gaps):
    printed = run_on_gaps("isoprenoid.py", transform=np.exp)
    assert all(edge in printed for edge in ("a -- b", "b -- c", "c -- d"))


def test_modules_with_gaps(run_on_gaps, tmp_path):
    arguments = ("--log", "--figure", tmp_path / "modules.png")
    assert "of 4 genes: a b c d" in run_on_gaps("modules.py", *arguments, transform=np.exp)


def test_stocks_with_gaps(run_on_gaps, tmp_path):
    sectors = tmp_path / "sectors.csv"
    sectors.write_text("name,sector\na,x\nb,x\nc,y\nd,y\n")
    assert "\n2 of the" in run_on_gaps("stocks.py", sectors, "--figure", tmp_path / "stocks.png")


def test_portfolios_with_gaps(run_on_gaps):
    rows = run_on_gaps("portfolio.py", "--window", "80", "--hold", "60").splitlines()[2:]
    assert len(rows) == 8
    assert all(8 < float(row.split()[-2].rstrip("%")) < 16 for row in rows)
    assert rows[0].split()[-1] == "0.50"  # equal weights go from thirds to quarters
