"""Write the tables and the figure of docs/ranking.md.

    python -m benchmarks.ranking [RUN...]

The output of each run of `gap` is kept in build/ranking/, and is rated again by the present records. Delete a file
there to measure it again. With the names of some runs, it only measures those.
"""

import json
import random
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from statistics import fmean

from benchmarks.make_records import width
from coflowbench.formats.files.access import write_atomically
from coflowbench.formats.suites.recorded_bounds import shipped_bounds
from coflowbench.results.cells import Quantity
from coflowbench.results.figures import style
from coflowbench.results.ranking import by_coflows, mean_and_worst, ranked, ranking_table
from coflowbench.results.ratios import with_ratios
from coflowbench.results.recorded import recorded_optimum
from coflowbench.results.records import INTEGRALITY_GAP, Result, mean_seconds
from coflowbench.results.summary import spread
from coflowbench.results.tables import as_markdown
from coflowbench.results.text import gap_text, ratio_text, seconds_text

ROOT = Path(__file__).parent.parent
PAGE, FIGURE, KEPT = ROOT / "docs" / "ranking.md", ROOT / "docs" / "images" / "ranking.png", ROOT / "build" / "ranking"
SAMPLE = sorted(random.Random(0).sample(range(1, 101), 5))
"""The numbers of the instances, in each of CoflowLib's archives, on which the slow algorithms run."""
PAPERS_FACTOR = 4


def _each(names):
    return [word for name in names.split() for word in ("-a", name)]


def _sample(archives):
    return [f"suite:coflowlib/{archives}/*_in{number:03}" for number in SAMPLE]


QUICK = _each("sincronia ahmadi qiu-stein-zhong sebf scf ncf lcf fifo online-sebf online-sincronia aalo")
WITH_RATES = _each("sincronia online-sincronia stretch varys fair proportional-fairness blindflow")
ALL = ["-a", "all", "--lp-tolerance", "0.001", "--algorithm-time-limit", "15"]
RUNS = {
    "coflowlib": ["suite:coflowlib", *QUICK],
    "sample": [*_sample("*"), *ALL],
    "rates": [*_sample("*_c[12]0"), "--rates", *WITH_RATES, "--opt-tolerance", "0.005", "--time-limit", "10"],
    "on-time": ["suite:coflowlib", "--objective", "on-time", "--rates", *_each("edf cs-mha dcoflow wdcoflow varys")],
    "cct": ["suite:facebook", "--objective", "cct", *ALL, "--time-limit", "30"],
    "offline": ["suite:facebook", "--offline", *ALL, "--time-limit", "30"],
    **{name: [f"suite:{name}", *ALL] for name in ("small", "medium", "hard")},
}
"""The arguments of `gap`. Each also has --no-lp, since the LP's values are taken from the records."""


def results_of(run):
    file = KEPT / f"{run}.json"
    if not file.exists():
        command = [sys.executable, "-m", "coflowbench", "gap", *RUNS[run], "--no-lp", "--format", "json"]
        finished = subprocess.run(command, stdout=subprocess.PIPE, check=False)
        write_atomically(file.with_suffix(".failed") if finished.returncode else file, finished.stdout)
        finished.check_returncode()
    return [_by_present_record(Result.from_json(each)) for each in json.loads(file.read_text())["instances"]]


def _by_present_record(result):
    """The record may have been narrowed since the algorithms ran."""
    if not result.opt.recorded:
        return result
    objective, bounds = result.variant.objective, shipped_bounds(result.digest, result.problem)
    opt = recorded_optimum(objective, bounds.opt, objective.ends(result.opt)[1])
    return with_ratios(replace(result, opt=opt, lp=Quantity(bounds.lp.lower, bounds.lp.upper, recorded=True)))


def _gaps(results):
    found = spread([(result.name, result.gap) for result in results])
    return gap_text(found.mean), gap_text(found.worst)


def gap_table(results):
    columns = by_coflows(results)
    means, worst = zip(*map(_gaps, columns.values()), strict=True)
    return [[INTEGRALITY_GAP, *columns], ["mean", *means], ["worst", *worst]]


def side_by_side(runs):
    """A row for each algorithm, in the order of the last run, and the integrality gap. One instance has no mean."""
    names = dict.fromkeys(name for results in reversed(runs.values()) for name in ranked(results))
    table = [["algorithm"], *([name] for name in names), [INTEGRALITY_GAP]]
    for title, results in runs.items():
        titles = [f"{title}: mean", "worst"] if len(results) > 1 else [title]
        seconds = mean_seconds(results)
        table[0] += [*titles, "seconds"]
        for row, name in zip(table[1:-1], names, strict=True):
            row += [*mean_and_worst(results, name)[: len(titles)], seconds_text(seconds.get(name))]
        table[-1] += [*_gaps(results)[: len(titles)], ""]
    return [row for row in table if any(row[1:])]


