"""Means, confidence intervals and paired tests, against values that are worked out apart."""

import itertools
from fractions import Fraction
from random import Random

import pytest
from scipy import stats

from coflowbench.commands.experiment.command import Experiment
from coflowbench.commands.progress import Pace
from coflowbench.core.interval import Interval, point
from coflowbench.results.cells import AlgorithmResult
from coflowbench.results.groups import estimate, group_tables
from coflowbench.results.paired import paired
from coflowbench.results.records import Result


def between(lower, upper):
    return Interval(Fraction(lower), upper and Fraction(upper))


def ends(interval):
    return [None if end is None else float(end) for end in (interval.lower, interval.upper)]


def test_the_interval_is_students():
    """The deviation is √0.025, so the standard error is √0.005. Tables give t = 2.7764 for 4 degrees of freedom."""
    found = estimate([point(Fraction(n, 10)) for n in range(10, 15)])
    assert found.mean.exact == Fraction(6, 5)
    assert ends(found.confidence) == pytest.approx([1.2 - 0.19632, 1.2 + 0.19632], abs=1e-5)


def test_unproved_optima_widen_the_mean_and_sampling_widens_that():
    """The ends have the standard errors 0.05 and 0.15, and t = 12.7062 for one degree of freedom."""
    found = estimate([between(1, "1.1"), between("1.1", "1.4"), Interval()])
    assert (found.count, ends(found.mean)) == (2, [1.05, 1.25])
    assert ends(found.confidence) == pytest.approx([1.05 - 0.63531, 1.25 + 1.90593], abs=1e-5)
    assert found.noise == pytest.approx(1.90593, abs=1e-5)


def test_what_cannot_be_known_is_unknown():
    assert ends(estimate([point(2)]).confidence) == ends(estimate([Interval()]).mean) == [None, None]
    unbounded = estimate([between(1, None), point(1)])
    assert ends(unbounded.mean) == ends(unbounded.confidence) == [1, None]


def test_the_interval_holds_the_familys_mean_19_times_in_20():
    random = Random(0)
    samples = ([point(Fraction(random.uniform(1, 2))) for _ in range(8)] for _ in range(500))
    hits = [found.lower <= 1.5 <= found.upper for found in (estimate(sample).confidence for sample in samples)]
    assert 460 <= sum(hits) <= 488


def duel(one, other, objective="completion", tolerance=0):
    cells = [AlgorithmResult("ok", cost=cost and Fraction(cost), tolerance=tolerance) for cost in (one, other)]
    return Result("x", algorithms=dict(zip("ab", cells, strict=True)), objective=objective)


@pytest.mark.parametrize(("objective", "tally"), [("completion", (6, 1, 2)), ("on-time", (2, 1, 6))])
def test_a_paired_comparison_against_all_patterns_of_signs(objective, tally):
    """By their differences as shares of the larger cost, the pairs have the ranks 1 to 8. Those of 2 and 3 differ."""
    costs = [(9900, 10000), (100, 98), (1000, 970), (96, 100), (19, 20), (9, 10), (1, 2), (0, 3), (5, 5), (None, 4)]
    found = paired([duel(*pair, objective) for pair in costs], "a", "b")
    sums = [sum(itertools.compress(range(1, 9), signs)) for signs in itertools.product((0, 1), repeat=8)]
    assert (found.wins, found.ties, found.losses) == tally
    assert found.p_value == pytest.approx(2 * sum(total <= 2 + 3 for total in sums) / 256)


@pytest.mark.parametrize("count", [7, 30])
def test_equal_differences_share_their_rank_as_in_scipy(count):
    random = Random(count)
    leads = [random.choice([-2, -1, 1, 1, 2, 3]) for _ in range(count)]
    found = paired([duel(10 - max(lead, 0), 10 + min(lead, 0)) for lead in leads], "a", "b")
    assert found.p_value == pytest.approx(stats.wilcoxon(leads).pvalue)


def test_costs_in_floats_tie_within_their_tolerance():
    found = paired([duel("100.00000001", 100, tolerance=1e-9)], "a", "b")
    assert (found.ties, found.p_value) == (1, None)


@pytest.fixture
def grid():
    """With 20 coflows no optimum is proved, and one run has no cost."""
    results = Experiment()
    for coflows, ports, n in itertools.product((5, 10, 20), (2, 3), range(3)):
        lower = 1 + Fraction(coflows + ports + n, 100)
        ratio = Interval() if (coflows, n) == (20, 2) else Interval(lower, lower + Fraction(coflows // 20, 10))
        parameters = {"coflows": coflows, "ports": ports}
        results.append(Result("x", algorithms={"mine": AlgorithmResult("ok", ratio=ratio)}, parameters=parameters))
    return results


def test_each_parameter_has_a_table_that_mixes_no_groups(grid):
    by_coflows, by_ports = group_tables(grid.groups)
    assert [[*row[:3], row[4]] for row in by_coflows[:4]] == [
        ["ports", "coflows", "instances", "mine"],
        ["2", "5", "3", "1.080 ± 0.025"],
        ["2", "10", "3", "1.130 ± 0.025"],
        ["2", "20", "3", "[1.225, 1.325] ± 0.064 on 2"],
    ]
    assert [row[:2] for row in by_ports[:3]] == [["coflows", "ports"], ["5", "2"], ["5", "3"]]


def test_a_figure_shows_both_uncertainties(grid):
    figure = grid.figure("coflows")
    assert [ax.get_title() for ax in figure.axes] == ["ports=2", "ports=3"] and figure.get_figwidth() == 3.33

    def drawn(kind):
        return [float(y) for line in figure.axes[0].lines if line.get_gid() == kind for y in line.get_ydata()]

    assert drawn("mean") == pytest.approx([1.08, 1.13, 1.225])
    assert drawn("unproved") == pytest.approx([1.225, 1.325])
    assert drawn("confidence") == pytest.approx([1.0552, 1.1048, 1.1052, 1.1548, 1.1615, 1.3885], abs=1e-4)
    [fewer] = figure.axes[0].texts
    figure.draw_without_rendering()
    assert fewer.get_position()[0] == 20 and fewer.get_window_extent().y0 >= figure.axes[0].bbox.y1


@pytest.mark.parametrize("spread", ["0.01", "0.1", "0.5", "0.7"])
def test_a_figure_has_enough_ticks_to_read_its_means(spread):
    results = Experiment()
    for coflows, n in itertools.product((5, 10), range(3)):
        cell = AlgorithmResult("ok", ratio=point(1 + n * Fraction(spread)))
        results.append(Result("x", algorithms={"mine": cell}, parameters={"coflows": coflows}))
    [ax] = results.figure("coflows").axes
    low, high = ax.get_ylim()
    assert sum(low <= tick <= high for tick in ax.get_yticks()) >= 4


def test_the_time_left_is_not_flattered_by_saved_results():
    now = [0]
    pace = Pace(110, lambda: now[0])
    for _ in range(100):
        pace.advance(reused=True)
    assert pace.time_left == ""
    now[0] += 20
    pace.advance(reused=False)
    assert pace.time_left == "about 0:03:00 left"
