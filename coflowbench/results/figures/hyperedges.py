"""A small hypergraph with its matching and its violating set."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.formats.records.hypergraph_json import Hypergraph
from coflowbench.results.figures.style import BOUND, PROVED, axes_or_new, label

PLAIN, VIOLATING = "#d5d9e0", "#f1b5b1"
MAX_ROWS, MAX_EDGES = 80, 200
"""More cannot be told apart on one page."""


def hypergraph_size(subject: Instance | Hypergraph) -> tuple[float, float]:
    """Raises `InputError` if it is too large to draw."""
    rows = (
        subject.n_flows
        if isinstance(subject, Instance)
        else len({*subject.a_nodes, *(n for edge in subject.edges for n in edge)})
    )
    if rows > MAX_ROWS or (isinstance(subject, Hypergraph) and len(subject.edges) > MAX_EDGES):
        raise InputError(f"a plot shows at most {MAX_ROWS} flows or nodes, and {MAX_EDGES} listed hyperedges")
    return 8, 2 + 0.24 * rows


def draw_hypergraph(subject: Instance | Hypergraph, record: dict[str, Any], ax: Axes | None = None) -> Axes:
    """`record` is the outcome of the hypergraph study."""
    ax = axes_or_new(ax, *hypergraph_size(subject))
    condition, matching = record["aharoni_haxell"], record["perfect_matching"]
    witness = condition["witness"] if condition["holds"] is False else {}
    if isinstance(subject, Instance):
        _draw_windows(ax, subject, record, witness)
    else:
        _draw_edges(ax, subject, matching.get("largest") or [], witness.get("nodes", []))
    words = {True: "holds", False: "fails", None: "undecided"}[condition["holds"]]
    exists = {True: "a perfect matching exists", False: "no perfect matching", None: "matching undecided"}[
        matching["exists"]
    ]
    ax.set_title(f"{label(record['name'])}: Aharoni-Haxell {words}; {exists}", fontsize=10, pad=24)
    handles = [Patch(color=PLAIN, label="hyperedges")]
    if matching["exists"] or matching.get("largest"):
        handles.append(Patch(color=PROVED, label="perfect matching" if matching["exists"] else "largest matching"))
    if witness:
        handles.append(Patch(color=VIOLATING, label=f"violating X: |X| = {witness['size']}, ν = {witness['nu']}"))
    ax.legend(
        handles=handles,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
        fontsize=8,
        borderaxespad=0.2,
    )
    return ax


def _draw_windows(ax: Axes, instance: Instance, record: dict[str, Any], witness: dict[str, Any]) -> None:
    """A row for each flow's A-nodes. Its hyperedges are the rounds of its window."""
    violating = {(flow["coflow"], flow["src"], flow["dst"]) for flow in witness.get("flows", [])}
    rows: dict[tuple[str, str, str], int] = {}
    names, copies = [], record["copies"]
    for coflow, deadline in zip(instance.coflows, record["deadlines"] or [0] * instance.n_coflows, strict=True):
        for src, dst, size in coflow.flows:
            y = rows[coflow.id, src, dst] = len(rows)
            names.append(
                f"{label(coflow.id, 12)}: {label(src, 8)} → {label(dst, 8)}" + (f" ×{size}" if size > 1 else "")
            )
            # Each round from the release to the deadline is there `copies` times.
            width = max(0, copies * (deadline - coflow.release))
            ax.barh(
                y,
                width,
                0.8,
                copies * coflow.release + 0.5,
                color=VIOLATING if (coflow.id, src, dst) in violating else PLAIN,
            )
    # The matching is drawn as narrower bars within the windows.
    for run in record["perfect_matching"].get("runs", []):
        ax.barh(
            rows[run["coflow"], run["src"], run["dst"]],
            run["length"] - 0.1,
            0.45,
            run["start"] - 0.45,
            color=PROVED,
        )
    ax.set_yticks(range(len(names)), names, fontsize=8)
    ax.set(
        ylim=(max(1, len(names)) - 0.4, -0.6),
        xlabel=f"round, with {copies} {'copy' if copies == 1 else 'copies'} of each",
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_edges(ax: Axes, graph: Hypergraph, matching: list[Any], violating: list[str]) -> None:
    """A row for each node, and a column for each hyperedge."""
    nodes = {
        node: y for y, node in enumerate(dict.fromkeys([*graph.a_nodes, *(n for edge in graph.edges for n in edge)]))
    }
    for x, edge in enumerate(graph.edges, 1):
        ax.plot(
            [x] * len(edge),
            [nodes[node] for node in edge],
            "o-",
            color=PROVED if edge in map(tuple, matching) else "#a8aeb9",
            markersize=6,
        )
    for node in violating:
        ax.axhspan(nodes[node] - 0.45, nodes[node] + 0.45, color=VIOLATING, zorder=0, linewidth=0)
    ax.axhline(len(graph.a_nodes) - 0.5, color=BOUND if violating else PLAIN, linewidth=0.6)
    ax.set_yticks(range(len(nodes)), [label(node, 16) for node in nodes], fontsize=8)
    ax.set(
        ylim=(len(nodes) - 0.4, -0.6),
        xlim=(0.4, len(graph.edges) + 0.6),
        xlabel="hyperedge",
        ylabel="B-nodes, below the A-nodes",
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
