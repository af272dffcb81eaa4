"""A reader that must guess says so, and reads what people really save."""

import io
import json

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from oracles import ROOT
from reading_aids import flows

import coflowbench as cb
from coflowbench.formats.records.best_known import read_best_known

CASES = ROOT / "tests" / "cases"
ON_TIME = ("--objective", "on-time")
THREE = CASES / "three.csv"


def optimum(cli, name, *options):
    """With what the run printed on standard error."""
    algorithm = "edf" if "on-time" in options else "sebf"
    run = cli("gap", CASES / name, *options, "-a", algorithm, "--format", "json")
    assert run.first["opt"]["lower"] == run.first["opt"]["upper"]
    return run.first["opt"]["upper"], run.err


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_deadlines_that_are_durations_are_refused(cli):
    assert "'deadline (relative)' looks relative" in cli("gap", CASES / "relative.csv", *ON_TIME, code=2).err


@pytest.mark.parametrize("name", ["deadline [rel]", "due (after arrival)", "deadline (from release)", "rel_deadlines"])
def test_a_relative_name_counts_in_tables_and_arrays(read, name):
    for content in (f"coflow,src,dst,size,{name}\na,x,y,1,4\n", json.dumps({"matrices": [[[0, 1]]], name: [4]})):
        with pytest.raises(cb.InputError, match="looks relative"):
            read(content).require_deadlines()
        assert read(content, columns={"deadline": name}).deadlines == (4,)


def test_an_instance_without_deadlines_gets_a_notice(cli, tmp_path):
    value, notices = optimum(cli, "dl-column.csv", *ON_TIME)
    assert value == 2 and "dl-column.csv: there are no deadlines" in notices
    assert optimum(cli, "dl-column.csv", *ON_TIME, "--column", "deadline=DL") == (1, "")
    assert "no deadlines" not in optimum(cli, "dl-column.csv")[1]
    assert "there are no deadlines" in cli("solve", CASES / "dl-column.csv", *ON_TIME).err
    design = '[instances]\ncoflows = [2, 3]\nseeds = 2\n[run]\nobjective = "on-time"\nalgorithms = ["edf"]\n'
    (tmp_path / "e.toml").write_text(design)
    run = cli("experiment", "e.toml", "--format", "json")
    assert run.err.count("there are no deadlines") == 1
    assert [len(result["notices"]) for result in run.json["instances"]] == [1] * 4


def test_an_overdue_order_is_simply_late(cli):
    value, notices = optimum(cli, "overdue.csv", *ON_TIME)
    assert value == 1 and "negative (line 2, column 'due_date'), so their coflows are overdue" in notices


def test_null_is_no_deadline_and_no_size(cli, read):
    assert optimum(cli, "null.json", *ON_TIME)[0] == 2
    assert read.path(CASES / "null.json").deadlines == (3, None)
    for nothing in ([None], None):
        read(json.dumps({"matrices": [[[0, 1]]], "deadlines": nothing})).require_deadlines()
    assert "size 'null' is not a number (at [0, 1])" in read.refusal('{"matrices": [[[2, null]]]}')


def test_ignored_dependencies_change_what_the_optimum_means(cli):
    value, notices = optimum(cli, "stages.csv")
    assert value == 6 and "the optimum is that of a problem without dependencies" in notices


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("parentIds", "without dependencies"),
        ("port_speed", "every port moves one unit"),
        ("Bandwidth (Gbps)", "every port moves one unit"),
        ("path", "only the ports limit"),
        ("priority", "only the weights"),
        ("comment", None),
    ],
)
def test_that_holds_for_columns_keys_arrays_and_sheets(read, name, problem):
    header, row = ["coflow", "src", "dst", "size"], ["a", "x", "y", 2]
    for content in (
        f"coflow,src,dst,size,{name}\na,x,y,2,5\n",
        json.dumps({"coflows": [{"id": "a", "flows": [["x", "y", 2]]}], name: [5]}),
        json.dumps({"matrices": [[[0, 2]]], name: [5]}),
        workbook(flows=[header, row], more=[["port", name], ["x", 5]]),
    ):
        assert read(content).units == 2
        assert problem in read.notices if problem else "optimum" not in read.notices


