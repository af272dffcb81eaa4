"""Deadlines in files: how they are read and written, and that unusable ones fail no file."""

import json
import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from reading_aids import CASES, releases

import coflowbench as cb

HEADER = "coflow,release,src,dst,size,deadline\n"
TABLE = HEADER + "a,0,x,y,4,4.5\na,0,x,z,2,\nb,25,x,y,6,31\nc,3,x,y,1,\n"
DUE = cb.Instance([cb.Coflow(1, [(1, 2, 3)], 2, 1, "4.125"), cb.Coflow(2, [(1, 2, 1)])])


@pytest.mark.parametrize(
    ("options", "released", "due"),
    [
        ({}, [0, 25, 3], ["4.5", 31, None]),
        ({"round_ms": 3}, [0, 9, 1], ["3/2", "31/3", None]),
        ({"round_ms": 20}, [0, 2, 1], ["9/40", 2, None]),  # the release is rounded up past the deadline
        ({"unit": 2}, [0, 25, 3], ["4.5", 31, None]),
        ({"offline": True}, [0, 0, 0], ["4.5", 31, None]),
        ({"epoch_ms": 10}, [0, 20, 0], ["4.5", 31, None]),
        ({"first": 1}, [0], ["4.5"]),
        ({"columns": {"deadline": None}}, [0, 25, 3], [None] * 3),
    ],
)
def test_deadlines_are_on_the_releases_clock(read, options, released, due):
    instance = read(TABLE, **options)
    assert releases(instance) == released and list(instance.deadlines) == [d and Fraction(d) for d in due]


def test_formats_whose_time_is_in_sizes_divide_deadlines_by_the_unit(read):
    library = "0\n1\n1 1 2 9 1\n11 4 2 1 2\n2\n1 {0}\n2 {0}\n"
    assert read(library.format(1), unit=2).deadlines == (Fraction(9, 2),)
    assert read(library.format(3)).deadlines == read(library.format(3), rates=True).deadlines == (27,)
    assert read.path(CASES / "due-dates.txt", unit=2).deadlines == (10, Fraction(15, 2))
    assert "taken for a due date" in read.notices


@pytest.mark.parametrize("name", ["Deadline", "due date", "dueAt", "deadline (ms)", "coflow_deadline", "ddl"])
def test_the_usual_names(read, name):
    assert read(TABLE.replace("deadline", name)) == read(TABLE)


def test_every_way_to_give_deadlines_agrees(read):
    flow = {"src": 0, "dst": 1, "size": 3}
    records = [{"coflow": 0, **flow, "deadline": 4.5}, {"coflow": 1, **flow, "deadline": None}]
    nested = [{"id": 0, "due": 4.5, "flows": [flow]}, {"id": 1, "flows": [flow]}]
    in_flows = [{"id": 0, "flows": [flow | {"d": 4.5}]}, {"id": 1, "flows": [flow]}]
    matrices = [[[0, 3], [0, 0]]] * 2
    expected = cb.Instance([cb.Coflow(0, [(0, 1, 3)], deadline=4.5), cb.Coflow(1, [(0, 1, 3)])])
    assert read(json.dumps(records)) == read(json.dumps(nested)) == cb.from_frame(pd.DataFrame(records)) == expected
    assert read(json.dumps(in_flows), columns={"deadline": "d"}) == expected
    assert read(json.dumps({"matrices": matrices, "deadlines": [4.5, np.inf]})) == expected
    assert cb.from_matrices(matrices, deadlines=np.array([4.5, np.nan])) == expected
    assert read("coflow;src;dst;size;deadline\n0;0;1;3;4,5\n1;0;1;3\n") == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TABLE.replace("6,31", "6,7"), "line 4, column 'deadline': the deadline 7 of coflow 'b' is before its release"),
        (TABLE.replace("4.5", "Friday"), "line 2, column 'deadline': deadline 'Friday' is not a number"),
        (TABLE.replace("4.5", "--1"), "is not a number"),
        (TABLE.replace("z,2,", "z,2,5"), "line 3, column 'deadline': a coflow has two deadlines, 4.5 and 5"),
        (TABLE.replace("deadline", "relative_deadline"), "'relative_deadline' looks relative"),
        (TABLE.replace("deadline", "due,due_date"), "both 'due' and 'due_date'"),
        (TABLE.replace("deadline", "deadline_s").replace("release", "release_ms"), "in s and the releases in ms"),
    ],
)
def test_unusable_deadlines_fail_only_what_needs_them(read, content, cause):
    plain, instance = read(TABLE, columns={"deadline": None}), read(content)
    assert instance == plain and "ignored the deadlines" in read.notices and cause in read.notices
    with pytest.raises(cb.InputError, match=r"input\.csv") as caught:
        instance.require_deadlines()
    assert cause in str(caught.value)


