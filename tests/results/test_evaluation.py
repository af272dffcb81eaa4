"""A paper's evaluation: labels, results by coflow, one style, the LaTeX tables, and the page's focus."""

import csv
import html
import io
import re
import shutil
import subprocess
from dataclasses import replace
from fractions import Fraction
from random import Random

import matplotlib.pyplot as plt
import numpy as np
import pytest
from conftest import SMALL, run_cli
from matplotlib.colors import to_hex
from matplotlib.text import Text

import coflowbench as cb
from coflowbench.commands.experiment.command import Experiment
from coflowbench.commands.report import write_report
from coflowbench.commands.store.labels import checked_labels
from coflowbench.commands.store.reading import read_entries
from coflowbench.core.interval import INFINITE, Interval, point
from coflowbench.problems.catalogue import objective_named
from coflowbench.results import focus, paper
from coflowbench.results.cells import AlgorithmResult, Distribution, Quantity
from coflowbench.results.classes import Limits, Shapes
from coflowbench.results.figures import style
from coflowbench.results.figures.comparison import compared_schedules
from coflowbench.results.latex import as_latex, latex_text
from coflowbench.results.losses import better_title
from coflowbench.results.page import pictures
from coflowbench.results.records import Result
from coflowbench.results.speedups import speedup_table, speedups

LABELS = {"sebf": "=CAB (α = 2)", "fifo": "_$x$ <b> & 5%"}
ONE_PORT = "coflow,weight,src,dst,size,release_ms\na,1,p,q,6,0\nb,3,p,q,2,0\nc,2,p,q,1,0\n"
"""The best order is c, b, a, which ends at 1, 3 and 9, and costs 20. The file's order ends at 6, 8 and 9."""


@pytest.fixture(autouse=True)
def no_open_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    (folder / "one.csv").write_text(ONE_PORT)
    (folder / "mine.py").write_text("def given(instance):\n    return instance.coflows\n")
    gap(folder, *(f"--label={name}={text}" for name, text in LABELS.items()))
    return folder


def gap(folder, *more):
    algorithms = ("-a", "sebf", "-a", "mine.py:given", "-a", "fifo")
    return run_cli("gap", "one.csv", *algorithms, "--round-ms", 4, "--no-lp", "--out", "out", *more, cwd=folder)


@pytest.fixture
def page(folder, tmp_path, monkeypatch):
    """Runs `report`, and gives its page. Drawing takes seconds, so it has no figures."""
    for name in ("overviews", "cdf_pictures", "worst_cases"):
        monkeypatch.setattr(pictures, name, lambda *_: [])

    def page(*options):
        run_cli("report", "out", "--out", tmp_path / "page", *options, cwd=folder)
        return (tmp_path / "page/report.html").read_text("utf-8")

    return page


def made_up(names=("sincronia", "mine", "local-search", "fukunaga"), open_optima=False):
    """An experiment of two groups. Each algorithm is a little worse than the one before it."""
    results = Experiment()
    for coflows in (10, 20):
        for seed in range(3):
            cells = {}
            for n, name in enumerate(names):
                ratio, times = 1 + Fraction(coflows + 3 * n + seed, 100), Distribution({"a": coflows + n, "b": 50})
                ends = Interval(ratio, ratio + Fraction(open_optima, 10))
                cells[name] = AlgorithmResult("ok", cost=100 * ratio, ratio=ends, worst_ratio=ends, cct=times)
            about = {"size": {"flows": coflows}, "gap": point(Fraction(13 + seed, 10)), "opt": Quantity(100, 100)}
            results.append(Result(f"i{seed}", algorithms=cells, parameters={"coflows": coflows}, **about))
    return results


# Labels


def test_a_label_stays_text_and_is_saved(folder, page):
    rows = list(csv.DictReader(io.StringIO(gap(folder, "--format", "csv").out)))
    assert [(row["algorithm"], row["label"]) for row in rows] == [
        ("sebf", "'" + LABELS["sebf"]),
        ("given", "given"),
        ("fifo", LABELS["fifo"]),
    ]
    text = page()
    assert all(html.escape(label) in text for label in LABELS.values()) and "<b> &" not in text
    assert "Other" in page("--label", "fifo=Other") and cb.load_results(folder / "out")[0].labels == LABELS

    legend = cb.plot_cct(cb.load_results(folder / "out")).get_legend()
    drawn = [each._preprocess_math(each.get_text().strip()) for each in legend.get_texts()]
    assert drawn == [(LABELS["sebf"], False), ("given", False), (LABELS["fifo"], False)]


