"""A results folder as `report` and `load_results` show it: what is current, and no more than its files bear out."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from coflowbench.commands.store import reuse
from coflowbench.commands.store.current import Index, Label, to_read
from coflowbench.commands.store.entry import CERTIFICATE, RECORD, Damaged, Entry, read_entry, unless_damaged
from coflowbench.commands.store.experiment_index import SavedGroup, is_experiment, read_index
from coflowbench.commands.store.labels import read_labels
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.objective import COMPLETION
from coflowbench.core.problem import GivenObjective, Problem, same_but_for_edits, unversioned
from coflowbench.core.usercode import BUILT_IN_MARK
from coflowbench.formats.files.access import Notify
from coflowbench.problems.catalogue import saved_objective
from coflowbench.results.cells import Quantity
from coflowbench.results.classes import Shapes
from coflowbench.results.ratios import can_restate
from coflowbench.results.records import Result

PARTIAL = ".partial-"
"""How the name of a folder begins while it is being written or removed."""


def entry_folders(root: Path) -> list[Path]:
    """A folder may also be one entry by itself, or an experiment's."""
    if is_experiment(root):
        return [folder for store in _stores(root) for folder in entry_folders(store)]
    try:
        found = [
            folder for folder in ([root] if (root / RECORD).exists() else sorted(root.iterdir())) if is_entry(folder)
        ]
    except OSError as error:
        raise InputError(f"{root}: cannot be read: {error.strerror}") from None
    if not found:
        raise InputError(f"{root}: there are no saved results here; `gap --out` writes them")
    return found


def _saved_groups(root: Path) -> list[SavedGroup]:
    """Of an experiment, those that have results. A run that was stopped may not have reached the others."""
    groups = [
        group
        for group in read_index(root)
        if group.instances or (group.instances is None and any(map(is_entry, (root / group.folder).glob("*"))))
    ]
    if not groups:
        raise InputError(f"{root}: this experiment has no saved results yet")
    return groups


def _stores(root: Path) -> list[Path]:
    """Each once, since the groups of a sweep share one."""
    return list(dict.fromkeys(root / group.folder for group in _saved_groups(root)))


def is_entry(folder: Path) -> bool:
    """The certificate finds an entry that has lost its record, so that the loss is reported."""
    return not folder.name.startswith(PARTIAL) and any((folder / name).exists() for name in (RECORD, CERTIFICATE))


def each_entry_folder(root: Path) -> Iterator[Path]:
    """No run changes a folder while the caller has it. One that is replaced before its turn is found again."""
    if is_experiment(root):
        for store in _stores(root):
            yield from each_entry_folder(store)
        return
    seen: set[Path] = set()
    some_have_gone = True
    while some_have_gone:
        some_have_gone = False
        with to_read(root):
            folders = [folder for folder in entry_folders(root) if folder not in seen]
        for folder in folders:
            with to_read(root):
                if folder.exists():
                    seen.add(folder)
                    yield folder
                else:
                    some_have_gone = True


def model_of(problem: Problem) -> Problem:
    """A folder may hold several objectives, but all of one model."""
    return replace(problem, objective=COMPLETION)


def read_entries(root: Path, objective: GivenObjective | None = None, notify: Notify = lambda _: None) -> list[Entry]:
    """By path and name, and all in one objective: the one given, or else completion unless all are of another."""
    if is_experiment(root):
        return _experiment_entries(root, objective, notify)
    entries = _store_entries(root, objective, read_labels(root), notify)
    _note_mixed_code(_codes_in(entries), notify)
    return entries


