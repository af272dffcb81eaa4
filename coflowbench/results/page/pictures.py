"""The figures of the report, sized so that they fill the rows of the page."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple, Protocol

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coflowbench.core.instance import Instance
from coflowbench.core.names import slug
from coflowbench.core.schedule import AnySchedule
from coflowbench.results.figures.curves import gap_curves, ratio_curves
from coflowbench.results.figures.gantt import gantt_size, plot_schedule
from coflowbench.results.figures.plots import (
    plot_cdf,
    plot_gaps,
    plot_profile,
    plot_ratios,
    plot_sizes,
    ratios_size,
    sizes_by_folder,
)
from coflowbench.results.figures.style import DPI, HALF, HEIGHT, PRINT_DPI, WIDE, blank, label
from coflowbench.results.groups import Group, series_along, varied
from coflowbench.results.records import Result, any_has_lp, labels
from coflowbench.results.summary import pooled
from coflowbench.results.text import ratio_text

WORST_SHOWN = 3
"""How many instances get Gantt charts."""
MOST_PANELS = 32
"""Of the folders, those with the most instances get a panel. Each takes a tenth of a second."""
MOST_CURVE_PANELS = 12
"""That many fill a page of a paper. More go to a further figure."""
TALL = 5
"""Inches from which the figure of ratios gets a row to itself."""
BY_SIZE = (
    "A line joins the means of classes of size. Open ratios are hollow at their lower end, and widen it to a band."
)


class Saved(Protocol):
    """A result whose instance and schedules can be read on demand, if its files are whole."""

    @property
    def result(self) -> Result: ...

    @property
    def is_whole(self) -> bool: ...

    def instance(self) -> Instance: ...

    def schedules(self, instance: Instance) -> Callable[[str | None], AnySchedule]: ...


class Picture(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure
    dpi: int = DPI

    @property
    def wide(self) -> bool:
        return bool(self.figure.get_figwidth() > HALF)


class _Plot(NamedTuple):
    title: str
    caption: str
    draw: Callable[[Sequence[Result], Axes], Axes]


PLOTS = {
    "ratios": _Plot("Ratios and guarantees", "One mark an instance, in rising order.", plot_ratios),
    "sizes": _Plot("Ratios against size", BY_SIZE, plot_sizes),
    "profile": _Plot("Performance profile", "An instance without a schedule is within no factor.", plot_profile),
    "gaps": _Plot("Integrality gaps", "One mark an instance, in order of gap.", plot_gaps),
    "cct": _Plot("Coflow completion times", "The coflows of the table above.", partial(plot_cdf, "cct")),
    "slowdown": _Plot("Slowdowns", "The same coflows.", partial(plot_cdf, "slowdown")),
}


def overviews(results: Sequence[Result]) -> Iterator[Picture]:
    """The first few take a whole row each, so that the rest come in pairs."""
    missing = set() if any_has_lp(results) else {"gaps"}
    missing |= set() if pooled(results, "cct") else {"cct", "slowdown"}
    names, ratios_height = [name for name in PLOTS if name not in missing], max(HEIGHT, ratios_size(results)[1])
    n_wide = len(names) % 2 or (2 if ratios_height > TALL else 0)
    for n, name in enumerate(names):
        title, caption, draw = PLOTS[name]
        figure = blank(WIDE if n < n_wide else HALF, ratios_height if name == "ratios" and n_wide else HEIGHT)
        draw(results, figure.add_subplot())
        yield Picture(name, title, caption, figure)


def curve_pictures(groups: Sequence[Group]) -> Iterator[Picture]:
    """For each parameter of an experiment, the algorithms' mean ratios, and the mean gaps if there are any."""
    kinds = [("ratio", "Mean ratio", ratio_curves)] if any(group.algorithms for group in groups) else []
    if any(group.gaps for group in groups):
        kinds.append(("gap", "Mean integrality gap", gap_curves))
    for parameter in varied(groups):
        series = list(series_along(parameter, groups).items())
        for kind, title, draw in kinds:
            for n, start in enumerate(range(0, len(series), MOST_CURVE_PANELS), 1):
                name = f"{kind}-by-{parameter}" if n == 1 else f"{kind}-by-{parameter}-{n}"
                figure = draw(parameter, dict(series[start : start + MOST_CURVE_PANELS]))
                yield Picture(name, f"{title} against {parameter}", f"figures/{name}.pdf", figure, PRINT_DPI)


def folder_pictures(groups: Mapping[str, Sequence[Result]]) -> Iterator[Picture]:
    if len(groups) > 1:
        largest = sorted(groups, key=lambda folder: -len(groups[folder]))[:MOST_PANELS]
        caption = f"{BY_SIZE} These are the {MOST_PANELS} largest folders." if len(groups) > MOST_PANELS else BY_SIZE
        figure = sizes_by_folder({folder: results for folder, results in groups.items() if folder in largest})
        yield Picture("folders", "Ratios against size, by folder", caption, figure)


def worst_cases(entries: Sequence[Saved]) -> Iterator[Picture]:
    """The instances with the worst ratios, each with the algorithm that has it. An open ratio counts at its best."""
    cases = []
    for entry in (entry for entry in entries if entry.is_whole):
        objective = entry.result.variant.objective
        ratios = [
            (objective.badness(surest), name)
            for name, cell in entry.result.algorithms.items()
            if (surest := getattr(cell.worst_ratio, objective.bound_end)) is not None and not cell.completions_only
        ]
        if ratios and max(ratios)[0] > objective.badness(Fraction(1)):
            cases.append((*max(ratios), entry))
    for rank, (_, name, entry) in enumerate(sorted(cases, key=lambda case: -case[0])[:WORST_SHOWN], 1):
        instance, result = entry.instance(), entry.result
        best, ratio = (
            "optimal" if result.opt.proved else "best found, not proved optimal",
            result.algorithms[name].worst_ratio,
        )
        schedules = list(map(entry.schedules(instance), (name, None)))
        figure = blank(WIDE, gantt_size(schedules[0], result.objective)[1])
        axes = figure.subplots(1, 2, sharey=True)
        for n, (ax, schedule, title) in enumerate(zip(axes, schedules, (label(name), best), strict=True)):
            plot_schedule(schedule, ax, legend=n == 1, objective=result.objective)
            ax.set_title(f"{title}: {ax.get_title().rpartition(': ')[2]}", fontsize=10)
        widest = max((ax.get_xlim() for ax in axes), key=lambda limits: limits[1])
        for ax in axes:
            ax.set_xlim(widest)
        yield Picture(
            f"worst-{rank}-{slug(result.name)}",
            f"{name} on {labels([result])[0]}",
            f"Ratio {ratio_text(ratio)}.",
            figure,
        )
