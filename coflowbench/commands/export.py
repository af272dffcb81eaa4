"""Models as LP and MPS files."""

from __future__ import annotations

import tempfile
from os import PathLike
from pathlib import Path

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped
from coflowbench.core.objective import COMPLETION
from coflowbench.core.problem import Problem
from coflowbench.formats.files.access import is_standard_output, plain_suffix, write_atomically
from coflowbench.problems.catalogue import objective_given, variant_of
from coflowbench.solvers.models.catalogue import MODELS


def export_model(
    instance: Instance,
    path: str | PathLike[str],
    model: str = "time-indexed",
    *,
    objective: str = COMPLETION,
    rates: bool = False,
) -> None:
    """Write an instance's LP or integer program, for another solver.

    In the file, coflows, flows and ports are numbered from 0, in the instance's order.

    Args:
        instance: The instance.
        path: An .lp or .mps file.
        model: The LP "time-indexed", "cumulative", "ordering" or "parallel", or else "integer".
        objective: With "on-time", the model is the integer program for deadlines.
        rates: For "on-time", let flows share ports at any rates.
    """
    variant = variant_of(Problem(objective_given(objective), bool(rates)))
    variant.require_fit(instance)
    suffix = ".lp" if is_standard_output(Path(path)) else plain_suffix(Path(path))
    if suffix not in (".lp", ".mps"):
        raise InputError(f"{path}: a model is saved as .lp or .mps")
    if model not in MODELS:
        raise InputError(f"unknown model {model!r}; there are {', '.join(MODELS)}")
    try:
        built = variant.exported_model(instance, model)
    except Skipped as reason:
        raise InputError(str(reason)) from None
    writing = {"symbolic_solver_labels": True}
    if suffix == ".mps" and not variant.objective.maximised:
        # Minimising is the default, and GLPK cannot read the section that says so.
        writing["skip_objective_sense"] = True
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, f"model{suffix}")
        built.write(str(draft), io_options=writing)
        write_atomically(Path(path), draft.read_bytes().decode())