def test_a_short_row_gets_a_notice(read):
    read.path(CASES / "short-row.csv")
    assert "first on line 3, have fewer cells than the header" in read.notices
    assert read("coflow,src,dst,size,\na,x,y,2\n") and not read.notices


def test_a_square_below_its_counts_could_be_either(cli):
    value, notices = optimum(cli, "square.txt", "--objective", "makespan")
    assert value == 6 and "read as a concurrent open shop" in notices and "--from matrices" in notices
    assert optimum(cli, "square.txt", "--objective", "makespan", "--from", "matrices")[0] == 7
    assert optimum(cli, "square.txt", "--objective", "makespan", "--from", "open-shop") == (6, "")


@pytest.mark.parametrize("shape", ["3\n", "3,3\n", "3,3,\n"])
def test_a_matrix_may_stand_below_its_shape(read, shape):
    assert read(shape + "0,4,1\n2,0,5\n3,1,0\n") == cb.from_matrices([[[0, 4, 1], [2, 0, 5], [3, 1, 0]]])


def test_blocks_of_rows_are_coflows(cli):
    value, notices = optimum(cli, "layers.txt", "--from", "matrices", "--objective", "makespan")
    assert value == 16 and "read as 2 coflows" in notices


@pytest.mark.parametrize(
    "content",
    [
        "0 4\n2 0\n\n0 1\n7 0\n",
        "0,4\r\r\n2,0\r\r\n\r\r\n0,1\r\r\n7,0\r\r\n",
        "Coflow 1:\n0 4\n2 0\nCoflow 2:\n0 1\n7 0\n",
        "D(:,:,1) =\n\n 0 4\n 2 0\n\nD(:,:,2) =\n\n 0 1\n 7 0\n",
        ",0,1\n0,0,4\n1,2,0\n\n,0,1\n0,0,1\n1,7,0\n",
        workbook(demands=[[0, 4], [2, 0], [], [0, 1], [7, 0]]),
    ],
    ids=range(6),
)
def test_the_usual_ways_to_part_matrices(read, content):
    assert read(content) == cb.from_matrices([[[0, 4], [2, 0]], [[0, 1], [7, 0]]])


@pytest.mark.parametrize(
    "content",
    ["0 1 1 1\n1 0 1 1\n\n1 1 0 1\n1 1 1 0\n", "0 6\n\n6 0\n", ",x,y\na,1,1\nb,1,1\n\nc,1,1\nd,1,1\ne,2,2\n"],
)
def test_groups_of_one_matrixs_rows_stay_together(read, content):
    instance = read(content, format="matrices")
    assert (instance.n_coflows, instance.units) == (1, 12)


def test_a_size_with_a_suffix_is_named(cli):
    for options in ([], ["--from", "matrices"]):
        assert "line 1: size '1M' is not a number" in cli("convert", CASES / "suffix.txt", "-", *options, code=2).err


def test_a_mat_file_of_version_4(read):
    matrix = np.array([[0, 2.0], [3, 0]])
    for stored in (matrix, scipy.sparse.csc_matrix(matrix)):
        scipy.io.savemat(file := io.BytesIO(), {"D": stored, "weights": [5]}, format="4")
        instance = read(file.getvalue(), "old.mat")
        assert flows(instance) == [("0", "0", "1", 2), ("0", "1", "0", 3)] and instance.weights == (5,)
    assert "damaged or truncated" in read.refusal(file.getvalue()[:30], "old.mat")


def verified(cli, times, *options, code=0):
    return cli("verify", THREE, *options, "--completions", times, "--format", "json", code=code).first


