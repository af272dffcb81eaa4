"""Puts our own suites into the wheel.

The setting `force-include` would also copy them into an editable install, as a stray folder named like the package.
"""

from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

OWN_SUITES = ("small", "medium", "hard")


class OwnSuites(BuildHookInterface):
    def initialize(self, version: str, build_data: dict) -> None:
        if version == "editable":  # it finds the data sets in the checkout
            return
        for name in OWN_SUITES:
            folder = Path(self.root, "datasets", name)
            build_data["force_include"][str(folder)] = f"coflowbench/formats/suites/datasets/{name}"
