"""The figures of the report. Each is one column of a paper wide, which also suits a phone."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from matplotlib.figure import Figure

from coflowbench.core.instance import Instance
from coflowbench.core.names import slug
from coflowbench.core.schedule import AnySchedule
from coflowbench.problems.catalogue import missing_function
from coflowbench.results.cells import cost_of_worst_run
from coflowbench.results.figures import plots
from coflowbench.results.figures.cdf import cdf_keys, draw_cdf
from coflowbench.results.figures.comparison import compared_schedules
from coflowbench.results.figures.curves import gap_curves, ratio_curves
from coflowbench.results.figures.style import (
    COLUMN,
    MOST_STACKED,
    PANEL_HEIGHT,
    blank,
    fit_height,
    looks_of,
    panel_figure,
)
from coflowbench.results.groups import Group, series_along, varied
from coflowbench.results.losses import better_title, loss_table
from coflowbench.results.records import Result, algorithm_labels, any_has_lp, by_parameters, labels
from coflowbench.results.tables import Rows
from coflowbench.results.text import parameters_text, ratio_text

T = TypeVar("T")
WORST_SHOWN = 3
"""How many instances get Gantt charts."""
MOST_FOLDERS = 32
"""Of the folders, those with the most instances get a panel. Each takes a tenth of a second."""
MOST_CDFS = {"cct": 9, "slowdown": 3}
"""Of an experiment's groups, so many get a CDF, evenly spread from the first to the last."""
BY_SIZE = (
    "A line joins the means of classes of size. Open ratios are hollow at their lower end, and widen it to a band."
)
PLOTS = {
    "ratios": ("Ratios and guarantees", "One mark an instance, in rising order.", plots.plot_ratios),
    "profile": ("Performance profile", "An instance without a schedule is within no factor.", plots.plot_profile),
    "sizes": ("Ratios against size", BY_SIZE, plots.plot_sizes),
    "gaps": ("Integrality gaps", "One mark an instance, in order of gap.", plots.plot_gaps),
}
"""By the name of its file, each one's title, caption and function."""


class Saved(Protocol):
    """A result whose instance and schedules can be read on demand, if its files are whole."""

    @property
    def result(self) -> Result: ...

    @property
    def is_whole(self) -> bool: ...

    def instance(self) -> Instance: ...

    def schedules(self, instance: Instance) -> Callable[[str | None], AnySchedule]: ...


class Picture(NamedTuple):
    name: str  # of its file
    title: str
    caption: str
    figure: Figure
    table: Rows = ()  # it stands under the figure


def overviews(results: Sequence[Result]) -> Iterator[Picture]:
    for name, (title, caption, draw) in PLOTS.items():
        if name != "gaps" or any_has_lp(results):
            figure = blank(COLUMN, PANEL_HEIGHT)
            height = plots.ratios_height(results) if name == "ratios" else PANEL_HEIGHT
            fit_height(draw(results, figure.add_subplot()), height)
            yield Picture(name, title, caption, figure)


def file_ending(parameters: Sequence[tuple[str, object]], number: int) -> str:
    """What tells the file of an experiment's group from those of the others."""
    return f"-{number + 1}-{slug(parameters_text(parameters))}" if parameters else ""


def cdf_pictures(results: Sequence[Result]) -> Iterator[Picture]:
    """For each group by itself. Without an experiment, all results are one group."""
    groups, looks = list(by_parameters(results).items()), looks_of(results)
    for what, title in (("cct", "Coflow completion times"), ("slowdown", "Slowdowns")):
        for n in np.linspace(0, len(groups) - 1, min(len(groups), MOST_CDFS[what])).round().astype(int).tolist():
            parameters, members = groups[n]
            if keys := cdf_keys(members, looks):
                figure = panel_figure(1, keys)
                draw_cdf(figure.axes[0], what, members, looks)
                yield Picture(what + file_ending(parameters, n), title, parameters_text(parameters), figure)


def _in_columns(name: str, panels: Mapping[T, Sequence[object]]) -> Iterator[tuple[str, list[T]]]:
    """As many panels as fit into a column at a time, with the name of their file."""
    keys = list(panels)
    for n, start in enumerate(range(0, len(keys), MOST_STACKED), 1):
        yield name if n == 1 else f"{name}-{n}", keys[start : start + MOST_STACKED]


def curve_pictures(groups: Sequence[Group]) -> Iterator[Picture]:
    """For each parameter of an experiment, the algorithms' mean ratios, and the mean gaps if there are any."""
    looks = looks_of([result for group in groups for result in group.results])
    for parameter in varied(groups):
        series = series_along(parameter, groups)
        for name, keys in _in_columns(f"ratio-by-{parameter}", series) if looks else ():
            figure = ratio_curves(parameter, {key: series[key] for key in keys}, looks)
            yield Picture(name, f"Mean ratio against {parameter}", "", figure)
        for name, keys in _in_columns(f"gap-by-{parameter}", series) if any(group.gaps for group in groups) else ():
            figure = gap_curves(parameter, {key: series[key] for key in keys})
            yield Picture(name, f"Mean integrality gap against {parameter}", "", figure)


def folder_pictures(folders: Mapping[str, Sequence[Result]]) -> Iterator[Picture]:
    if len(folders) < 2:
        return
    everything = [result for results in folders.values() for result in results]
    largest = sorted(folders, key=lambda folder: -len(folders[folder]))[:MOST_FOLDERS]
    shown = {folder: results for folder, results in folders.items() if folder in largest}
    caption = f"Only the {MOST_FOLDERS} largest folders are drawn." if len(shown) < len(folders) else ""
    for name, keys in _in_columns("folders", shown):
        figure = plots.sizes_by_folder({key: shown[key] for key in keys}, everything)
        yield Picture(name, "Ratios against size, by folder", caption, figure)


def worst_cases(entries: Sequence[Saved], focus: str) -> Iterator[Picture]:
    """For the first of these that have schedules, the focus's above the best one, and the coflows that cost most."""
    drawable = [entry for entry in entries if entry.is_whole and not entry.result.algorithms[focus].completions_only]
    for rank, entry in enumerate(drawable[:WORST_SHOWN], 1):
        result, label = entry.result, algorithm_labels([entry.result])[focus]
        objective, schedule_of = result.variant.objective, entry.schedules(entry.instance())
        own, best = schedule_of(focus), schedule_of(None)
        caption, shown, table = f"Ratio {ratio_text(result.algorithms[focus].worst_ratio)}.", [(label, own)], []
        values = []
        if missing_function(result.objective):  # so the saved values must do, and they do not say who costs most
            values = [cost_of_worst_run(result.algorithms[focus]), objective.ends(result.opt)[1]]
            shown.append(("optimum" if result.opt.proved else "best found", best))
        elif objective.is_better(objective.of(best), objective.of(own)):  # the optimum may be known without a schedule
            title = better_title(best, objective, result.opt)
            shown.append((title, best))
            table = loss_table(own, best, objective, title)
        if result.opt.recorded and objective.safe_value(best) != objective.ends(result.opt)[1]:
            caption += (
                " Its record holds no schedule, so the optimum is not drawn. For that, run"
                f" coflowbench solve {result.path} -a exact with your algorithm and --plot."
            )
        figure = compared_schedules(shown, objective, values)
        yield Picture(f"worst-{rank}-{slug(result.name)}", f"{label} on {labels([result])[0]}", caption, figure, table)
