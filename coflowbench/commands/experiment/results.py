"""What an experiment returns."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coflowbench.core.errors import InputError
from coflowbench.results.groups import LEGEND, Group, group_tables, groups_of, series_along, varied
from coflowbench.results.records import Results, objective_note
from coflowbench.results.text import as_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Experiment(Results):
    """The results of all its instances, each with its `parameters`. `groups` has their means."""

    report: Path | None = None
    """The page, if the results were saved."""

    @cached_property
    def groups(self) -> list[Group]:
        """A `Group` for each combination of the values of the parameters."""
        return groups_of(self)

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"groups": [group.to_json() for group in self.groups]}

    def figure(self, parameter: str, *, gap: bool = False) -> Figure:
        """The report's figure of the mean ratios against a parameter, or that of the mean integrality gap."""
        from coflowbench.results.figures.curves import gap_curves, ratio_curves

        if parameter not in (names := varied(self.groups)):
            raise InputError(f"this experiment varies {' and '.join(names) or 'nothing'}, and not {parameter!r}")
        if gap and not any(group.gaps for group in self.groups):
            raise InputError("this experiment has no integrality gaps, as the paper's LP does not apply to its problem")
        return (gap_curves if gap else ratio_curves)(parameter, series_along(parameter, self.groups))

    def _repr_html_(self) -> str:
        return as_html(group_tables(self.groups)[-1], [LEGEND, *objective_note(self)])