def test_labels_in_python_and_in_an_experiment(tmp_path):
    assert list(cb.gap(SMALL / "s01.csv", "sebf", lp=False, labels={"sebf": "Varys"}).to_frame().label) == ["Varys"]
    tables = {"instances": {"family": "sparse", "coflows": 2}, "run": {"algorithms": ["sebf"], "lp": False}}
    assert cb.experiment(tables | {"labels": {"sebf": "Varys"}}, progress=False).to_json()["labels"] == {
        "sebf": "Varys"
    }
    with pytest.raises(cb.InputError, match=r"\[labels\]: there is a label for 'sbef', but the algorithms are sebf"):
        cb.experiment(tables | {"labels": {"sbef": "Varys"}}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_name_and_its_label_may_both_have_equals_signs():
    assert checked_labels(["rule(a=2)=a = 2", "rule=="], ["rule", "rule(a=2)"]) == {"rule(a=2)": "a = 2", "rule": "="}
    for given, cause in (("Varys", "NAME=TEXT"), ("a=b", "both be shown as 'b'"), ({"a": 1}, "must be a text")):
        with pytest.raises(cb.InputError, match=cause):
            checked_labels(given, ["a", "b"])


# Coflow by coflow


def test_fresh_and_loaded_results_have_the_same_rows_by_coflow(folder, recwarn):
    loaded = cb.load_results(folder / "out").to_frame(per="coflow").query("algorithm == 'fifo'")
    fresh = cb.gap(cb.read(folder / "one.csv", round_ms=4), "fifo", lp=False).to_frame(per="coflow")
    for frame in (loaded, fresh):
        assert frame[["instance", "coflow", "class", "cct", "slowdown"]].to_numpy().tolist() == [
            ["one", "a", "LN", 6, 1],
            ["one", "b", "SN", 8, 4],
            ["one", "c", "SN", 9, 9],
        ]
        assert list(frame.cct_seconds) == pytest.approx([0.024, 0.032, 0.036])
    results = cb.load_results(folder / "out")
    assert list(results.to_frame(per="coflow", short=2, narrow=0)["class"][:3]) == ["LW", "LW", "SW"]
    assert cb.plot_cct(results).get_xlabel() == "CCT (seconds)"
    with pytest.raises(cb.InputError, match="per is"):
        results.to_frame(per="flow")


@pytest.mark.parametrize(
    ("column", "options", "milliseconds"),
    [
        ("release", {}, None),
        ("release", {"round_ms": 5}, 5),
        ("arrival_s", {"round_ms": "0.5"}, 500),
        ("release_us", {}, "1/1000"),
    ],
)
def test_the_length_of_a_round_is_known_only_if_the_input_says_it(tmp_path, column, options, milliseconds, recwarn):
    (tmp_path / "a.csv").write_text(f"coflow,src,dst,size,{column}\na,p,q,1,0\n")
    instance = cb.read(tmp_path / "a.csv", **options)
    assert instance.round_ms == (milliseconds and Fraction(milliseconds))
    assert instance.digest == cb.Instance(instance.coflows).digest


def test_the_classes_of_the_facebook_trace(traces, recwarn):
    instance = cb.read(traces / "FB2010-1Hr-150-0.txt")
    shapes = Shapes.of(instance, instance.round_ms)
    classes = list(shapes.classes(Limits()).values())
    assert [classes.count(name) for name in ("SN", "LN", "SW", "LW")] == [309, 90, 59, 68]
    assert shapes.round_seconds == 0.008


def test_speedups_against_numpy():
    random = np.random.default_rng(0)
    lengths, widths = random.integers(3, 8, 80), random.integers(49, 53, 80)
    own, other = random.integers(1, 99, (2, 80))
    ids, both = tuple(map(str, range(80))), np.arange(80) > 0  # the other algorithm leaves out the first coflow
    cells = {
        "own": AlgorithmResult("ok", cct=Distribution(dict(zip(ids, own.tolist(), strict=True)))),
        "other": AlgorithmResult("ok", cct=Distribution(dict(zip(ids[1:], other[1:].tolist(), strict=True)))),
    }
    results = [Result("x", algorithms=cells, shapes=Shapes(ids, lengths, widths, None))]
    short, narrow = lengths < 5, widths <= 50
    members = {"SN": short & narrow, "LN": ~short & narrow, "SW": short & ~narrow, "LW": ~short & ~narrow, "all": both}
    found = speedups(results, "own", "other", Limits())
    for name, chosen in members.items():
        a, b = own[chosen & both], other[chosen & both]
        expected = len(a), b.mean() / a.mean(), np.percentile(b, 95) / np.percentile(a, 95)
        assert (found[name].coflows, found[name].mean, found[name].p95) == pytest.approx(expected)
    _, counts, means, _ = speedup_table(results, "own", Limits())
    assert counts[-1] == "80" and means[-1] == f"{found['all'].mean:.2f}†"


# Figures


def test_an_algorithm_looks_the_same_in_every_figure():
    results = made_up()
    panels = [results.figure("coflows").axes[0], cb.plot_profile(results), *cb.plot_cct(results).figure.axes]
    looks = [
        {line.get_label(): (line.get_color(), line.get_marker(), line._unscaled_dash_pattern) for line in ax.lines}
        for ax in panels
    ]
    first, *others = ([each[name] for name in results[0].algorithms] for each in looks)
    assert others == [first] * 3 and all(len(set(map(str, kind))) == 4 for kind in zip(*first, strict=True))
    marks = [each for each in cb.plot_ratios(results).collections if len(each.get_offsets()) == 6]
    assert [to_hex(each.get_facecolor()[0]) for each in marks] == [colour for colour, *_ in first]


def test_a_cdf_never_pools_groups():
    results = made_up(["mine"])
    panels = cb.plot_cct(results).figure.axes
    assert [(ax.get_title(), set(ax.lines[0].get_xdata())) for ax in panels] == [
        ("coflows=10", {10, 50}),
        ("coflows=20", {20, 50}),
    ]
    assert [picture.name for picture in pictures.cdf_pictures(results)][:2] == ["cct-1-coflows_10", "cct-2-coflows_20"]
    with pytest.raises(cb.InputError, match="2 groups"):
        cb.plot_cct(results, style.blank(3, 2).add_subplot())


@pytest.mark.slow
def test_each_figure_is_legible_in_a_column():
    labels = {"mine": "a label of many words, which is much too long for one line of any legend"}
    results = Experiment(replace(result, labels=labels) for result in made_up(open_optima=True))
    drawn = [*pictures.curve_pictures(results.groups), *pictures.overviews(results), *pictures.cdf_pictures(results)]
    for picture in drawn:
        figure = picture.figure
        figure.draw_without_rendering()
        box = figure.get_tightbbox()
        assert figure.get_figwidth() == style.COLUMN and box.x0 >= 0 and box.x1 <= style.COLUMN, picture.name
        assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) >= 7, picture.name
        assert figure.axes[0].bbox.height / figure.dpi > 1, picture.name