def _store_entries(
    root: Path, objective: GivenObjective | None, labels: Mapping[str, str], notify: Notify
) -> list[Entry]:
    with to_read(root):
        entries = {folder: read_entry(folder) for folder in entry_folders(root)}
        if len({model_of(entry.result.problem) for entry in entries.values()}) > 1:
            raise InputError(f"{root}: it mixes results of different models, such as with and without --rates")
        index = Index(map(Label.of, entries.values()))
        current = [label for label in index.labels.values() if index.is_current(label)]
        wanted = _objective_to_show(root, objective, current, notify)

        # An instance may have entries in several objectives that can be restated in the wanted one. One of them is
        # shown.
        by_instance: dict[tuple[str, str], list[Entry]] = defaultdict(list)
        for label in current:
            if can_restate(label.objective, wanted):
                newer = [entries[other.folder] for other in index.near(label.keys) if other.saved > label.saved]
                by_instance[label.name, label.digest].append(_without_outdated_code(entries[label.folder], newer))
        shown = [_believed(_fullest(candidates, wanted), wanted, notify) for candidates in by_instance.values()]
        shown = [_described(entry, labels) for entry in shown]
    return sorted(shown, key=lambda entry: (Path(entry.result.path), entry.result.name))


def _experiment_entries(root: Path, objective: GivenObjective | None, notify: Notify) -> list[Entry]:
    groups, doubtful = _saved_groups(root), set()
    shown: list[list[Entry]] = [[] for _ in groups]
    sharing: dict[str, list[int]] = defaultdict(list)  # the numbers of each store's groups
    for number, group in enumerate(groups):
        sharing[group.folder].append(number)
    for folder, numbers in sharing.items():
        stored = _store_entries(root / folder, objective, read_labels(root), notify)
        for number in numbers:
            entries = _group_entries(root, groups[number], stored, notify)
            # A run that has ended has brought all groups up to date, unless the code changed under it.
            was_interrupted = groups[number].instances is None
            doubtful |= {each for each in _codes_in(entries) if was_interrupted or each.is_unknown}
            # The rest of a record takes more memory than its result does.
            shown[number] = [replace(entry, record={"versions": entry.record["versions"]}) for entry in entries]
    _note_mixed_code(doubtful, notify)
    return [entry for entries in shown for entry in entries]


def _group_entries(root: Path, group: SavedGroup, entries: list[Entry], notify: Notify) -> list[Entry]:
    """Of its store's entries, those of the experiment's last run, in its order."""
    if group.instances is not None:
        saved = {(entry.result.name, entry.record["result"]["digest"]): entry for entry in entries}
        found = [(saved[name, digest], path) for name, digest, path in group.instances if (name, digest) in saved]
        if lost := len(group.instances) - len(found):
            notify(f"{root / group.folder}: {lost} of its results are lost; run the experiment again")
        entries = [replace(entry, result=replace(entry.result, path=path)) for entry, path in found]
    return [replace(entry, result=group.view(entry.result), columns=group.columns) for entry in entries]


def _objective_to_show(root: Path, asked: GivenObjective | None, labels: Sequence[Label], notify: Notify) -> str:
    """Of a user's function that has been edited, that is the newest version unless another is named."""
    newest_first = sorted(labels, key=lambda label: -label.saved)
    saved = list(dict.fromkeys(label.objective for label in newest_first))
    is_only_one = all(same_but_for_edits(name, saved[0]) for name in saved)
    wanted = saved_objective(asked or (saved[0] if is_only_one else COMPLETION), saved)
    shown = [name for name in saved if wanted and can_restate(name, wanted)]
    others = " and ".join(sorted(name for name in saved if name not in shown))
    if not shown:
        raise InputError(
            f"{root}: it has no results of the objective {wanted or asked}; --objective shows those of {others}"
        )
    if stale := sum(label.objective != wanted and same_but_for_edits(label.objective, wanted) for label in labels):
        notify(f"{root}: {stale} of its results are left out, as they are of another version of {unversioned(wanted)}")
    if others and not asked and not is_only_one:
        notify(f"{root}: these are its results of {wanted}; --objective shows those of {others}")
    return wanted


def _without_outdated_code(entry: Entry, newer: Sequence[Entry]) -> Entry:
    """Less the columns whose code, as a newer run under another objective shows, has been edited since."""
    own, result = reuse.users_code(entry), entry.result
    edited = {part for other in newer for part, code in reuse.users_code(other).items() if own.get(part, code) != code}
    algorithms = {name: cell for name, cell in result.algorithms.items() if reuse.algorithm_part(name) not in edited}
    models = {name: model for name, model in result.relaxations.items() if reuse.model_part(name) not in edited}
    return replace(entry, result=replace(result, algorithms=algorithms, relaxations=models))


