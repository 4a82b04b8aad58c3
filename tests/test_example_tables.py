"""The examples' CSV reader."""

import subprocess
import sys

import pytest

from examples.tables import read_groups, read_numbers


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


def test_groups_under_a_title(saved):
    assert read_groups(saved("Sectors\nname;group\na;x, y\nb;z\n"), ["a"])["a"] == "x, y"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,oops\n5,6\n", "line 3 of column 'b' is 'oops'"),
        ("a,b\n1,2\n3,\n5,6\n", "line 3 of column 'b' is ''"),
        ("a,b\n1,2\n3,1e999\n5,6\n", "not a finite number"),
        ("a;b\n1.234;2\n3;4\n", "'1.234', which is ambiguous"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3 has more cells"),
        ("a,b\nx,y\nz,w\n", "no column of numbers"),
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