@pytest.mark.parametrize("mark", ["", "-1", "inf", "NaN"])
def test_a_rejected_coflow_has_no_time(cli, tmp_path, mark):
    (tmp_path / "times.csv").write_text((CASES / "rejected.csv").read_text().replace("2,\n", f"2,{mark}\n"))
    assert verified(cli, "times.csv", *ON_TIME)["cost"] == 2
    assert "'2' has no completion time" in verified(cli, "times.csv", code=1)["message"]


def test_a_rejected_coflow_must_be_known_and_have_one_row(cli, tmp_path):
    (tmp_path / "unknown.csv").write_text("coflow,completion\n1,2\n7,-1\n")
    assert "no coflow '7'" in verified(cli, "unknown.csv", *ON_TIME, code=1)["message"]
    (tmp_path / "twice.csv").write_text("coflow,completion\n1,2\n1,\n")
    assert "line 3" in cli("verify", THREE, *ON_TIME, "--completions", "twice.csv", code=2).err


def test_messages_may_stand_around_a_table_but_not_in_it(cli, tmp_path):
    assert verified(cli, CASES / "logged.txt")["cost"] == 16
    (tmp_path / "s.csv").write_text("coflow,src,dst,start,length\n1,a,x,1,2\n2,a,x,3,3\n3,a,x,6,4\n[info] done, 0.2 s")
    assert cli("verify", THREE, "--schedule", "s.csv", "--format", "json").first["cost"] == 16
    for rows in ("1,2\nstill solving\n2,5\n", "1,2\n2\n", "1,2\nshuff", "1,2\nshuffle,soon\n"):
        (tmp_path / "times.csv").write_text("coflow,completion\n" + rows)
        assert "line 3" in cli("verify", THREE, *ON_TIME, "--completions", "times.csv", code=2).err


def test_a_last_row_with_another_delimiter_does_not_pass_for_a_message(cli, tmp_path):
    (tmp_path / "in.csv").write_text("coflow,src,dst,deadline\nmerge,a,x,9\nshuffle,a,x,9\n")
    (tmp_path / "times.csv").write_text("coflow,completion\nmerge,1\nshuffle 2\n")
    assert "line 3 starts with" in cli("verify", "in.csv", *ON_TIME, "--completions", "times.csv", code=1).err
    (tmp_path / "s.csv").write_text("coflow,src,dst,start,length\nmerge,a,x,1,1\nshuffle a x 2 1\n")
    assert "line 3" in cli("verify", "in.csv", *ON_TIME, "--schedule", "s.csv", code=2).err


def best_known(tmp_path, content):
    (tmp_path / "best").write_bytes(content if isinstance(content, bytes) else content.encode())
    notices = []
    return read_best_known(tmp_path / "best", notices.append), " ".join(notices)


def test_best_known_values_are_found_below_an_empty_corner_and_on_a_second_sheet(cli, tmp_path):
    (tmp_path / "best.xlsx").write_bytes(workbook(one=[["other", 5]], two=[["three", 16]]))
    for file in (CASES / "corner.csv", "best.xlsx"):
        assert "equal" in cli("gap", THREE, "-a", "sebf", "--best-known", file).out


@pytest.mark.parametrize(
    "content", [",n,best\na,3,16\n", "n best\na 3 16\n", ",case,best\n0,a,16\n", "best,n,\n16,3,a\n"]
)
def test_the_names_need_no_heading(tmp_path, content):
    assert best_known(tmp_path, content) == ({"a": 16}, "")


def test_sheets_of_other_numbers_are_passed_over(tmp_path):
    values, notices = best_known(
        tmp_path,
        workbook(
            notes=[["Results of our paper"]],
            times=[["instance", "seconds"], ["a", 3], ["c", 4]],
            small=[["instance", "best"], ["a", 16]],
            large=[["instance", "best"], ["a", 17], ["b", 90]],
        ),
    )
    assert values == {"a": 16, "b": 90}
    assert all(words in notices for words in ("sheet 'notes'", "sheet 'times'", "'large' has other values for 'a'"))
