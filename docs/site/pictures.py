"""Draws the pictures of docs/concepts.md. `make pictures` runs it."""

from pathlib import Path

from matplotlib.figure import Figure

import coflowbench as cb
from coflowbench.results.figures.style import colour

ROOT = Path(__file__).parents[2]
PLACES = {"a": (0, 1), "b": (0, 0), "x": (1, 1), "y": (1, 0)}
BEND = 0.22
"""How far apart the arrows of one flow's units are drawn."""


def draw_coflow(ax, coflow, shade):
    for flow in coflow.flows:
        for unit in range(flow.size):
            bend = BEND * (unit - (flow.size - 1) / 2)
            style = {"arrowstyle": "-|>", "color": shade, "linewidth": 2, "connectionstyle": f"arc3,rad={bend}"}
            ax.annotate("", PLACES[flow.dst], PLACES[flow.src], arrowprops=style | {"shrinkA": 12, "shrinkB": 12})
    for port, place in PLACES.items():
        ax.text(*place, port, ha="center", va="center", bbox={"boxstyle": "circle,pad=0.4", "facecolor": "white"})
    for x, side in enumerate(("inputs", "outputs")):
        ax.text(x, -0.42, side, ha="center", color="dimgrey")
    ax.set(xlim=(-0.4, 1.4), ylim=(-0.5, 1.25), title=f"coflow {coflow.id}, weight {coflow.weight}")
    ax.set_axis_off()


def instance_figure(instance):
    figure = Figure(figsize=(7.5, 2.2), layout="constrained")
    for n, (ax, coflow) in enumerate(zip(figure.subplots(1, 3), instance.coflows, strict=True)):
        draw_coflow(ax, coflow, colour(n))
    return figure


def schedule_figure(schedule):
    figure = Figure(figsize=(7.5, 2.6), layout="constrained")
    cb.plot_schedule(schedule, figure.subplots())
    return figure


if __name__ == "__main__":
    instance = cb.read(ROOT / "examples" / "three-coflows.csv")
    figures = {
        "instance": instance_figure(instance),
        "optimum": schedule_figure(cb.first_fit(instance, ["1", "3", "2"])),
        "algorithm-1": schedule_figure(cb.first_fit(instance, ["1", "2", "3"])),
        "hypergraph": cb.plot_hypergraph(instance, [1, 4, 4], copies=1).figure,
    }
    for name, figure in figures.items():
        figure.savefig(ROOT / "docs" / "images" / f"{name}.png", dpi=110)
