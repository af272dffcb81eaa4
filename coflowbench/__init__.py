"""True integrality gaps and approximation ratios for coflow scheduling.

Only the names in `__all__` are public. Each is imported at its first use, so that the command line
starts quickly and `verify` loads no solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from coflowbench.algorithms.declaration import algorithm, online, program
    from coflowbench.commands.claims.command import claims
    from coflowbench.commands.experiment.command import experiment
    from coflowbench.commands.export import export_model
    from coflowbench.commands.gap.command import gap
    from coflowbench.commands.hypergraph import check_hypergraph, plot_hypergraph
    from coflowbench.commands.regress.command import assert_no_regression
    from coflowbench.commands.report import load_results
    from coflowbench.commands.search.command import search
    from coflowbench.commands.solve import solve
    from coflowbench.commands.verify import verify
    from coflowbench.core.errors import InputError
    from coflowbench.core.first_fit import first_fit
    from coflowbench.core.generators import generate
    from coflowbench.core.instance import Coflow, Flow, Instance
    from coflowbench.core.schedule import InvalidSchedule, Schedule
    from coflowbench.core.switch_schedule import SwitchSchedule
    from coflowbench.formats.frames import from_frame, from_matrices
    from coflowbench.formats.reading import read
    from coflowbench.formats.writing import write
    from coflowbench.problems.costs.objective import objective
    from coflowbench.results.figures.cdf import plot_cct
    from coflowbench.results.figures.gantt import plot_schedule
    from coflowbench.results.figures.plots import plot_gaps, plot_profile, plot_ratios
    from coflowbench.results.records import Result

__all__ = [
    "Coflow",
    "Flow",
    "InputError",
    "Instance",
    "InvalidSchedule",
    "Result",
    "Schedule",
    "SwitchSchedule",
    "algorithm",
    "assert_no_regression",
    "check_hypergraph",
    "claims",
    "experiment",
    "export_model",
    "first_fit",
    "from_frame",
    "from_matrices",
    "gap",
    "generate",
    "load_results",
    "objective",
    "online",
    "plot_cct",
    "plot_gaps",
    "plot_hypergraph",
    "plot_profile",
    "plot_ratios",
    "plot_schedule",
    "program",
    "read",
    "search",
    "solve",
    "verify",
    "write",
]

_HOMES = {
    "core.first_fit": "first_fit",
    "algorithms.declaration": "algorithm online program",
    "commands.claims.command": "claims",
    "commands.experiment.command": "experiment",
    "commands.export": "export_model",
    "commands.gap.command": "gap",
    "commands.hypergraph": "check_hypergraph plot_hypergraph",
    "commands.regress.command": "assert_no_regression",
    "commands.report": "load_results",
    "commands.search.command": "search",
    "commands.solve": "solve",
    "commands.verify": "verify",
    "formats.frames": "from_frame from_matrices",
    "formats.reading": "read",
    "formats.writing": "write",
    "core.generators": "generate",
    "core.errors": "InputError",
    "core.instance": "Coflow Flow Instance",
    "results.figures.cdf": "plot_cct",
    "results.figures.gantt": "plot_schedule",
    "results.figures.plots": "plot_gaps plot_profile plot_ratios",
    "core.schedule": "InvalidSchedule Schedule",
    "core.switch_schedule": "SwitchSchedule",
    "problems.costs.objective": "objective",
    "results.records": "Result",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names.split():
                return globals().setdefault(name, getattr(import_module(f"{__name__}.{module}"), name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
