from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from coflowbench.cli import options as o
from coflowbench.cli.output import notice
from coflowbench.core.defaults import MOST_INSTANCES


def generate(
    family: Annotated[
        str,
        Argument(
            metavar="[FAMILY]",
            help="Random: uniform, sparse, dense, mapreduce, open-shop, coflowsim, dcoflow or sample. "
            "Tight: parallel, triangle, first-fit-trap, tie-trap or release-trap.",
        ),
    ] = "uniform",
    out: Annotated[
        Path | None,
        Option(metavar="FILE|DIR", help="A .csv, .json or .xlsx file, or a folder. Default: print CSV."),
    ] = None,
    count: Annotated[
        int,
        Option(min=1, max=MOST_INSTANCES, metavar="N", help="The number of instances. Their seeds start at --seed."),
    ] = 1,
    coflows: Annotated[int, Option(min=1, metavar="N", help="The number of coflows in each.")] = 5,
    ports: Annotated[int, Option(min=1, metavar="N", help="The number of inputs, and of outputs.")] = 4,
    max_size: Annotated[
        int, Option(min=1, metavar="N", help="The largest flow. For a tight family, its only parameter.")
    ] = 5,
    max_weight: Annotated[int, Option(min=1, metavar="N", help="The largest weight.")] = 10,
    max_release: Annotated[int, Option(min=0, metavar="N", help="The latest release time.")] = 0,
    load: Annotated[
        float | None, Option(metavar="X", help="Poisson arrivals that bring this share of the ports' capacity.")
    ] = None,
    slack: Annotated[
        str | None,
        Option(metavar="A,B", help="Give each coflow a deadline: A to B times its time alone after its release."),
    ] = None,
    unit: Annotated[
        str | None,
        Option(metavar="SIZE", help="Sizes of coflowsim, sample and dcoflow round up to this. Default: 1, 1 and 0.1."),
    ] = None,
    trace: Annotated[
        Path | None, Option(metavar="FILE", help="The instance that the family sample draws from.", readable=False)
    ] = None,
    seed: o.Seed = 0,
) -> None:
    """Make random instances, or ones on which a bound is tight.

    \b
    Example:
      coflowbench generate mapreduce --count 10 --coflows 8 --max-release 20 --out instances
    """
    from coflowbench.core import generators
    from coflowbench.core.tight_families import TIGHT_FAMILIES
    from coflowbench.formats.reading import read_trace
    from coflowbench.formats.writing import instance_content, names_a_file, write_instance

    folder = out if out and not names_a_file(out) else None
    if count > 1 and not folder:
        raise BadParameter("several instances need a folder as --out", param_hint="--count")
    drawn_from = read_trace(trace, notice) if trace else None
    for n in range(count):
        size = max_size + n if family in TIGHT_FAMILIES else max_size  # these have no randomness
        instance = generators.generate(
            family,
            coflows=coflows,
            ports=ports,
            max_size=size,
            max_weight=max_weight,
            max_release=max_release,
            seed=seed + n,
            slack=slack,
            load=load,
            unit=unit,
            trace=drawn_from,
        )
        if out:
            suffix = ".csv" if instance.bipartite else ".json"  # only JSON records a general graph
            write_instance(instance, folder / f"{instance.name}{suffix}" if folder else out, None, notice)
        else:
            print(instance_content(instance, "csv", notice), end="")
    if out:
        notice(f"Wrote {count} {'instance' if count == 1 else 'instances'} to {out}")
