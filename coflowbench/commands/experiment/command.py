"""`experiment`: from one file to the figures of a paper."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from coflowbench.commands.experiment.design import design_of, read_design
from coflowbench.commands.experiment.running import Experiment, Run, pool_for
from coflowbench.commands.inputs import Where


def experiment(
    file: Where | Mapping[str, Any],
    out: Where | None = None,
    *,
    jobs: int | None = None,
    memory_limit: int | str | None = None,
    cluster: str | None = None,
    cluster_wait: float | None = None,
    progress: bool = True,
) -> Experiment:
    """Run an experiment: the mean ratios of algorithms against parameters that vary.

    This is the command `coflowbench experiment`. The keywords that are not listed here are those of `gap`, and take
    precedence over the file's.

    Args:
        file: A TOML file with the tables `[instances]` and `[run]`, or a dictionary with the same two keys. In a
            dictionary, an algorithm may be a function.
        out: A folder in which to save the results, figures and report. What it already holds is not computed again.
        progress: Show the progress on standard error.

    Returns:
        An `Experiment`: the list of all results, whose `groups` have the means. An instance that cannot be read gives a
        warning, and a result with the status "error".

    Raises:
        InputError: The file has a mistake. This is found before any work.
    """
    design = design_of(file) if isinstance(file, Mapping) else read_design(Path(file), warnings.warn)
    asked = {"jobs": jobs, "memory_limit": memory_limit, "cluster": cluster, "cluster_wait": cluster_wait}
    with pool_for(design, warnings.warn, **asked) as pool:
        run = Run(design, pool, None if out is None else Path(out), warnings.warn)
        run.run(show_progress=progress)
    results = run.results()
    run.write_report(results)
    return results