def test_deadlines_change_no_other_columns_reading(read):
    assert read('coflow,src,dst,weight,deadline\na,x,y,1.250,"2,5"\n').weights == (Fraction(5, 4),)
    read(TABLE.replace("6,31", "6,7"), first=1).require_deadlines()


def test_durations_that_lie_after_their_releases_get_a_notice(read):
    assert read(HEADER + "a,2,x,y,9,10\nb,3,u,v,8,9\n").deadlines == (10, 9) and "look relative" in read.notices
    assert read(HEADER + "a,2,x,y,9,12\nb,3,u,v,8,12\n") and not read.notices


@pytest.mark.parametrize("name", ["a.csv", "a.json", "a.xlsx", "a.coflowlib", "a.npz", "a.mat"])
def test_deadlines_are_written(read, tmp_path, name):
    with warnings.catch_warnings(action="ignore"):  # about ids
        cb.write(DUE, tmp_path / name)
    assert read.path(tmp_path / name).deadlines == DUE.deadlines


def test_what_cannot_hold_them_says_so(read, tmp_path):
    shop = cb.Instance([cb.Coflow(1, [(0, 0, 3)], deadline=Fraction(10, 3)), cb.Coflow(2, [(0, 0, 1)])])
    for name, notice in [("a.sincronia", "left out"), ("a.npy", "left out"), ("a.open-shop", "cut to 30 places")]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            cb.write(shop, tmp_path / name)
        assert any(notice in str(warning.message) for warning in caught)
    assert read.path(tmp_path / "a.open-shop").deadlines == (Fraction("3." + "3" * 30), None)
    for name in ("a.csv", "a.json"):
        cb.write(shop, tmp_path / name)
        assert read.path(tmp_path / name) == shop


def test_json_has_the_newer_version_only_if_it_needs_it(tmp_path):
    for instance, version in [(DUE, 2), (cb.generate(), 1), (cb.from_matrices([[[0.5]]], rates=True), 2)]:
        cb.write(instance, tmp_path / "a.json")
        assert json.loads((tmp_path / "a.json").read_text())["format"] == f"coflowbench-instance/{version}"


def test_slack_adds_deadlines_and_changes_nothing_else(cli, read):
    instance = cb.generate(coflows=30, max_release=9, seed=3, slack=(1.5, 2))
    assert instance.digest == cb.generate(coflows=30, max_release=9, seed=3).digest
    factors = {
        (c.deadline - c.release) / alone
        for c, alone in zip(instance.coflows, instance.bottlenecks.tolist(), strict=True)
    }
    assert 1.5 <= min(factors) < 1.6 and 1.9 < max(factors) <= 2
    assert read(cli("generate", "--coflows", 30, "--max-release", 9, "--seed", 3, "--slack", "1.5,2").out) == instance
    for slack in ("2,1", "0,1", "2", "a,b", "1,1e15"):
        assert "--slack" in cli("generate", "--slack", slack, code=2).err
