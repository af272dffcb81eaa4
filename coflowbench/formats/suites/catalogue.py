"""The suites: which files each has, how they are read, and whose work they are."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from pathlib import Path

from coflowbench.core.errors import InputError

HERE = Path(__file__).parent
PUBLIC_FILES = HERE / "public_files.csv"
"""A row for each file of other people's data. The files themselves do not ship with the package."""
OWN_FOLDERS = (HERE / "datasets", HERE.parents[2] / "datasets")
"""Where our own data sets are: in an installed wheel, and in a checkout."""


@dataclass(frozen=True)
class SuiteFile:
    """One instance, or an archive of several. Our own have a `path`, and the others an `address` and a hash."""

    name: str
    size: int  # in bytes
    instances: int = 1
    unit: Fraction | None = None  # to which its sizes are rounded up, for schedules in rounds
    path: Path | None = None
    address: str = ""
    sha256: str = ""

    @property
    def is_archive(self) -> bool:
        return self.name.endswith(".zip")


@dataclass(frozen=True)
class Suite:
    name: str
    summary: str
    format: str  # as for --from
    source: str = "this project"
    licence: str = "MIT"
    cite: str = "coflowbench"

    @property
    def files(self) -> tuple[SuiteFile, ...]:
        return _public_files(PUBLIC_FILES, self.name) or _own_files(self.name)


SUITES = {
    suite.name: suite
    for suite in (
        Suite("small", "synthetic instances of 1 to 6 coflows, which are solved in seconds", "csv"),
        Suite("medium", "synthetic instances of 8 to 16 coflows", "csv"),
        Suite("hard", "synthetic instances of 20 to 40 coflows, at the frontier of the exact search", "csv"),
        Suite(
            "coflowlib",
            "CoflowLib's offline instances of 10 to 60 coflows, with deadlines, in 16 archives",
            "coflowlib",
            source="https://github.com/luuquangtrung/CoflowLib",
            licence="MIT",
            cite="Luu, Richier, El-Azouzi, De Pellegrini, Brun and Prabhu, CoflowLib, 2022",
        ),
        Suite(
            "facebook",
            "one hour of a MapReduce cluster at Facebook, with 526 coflows on 150 ports a side",
            "coflow-benchmark",
            source="https://github.com/coflow/coflow-benchmark",
            licence="its repository names none",
            cite="Chowdhury, Zhong and Stoica, Efficient Coflow Scheduling with Varys, SIGCOMM 2014; "
            "Chowdhury and Stoica, Efficient Coflow Scheduling Without Prior Knowledge, SIGCOMM 2015",
        ),
    )
}


@cache
def _public_files(table: Path, suite: str) -> tuple[SuiteFile, ...]:
    with table.open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["suite"] == suite]
    return tuple(
        SuiteFile(
            row["name"],
            int(row["size"]),
            int(row["instances"]),
            unit=Fraction(row["unit"]) if row["unit"] else None,
            address=row["address"],
            sha256=row["sha256"],
        )
        for row in rows
    )


def _own_files(suite: str) -> tuple[SuiteFile, ...]:
    for folder in OWN_FOLDERS:
        if paths := sorted((folder / suite).glob("*.csv")):
            return tuple(SuiteFile(path.name, path.stat().st_size, path=path) for path in paths)
    raise InputError(f"the data set {suite!r} is missing from this installation; install coflowbench again")
