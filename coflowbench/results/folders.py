"""Results by the folder or archive that their files came from."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import PurePath

from coflowbench.core.interval import Interval
from coflowbench.core.names import shared_folders
from coflowbench.results.records import Result, algorithm_names, shared_variant
from coflowbench.results.summary import spread
from coflowbench.results.text import gap_text, ratio_text

NO_FILE = "(no file)"


def by_folder(results: Sequence[Result]) -> dict[str, list[Result]]:
    """The names leave out the start that all paths share. A folder within an archive is one of its own."""
    folders = [_folder(PurePath(result.path)).parts if result.path else None for result in results]
    shared = shared_folders(parts for parts in folders if parts is not None)
    groups: dict[str, list[Result]] = {}
    for parts, result in zip(folders, results, strict=True):
        groups.setdefault(NO_FILE if parts is None else PurePath(*parts[shared:]).as_posix(), []).append(result)
    return groups


def _folder(file: PurePath) -> PurePath:
    """Many archives hold one folder of their own name, which says nothing more."""
    folder = file.parent
    return folder.parent if folder.parent.name.startswith(f"{folder.name}.") else folder


def folder_table(groups: Mapping[str, Sequence[Result]], *, with_worst: bool = True) -> list[list[str]]:
    """A header, and a row for each folder. Under the gap and each algorithm are the mean and the worst ratio."""
    everything = [result for results in groups.values() for result in results]
    names, with_gap = algorithm_names(everything), shared_variant(everything).has_lp
    table = [["folder", "instances", "proved", "coflows", "flows", *(["gap"] if with_gap else []), *names]]
    for folder, results in groups.items():
        proved = sum(result.opt.proved and result.status == "ok" for result in results)
        row = [folder, str(len(results)), str(proved), _range(results, "coflows"), _range(results, "flows")]
        if with_gap:
            gaps = [result.gap for result in results]
            row.append(_cell(gaps, gaps if with_worst else [], results, gap_text))
        for name in names:
            cells = [result.algorithms[name] for result in results if name in result.algorithms]
            worst = [cell.worst_ratio for cell in cells] if with_worst else []
            text = _cell([cell.ratio for cell in cells], worst, results, ratio_text)
            row.append(f"{text}*" if text and any(cell.reported for cell in cells) else text)
        table.append(row)
    return table


def _range(results: Sequence[Result], what: str) -> str:
    counts = sorted(result.size[what] for result in results if what in result.size)
    return "-".join(map(str, dict.fromkeys(counts[:1] + counts[-1:])))


def _cell(
    ratios: Sequence[Interval],
    worst_ratios: Sequence[Interval],
    results: Sequence[Result],
    text: Callable[[Interval], str],
) -> str:
    """The mean, the worst and, if some instances have no value, how many do. Without a worst, it is one line."""
    maximised = shared_variant(results).objective.maximised
    typical, worst = (
        spread([("", ratio) for ratio in each], larger_is_better=maximised) for each in (ratios, worst_ratios)
    )
    if not typical.count:
        return ""
    among = [f"on {typical.count}"] if typical.count < len(results) else []
    if not worst_ratios:
        return " ".join([text(typical.mean), *among])
    return "\n".join([text(typical.mean), text(worst.worst), *among])