# LaTeX


@pytest.mark.parametrize(("objective", "best"), [("completion", ["1.110", "1.210"]), ("on-time", ["1.200", "1.300"])])
def test_the_best_mean_is_bold(objective, best):
    results = Experiment(replace(result, objective=objective) for result in made_up())
    assert re.findall(r"textbf\{([\d.]+)", paper.mean_tables(results.groups)["coflows"]) == best


def test_a_mean_over_fewer_instances_is_not_bold():
    results = made_up()
    results[0].algorithms["sincronia"] = AlgorithmResult("timeout")
    assert re.findall(r"textbf\{([\d.]+)", paper.mean_tables(results.groups)["coflows"]) == ["1.140", "1.210"]


def test_the_integrality_gap_has_its_name_unless_it_is_left_out(folder):
    assert "integrality" in paper.instance_tables(made_up()) + paper.mean_tables(made_up().groups)["coflows"]
    assert not re.search("gap|LP", gap(folder, "--format", "latex").out)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_tables_compile_and_fit_a_column(folder, tmp_path):
    labelled = Experiment(replace(result, labels={"mine": "CAB (α = 2)"}) for result in made_up())
    of_four = [paper.mean_tables(each.groups)["coflows"] for each in (labelled, made_up(open_optima=True))]
    assert [table.count(r"\toprule") for table in of_four] == [1, 1]

    random, letters = Random(0), [chr(code) for code in (*range(32, 127), *range(161, 384), *range(913, 970))]
    words = ["".join(random.choices(letters[: random.choice([95, None])], k=random.randint(1, 20))) for _ in range(120)]
    tables = [*of_four, gap(folder, "--format", "latex").out]
    tables += [as_latex([words[n : n + 6], words[n + 6 : n + 12]]) for n in range(0, 120, 12)]
    body = "\n\n".join([*tables, *(latex_text(c) for c in [*letters, *"≤≥×−²₁√∞→…“”名"])])
    (tmp_path / "t.tex").write_text(
        rf"\documentclass[twocolumn]{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "t.tex"]
    process = subprocess.run(command, cwd=tmp_path, capture_output=True, input=b"")
    assert process.returncode == 0 and rb"Overfull \hbox" not in process.stdout, process.stdout[-1500:]


# The focus


def test_the_page_opens_with_the_users_own_algorithm(folder, page, tmp_path):
    text = page()
    assert "On average, the cost of given is 140.0% above the optimum." in text
    assert text.index('id="answer"') < text.index('id="worst"') < text.index('id="instances"')
    # Its CCTs are 6, 8 and 9, and those of sebf 9, 3 and 1.
    assert "mean & 0.24 & 1.50 & - & - & 0.57" in (tmp_path / "page/tables/speedups.tex").read_text()
    assert "is optimal." in page("--focus", "sebf")
    assert "are of sebf, given, fifo" in run_cli("report", "out", "--focus", "nobody", cwd=folder, code=2).err


def test_the_worst_instances_are_the_focuss_own():
    def result(name, optimum, cost):
        ratio = point(Fraction(cost, optimum)) if optimum else INFINITE
        own = AlgorithmResult("ok", cost=Fraction(cost), ratio=ratio, worst_ratio=ratio)
        bad = AlgorithmResult("ok", cost=Fraction(99), ratio=point(9), worst_ratio=point(9))
        return Result(name, opt=Quantity(Fraction(optimum), Fraction(optimum)), algorithms={"bad": bad, "own": own})

    results = [result("a", 10, 10), result("b", 10, 12), result("c", 0, 1), result("d", 10, 15)]
    worst = focus.worst_table(results, "own", focus.worst_first(results, "own"))
    assert [row[:2] for row in worst[1:]] == [["c", "inf"], ["d", "1.500"], ["b", "1.200"]]
    assert focus.answer(results, "own")[0].startswith(
        "On average over 3 of 4 instances, the cost of own is 23.3% above"
    )


@pytest.mark.slow
def test_a_report_where_every_run_timed_out(folder, tmp_path):
    [entry] = read_entries(folder / "out")
    cells = dict.fromkeys(entry.result.algorithms, AlgorithmResult("timeout", "it took too long"))
    results = [replace(entry.result, algorithms=cells, size={"coflows": 3, "flows": n}) for n in (3, 300)]
    text = write_report([replace(entry, result=result) for result in results], tmp_path).read_text("utf-8")
    assert "given has no ratio to the optimum" in text and "it took too long" in text
    assert not cb.plot_cct(results).lines


# Why it loses


def test_solve_lists_the_coflows_that_cost_the_most(folder):
    printed = run_cli("solve", "one.csv", "-a", "exact", "-a", "mine.py:given", "--plot", "why.svg", cwd=folder).out
    assert [line.split() for line in printed.splitlines()[-2:]] == [
        ["c", "2", "9", "1", "16"],
        ["b", "3", "8", "3", "15"],
    ]
    assert all(
        text in (folder / "why.svg").read_text() for text in ("optimum: cost 20", "given: cost 48", "b: weight 3")
    )


@pytest.mark.parametrize("name", ["completion", "cct", "on-time", "tardiness"])
def test_the_losses_of_a_sum_add_up_to_the_difference(name):
    objective, differences = objective_named(name), set()
    for seed in range(5):
        instance = cb.generate("sparse", coflows=5, ports=2, load=2, slack=(1, 3), seed=seed)
        one, other = cb.first_fit(instance), cb.first_fit(instance, instance.ids[::-1])
        differences.add(difference := objective.badness(objective.of(one) - objective.of(other)))
        assert sum(objective.losses(one, other)) == difference
    assert len(differences) > 2


def test_schedules_share_a_time_axis_and_only_an_optimal_one_is_called_so():
    instance = cb.Instance([cb.Coflow("a", [("p", "q", 2)])])
    soon, late = (cb.Schedule(instance, [("a", "p", "q", start, 2)]) for start in (1, 9))
    objective = objective_named("completion")
    [(left, right)] = {ax.get_xlim() for ax in compared_schedules([("late", late), ("soon", soon)], objective).axes}
    assert left < 0 and right > 10
    assert [better_title(each, objective, point(2)) for each in (soon, late)] == ["optimum", "best found"]


def test_search_prints_a_command_that_shows_why(cli):
    options = ("-a", "fifo", "--objective", "cct", "--releases", "--steps", 5, "--out", "find.csv")
    command = cli("search", "--maximize", "ratio", *options).out.splitlines()[-1]
    assert command == "coflowbench solve find.csv -a exact -a fifo --objective cct --plot why.png"


def test_a_report_on_records_says_where_its_optima_are_from(cli, tmp_path):
    cli("gap", "suite:small/s20", "-a", "fifo", "--no-lp", "--out", "saved")
    cli("report", "saved")
    assert "All optima are exact. All come from" in (tmp_path / "saved" / "tables" / "ratios.tex").read_text()
    assert "coflowbench solve suite:small/s20.csv -a exact" in (tmp_path / "saved" / "report.html").read_text()