def record_table(sets):
    """Of the records as they ship, without what an algorithm may have added."""
    table = [["instances", "count", "exact", "mean width", "largest width", "LP: mean width"]]
    for title, results in sets.items():
        records = [shipped_bounds(result.digest, result.problem) for result in results]
        widths = [width(bounds.opt) for bounds in records]
        lp = f"{fmean(width(bounds.lp) for bounds in records):.2%}" if results[0].variant.has_lp else ""
        counts = f"{len(widths):,}", f"{widths.count(0):,}"
        table.append([title, *counts, f"{fmean(widths):.2%}", f"{max(widths):.2%}", lp])
    return table


def factor_table(everything, sample):
    """What the paper bounds by its factor."""
    cells = [(result.name, result.algorithms["fukunaga"]) for result in sample]
    rows = {
        "optimum / LP": [(result.name, result.gap) for result in everything],
        "Algorithm 1 / LP": [(name, cell.lp_ratio) for name, cell in cells],
        "Algorithm 1 / optimum": [(name, cell.ratio) for name, cell in cells],
    }
    table = [["ratio", "instances", "proved bound", "mean", "worst"]]
    for title, values in rows.items():
        found = spread(values)
        table.append([title, f"{found.count:,}", str(PAPERS_FACTOR), ratio_text(found.mean), ratio_text(found.worst)])
    return table


def figure(sample):
    """A line for each algorithm, with a dot for each instance. An interval is drawn at its upper end."""
    rows = {name: [result.algorithms[name].ratio for result in sample] for name in ranked(sample)}
    rows[INTEGRALITY_GAP] = [result.gap for result in sample]
    drawn = style.blank(style.PAGE, 0.19 * len(rows) + 0.7)
    ax = style.axes_or_new(drawn.add_subplot(), 0, 0)
    for line, (name, ratios) in enumerate(rows.items()):
        ends = [float(ratio.upper) for ratio in ratios if ratio.upper is not None]
        colour = style.OPEN if name == INTEGRALITY_GAP else style.PROVED
        (dots,) = ax.plot(ends, [line] * len(ends), "o", color=colour, alpha=0.3, markersize=4, markeredgewidth=0)
        (mean,) = ax.plot(fmean(ends), line, "|", color="black", markersize=10, markeredgewidth=1.5)
        if line == 0:
            dots.set_label("one instance")
            mean.set_label("mean")
            keys = [dots, mean]
    keys.append(ax.axvline(PAPERS_FACTOR, color=style.BOUND, linestyle="--", linewidth=1, label="the paper's factor"))
    style.fit_ratios(ax, [ratio for ratios in rows.values() for ratio in ratios])
    ax.set_yticks(range(len(rows)), rows)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    style.name_axes(ax, "cost / optimum, and for the integrality gap optimum / LP")
    style.add_key(drawn, keys)
    return drawn


def tables(runs):
    """By the names that mark their places on the page."""
    library, traces = runs["coflowlib"], {"--objective cct": runs["cct"], "--offline": runs["offline"]}
    own = {name: runs[name] for name in ("small", "medium", "hard")}
    sets = {f"CoflowLib, {title}": members for title, members in by_coflows(library).items()}
    sets |= {"CoflowLib, on time": runs["on-time"]} | own
    for title, (result,) in traces.items():
        with_rates = replace(result, problem=replace(result.problem, rates=True))
        sets |= {f"the trace, {title}": [result], f"the trace, {title} --rates": [with_rates]}
    return {
        **{name: ranking_table(runs[name]) for name in ("coflowlib", "sample", "rates", "on-time")},
        "gaps": gap_table(library),
        "factor": factor_table(library, runs["sample"]),
        "trace": side_by_side(traces),
        "own": side_by_side(own),
        "records": record_table(sets),
    }


def write_page(runs):
    """Each table replaces the one that follows its mark, such as `<!-- table: gaps -->`."""
    page = PAGE.read_text(encoding="utf-8")
    for name, table in tables(runs).items():
        left = (0, 1) if table[0][1] == "ratio" else (0,)
        mark = f"<!-- table: {name} -->\n\n"
        before, after = page.split(mark)
        page = before + mark + as_markdown(table, left) + "\n" + re.sub(r"\A(\|.*\n)*\n*", "", after)
    write_atomically(PAGE, page)
    write_atomically(FIGURE, style.image_bytes(figure(runs["sample"]), "png", style.SCREEN_DPI))


if __name__ == "__main__":
    if set(sys.argv[1:]) - set(RUNS):
        sys.exit(f"{__doc__}\nThe runs are {', '.join(RUNS)}.")
    measured = {run: results_of(run) for run in sys.argv[1:] or RUNS}
    if not sys.argv[1:]:
        write_page(measured)
