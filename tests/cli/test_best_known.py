import csv
import io

import pytest
from conftest import SMALL

import coflowbench as cb
from coflowbench.formats.records.best_known import read_best_known
from coflowbench.results.cells import Quantity
from coflowbench.results.summary import compared

FILES = [SMALL / f"{name}.csv" for name in ("s01", "s02", "s03")]  # their optima are 82, 79 and 222


def test_each_instance_gets_a_verdict_in_every_format(cli, tmp_path):
    (tmp_path / "best.csv").write_text("instance,orders,best_published\ns01,4,82\nsmall/s02.csv,4,80.5\nother,1,3\n")
    command = "gap", *FILES, "-a", "sebf", "--best-known", "best.csv"
    found = [result["best_known"] for result in cli(*command, "--format", "json").json["instances"]]
    assert found == [{"value": 82, "verdict": "equal"}, {"value": 80.5, "verdict": "better"}, None]
    rows = csv.DictReader(io.StringIO(cli(*command, "--format", "csv").out))
    assert [row["against_best_known"] for row in rows] == ["equal", "better", ""]
    table = cli(*command).out
    assert "80.5 better" in table and "1 better, 1 equal, 1 not listed" in table


def test_a_value_below_the_lower_bound_fails(cli, tmp_path):
    (tmp_path / "best.csv").write_text("s01,81\n")
    run = cli("gap", FILES[0], "--best-known", "best.csv", code=1)
    assert "81 impossible" in run.out and "s01: the best known value 81 is below the lower bound 82" in run.err


def test_inside_an_open_interval_ours_is_worse():
    assert compared(cb.Result("x", opt=Quantity(10, 14)), {"x": 10}).best_known.verdict == "worse"


@pytest.mark.parametrize(
    "text",
    [
        "a,12.5\nb,7\n",
        "Best values\n\nName;Bound\na;12,5\nb;7\nc;-\nd;NaN\n",
        "\ufeffbest\tfile\tseconds\r\n12.5\ta\t3\r\n7\tb\t4\r\n",
        "# ours\na  12.5\nb     7\na 12.5\n",
    ],
)
def test_the_usual_layouts_are_read(text, tmp_path):
    (tmp_path / "best.csv").write_text(text, newline="")
    assert read_best_known(tmp_path / "best.csv", print) == {"a": 12.5, "b": 7}


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("name,best,opt\na,1,2\n", "line 1: 'best' and 'opt' could hold the values"),
        ("a,1,2\nb,3,4\n", "line 1: no column could hold the values"),
        ("a,1\nb,many\n", "line 2: value 'many' is not a number"),
        ("a,1\nb,1,234\n", "line 2: 3 cells, but the first row has 2"),
        ("a,1\na,2\n", "line 2: 'a' has two different values"),
        ("name,best\n,1\n", "line 2: a value has no instance's name"),
        ("nothing\n", "expected rows"),
    ],
)
def test_a_doubtful_file_is_refused(text, fault, tmp_path):
    (tmp_path / "best.csv").write_text(text)
    with pytest.raises(cb.InputError, match=rf"best\.csv.*{fault}"):
        read_best_known(tmp_path / "best.csv", print)