def _fullest(candidates: Sequence[Entry], objective: str) -> Entry:
    """Of one instance's entries, that in the objective itself, unless another has all of its columns and more."""

    def columns(entry: Entry) -> set[str]:
        return {*entry.result.algorithms, *entry.result.relaxations}

    own = max(candidates, key=lambda entry: entry.result.objective == objective)
    return next((entry for entry in candidates if columns(entry) > columns(own)), own)


def _believed(entry: Entry, objective: str, notify: Notify) -> Entry:
    """In the objective, with nothing certified that its files do not bear out."""
    result = entry.result
    if entry.record_is_sealed:
        if changed := entry.changed_files():
            cause = f"{', '.join(changed)} is lost or has changed, so nothing in this result is certified"
            notify(f"{entry.folder}: {cause}")
            entry = replace(entry, result=_uncertified(result, cause), is_whole=False)
    elif result.status != "ok":
        entry = replace(entry, result=_uncertified(result, "it was saved as invalid"), is_whole=False)
    elif isinstance(checked := unless_damaged(entry.verified), Damaged):
        notify(f"{entry.folder}: this result is not shown, as it fails verification: {checked.cause}")
        unknown, message = Quantity(status="invalid"), f"its saved result fails verification: {checked.cause}"
        failed = Result(result.name, result.path, "invalid", message, lp=unknown, opt=unknown)
        return Entry(
            entry.folder, entry.record, replace(failed, problem=replace(result.problem, objective=objective)), False
        )
    return entry.in_objective(objective)


def _described(entry: Entry, labels: Mapping[str, str]) -> Entry:
    """With what its record does not hold, and tables and figures need."""
    code, shapes = reuse.users_code(entry), None
    own_parts = {part for part, fingerprint in code.items() if not fingerprint.startswith(BUILT_IN_MARK)}
    own = tuple(name for name in entry.result.algorithms if reuse.algorithm_part(name) in own_parts)
    instance = unless_damaged(entry.instance) if entry.result.digest else None
    # An instance that is lost or has changed was reported already.
    if isinstance(instance, Instance) and entry.result.variant.objective.digest(instance) == entry.result.digest:
        round_ms = entry.record.get("round_ms")
        shapes = Shapes.of(instance, round_ms if isinstance(round_ms, float) else None)
    return replace(entry, result=replace(entry.result, labels=labels, own_algorithms=own, shapes=shapes))


def _uncertified(result: Result, cause: str) -> Result:
    opt = replace(result.opt, certified=False, certified_lower=None, certified_upper=None)
    return replace(result, opt=opt, lp=replace(result.lp, certified=False), notices=[*result.notices, cause])


class _Code(NamedTuple):
    """One version of a user's algorithm."""

    algorithm: str
    hash: str

    @property
    def is_unknown(self) -> bool:
        return self.hash.startswith(reuse.UNKNOWN_CODE)


def _codes_in(entries: Sequence[Entry]) -> set[_Code]:
    codes = set()
    for entry in entries:
        own, files = reuse.users_code(entry), reuse.file_columns(entry)
        for name in {entry.columns.get(name, name) for name in entry.result.algorithms} - files:
            if code := own.get(reuse.algorithm_part(name)):
                codes.add(_Code(name, code))
    return codes


def _note_mixed_code(codes: set[_Code], notify: Notify) -> None:
    """A run on some of the instances leaves the others with the results of the earlier code."""
    changed = {code.algorithm for code in codes if code.is_unknown}
    for name, count in sorted(Counter(code.algorithm for code in codes).items()):
        if name in changed:
            notify(f"the code of {name} changed while it ran, so its results may be of two versions; run it again")
        elif count > 1:
            notify(
                f"the results of {name} come from {count} versions of its code, or runs of a command that cannot be "
                "watched; run it on all instances again"
            )
