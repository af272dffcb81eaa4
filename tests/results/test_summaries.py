"""Axes that fit the data, and the summary by folder."""

import sys
from dataclasses import replace
from fractions import Fraction

import pytest

import coflowbench as cb
from coflowbench.cli.gap_tables import show_results
from coflowbench.cli.options import OutputFormat
from coflowbench.commands.options import Options
from coflowbench.core.interval import Interval
from coflowbench.results.cells import AlgorithmResult, Distribution, Quantity
from coflowbench.results.figures import style
from coflowbench.results.figures.plots import plot_sizes
from coflowbench.results.page.parts import parts
from coflowbench.results.page.pictures import folder_pictures
from coflowbench.results.records import Result, Results, in_natural_order, labels, result_table
from coflowbench.results.summary import algorithm_table, by_folder, distribution_table, folder_table, headlines


def result(lower, upper=None, path="", flows=10):
    ratio = Interval(Fraction(lower), Fraction(upper or lower))
    cell = AlgorithmResult("ok", cost=Fraction(1), ratio=ratio, worst_ratio=ratio, guarantee=Fraction(4))
    return Result("name", path, size={"coflows": 2, "flows": flows}, gap=ratio, algorithms={"mine": cell})


def drawn(plot, results):
    return plot(results, style.blank(6, 4).add_subplot())


@pytest.mark.parametrize("plot", [cb.plot_ratios, cb.plot_gaps, cb.plot_profile])
@pytest.mark.parametrize(("least", "most"), [("1.01", "1.06"), ("0.9", "1.3"), ("1", "30")])
def test_an_axis_holds_the_data_and_little_else(plot, least, most):
    left, right = drawn(plot, [result(least), result("1.02", most)]).get_xlim()
    low, high = min(1, float(least)), float(most)
    assert left < low and high < right and right - left < 1.25 * (high - low)


def test_a_guarantee_is_drawn_within_the_axis_and_noted_beyond_it():
    assert [text.get_text() for text in drawn(cb.plot_ratios, [result("1.1")]).texts] == ["→ 4"]
    ax = drawn(cb.plot_ratios, [result("4.5")])
    assert not ax.texts and ax.collections[-1].get_segments()[0][0, 0] == 4


def test_the_line_joins_the_means_of_each_size():
    results = [result(1 + Fraction(flows + n, 100), flows=flows) for flows in (10, 30) for n in range(5)]
    [line] = drawn(plot_sizes, results).lines
    assert line.get_xydata().ravel() == pytest.approx([10, 1.12, 30, 1.32])


def test_each_folder_and_archive_is_summed_up():
    results = [result("1.1", path="/data/a/1.csv"), result("1.3", "1.5", "/data/a/2.csv", 30)]
    results += [result("2", path="/data/b.zip/b/1.csv"), Result("failed", "/data/b.zip/b/2.csv"), result("1")]
    assert [[*row[:2], *row[4:5], row[-1]] for row in folder_table(by_folder(results))] == [
        ["folder", "instances", "flows", "mine"],
        ["a", "2", "10-30", "[1.200, 1.300]\n[1.300, 1.500]"],
        ["b.zip", "2", "10", "2.000\n2.000\non 1"],
        ["(no file)", "1", "10", "1.000\n1.000"],
    ]


def test_each_folder_has_a_panel_on_the_same_axis():
    folders = {str(n): [result(1 + Fraction(n, 10))] for n in range(5)}
    figures = [picture.figure for picture in folder_pictures(folders)]
    assert [[ax.get_title() for ax in figure.axes] for figure in figures] == [list("0123"), ["4"]]
    assert len({ax.get_ylim() for figure in figures for ax in figure.axes}) == 1


def test_a_cell_sorts_by_its_ratio_and_a_name_as_text():
    [part] = parts([["instance", "mine", "theirs", "slow"], ["12 1.5", "30 1.304!", "7.5 [1.1, ?]*", "timeout"]])
    assert [(cell.key, cell.open) for cell in part.rows[0]] == [
        (None, False),
        ("1.304", False),
        ("1.1", True),
        (None, False),
    ]


def test_all_rows_are_named_alike_and_in_natural_order():
    paths = ["inst/k10/a-10.csv", "inst/k10/a-11.csv", "inst/k10/a-9.csv", "inst/k5/a-10.csv"]
    results = [Result(path[path.index("a-") : -4], path) for path in paths]
    assert labels(in_natural_order(results)) == ["k5/a-10.csv", "k10/a-9.csv", "k10/a-10.csv", "k10/a-11.csv"]
    assert labels(in_natural_order(results[:3])) == ["a-9", "a-10", "a-11"]
    chosen = [Result(name, f"{name}.csv") for name in ("z", "load0.25", "load0.5", "b")]
    assert in_natural_order(chosen) == chosen


@pytest.mark.parametrize(
    ("lower", "upper", "text"),
    [
        ("572.3801", "572.3804", "572.380"),
        ("572.3803", "572.3807", "572.38"),
        ("17.999999", "18.000001", "18.000"),
        ("98765401", "98765440", "9.87654e7"),
        ("572.38", "572.39", "[572.380, 572.390]"),
    ],
)
def test_an_lp_within_its_tolerance_shows_the_shared_digits_but_an_optimum_never(lower, upper, text):
    value = Quantity(Fraction(lower), Fraction(upper))
    _, (_, lp, optimum, *_) = result_table([Result("x", lp=value, opt=value)])
    assert lp == text and optimum.startswith("[")


def test_both_tables_have_the_same_mean_cct():
    def waiting(**times):
        mean, each = Fraction(sum(times.values()), len(times)), Distribution(times)
        return Result("x", algorithms={"mine": AlgorithmResult("ok", mean_cct=mean, cct=each, slowdown=each)})

    results = [waiting(a=10), waiting(a=1, b=2, c=3)]
    assert algorithm_table(results)[1][-2] == distribution_table(results)[1][2] == "4.0"


def test_a_terminal_gets_a_long_run_by_folder(capsys, monkeypatch):
    paths = sorted(f"k{k}/{n}.csv" for k in (5, 10) for n in range(51))
    results = Results(replace(result("1.5", path=path), digest="d") for path in paths)

    def first_column(*, terminal, all_rows):
        monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
        monkeypatch.setenv("NO_COLOR", "1")
        show_results(results, Options(), OutputFormat.table, all_rows=all_rows)
        return [line.split()[0] for line in capsys.readouterr().out.split("\n\n")[0].splitlines()]

    assert first_column(terminal=True, all_rows=False) == ["folder", "k5", "k10"]
    assert len(first_column(terminal=True, all_rows=True)) == len(first_column(terminal=False, all_rows=False)) == 103


def test_headlines_count_an_instance_of_a_sweep_once():
    one, two = Fraction(1), Fraction(2)
    proved = Result("a", digest="1", opt=Quantity(two, two), gap=Interval(two, two))
    unproved = Result("b", digest="2", opt=Quantity(one, two))
    swept = [replace(each, parameters={"noise": noise}) for noise in range(3) for each in (proved, unproved)]
    optima, still_open, gaps = headlines(swept)
    assert optima.startswith("Optima proved: 1 of 2,") and still_open.startswith("Optima open: 1,")
    assert gaps.endswith("known on 1 of 2")

    # Another instance of the same name, and the same instance in another model, have optima of their own.
    others = [replace(swept[0], digest="3"), replace(swept[0], problem=replace(proved.problem, rates=True))]
    assert headlines([*swept, *others])[0].startswith("Optima proved: 3 of 4,")
