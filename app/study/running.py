"""Runs a study: checks all scans, chooses the method, measures what is missing, and writes the results."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from napari_maxtree.base.arrays import Cancel
from napari_maxtree.base.wording import counted
from napari_maxtree.files.inputs import note_read
from napari_maxtree.files.sheets import column_key
from napari_maxtree.files.tables import package_version
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.study import measuring
from napari_maxtree.study.folder import Folder, digest_of, read_record, write_record
from napari_maxtree.study.plan import Method, Study, read_index
from napari_maxtree.study.problems import refuse
from napari_maxtree.study.publishing import publish
from napari_maxtree.study.results import Outcome, outcomes_of
from napari_maxtree.study.sheet import GROUP, Entry, Sheet, named
from napari_maxtree.study.spreading import Spreader, Work
from napari_maxtree.study.survey import Facts, check_units, survey
from napari_maxtree.study.voting import consensus, vote

Progress = Callable[[str, int, int], object]  # a stage, and how many of its scans are done

_KILLED = "the workers that took it died, most likely for lack of memory"


@dataclass(frozen=True)
class Request:
    """What the user asks for. ``method`` makes the study's from the preset or the chosen recipe."""

    method: Callable[[Recipe], Method]
    preset: Recipe | None = None
    task: str | None = None
    dark: bool = False
    group_by: str | None = None
    afresh: bool = False


class Summary(NamedTuple):
    study: Study
    outcomes: list[Outcome]
    measured: int  # by this run
    notes: list[str]


def run_study(root: Path, sheet: Sheet, request: Request, spreader: Spreader, progress: Progress) -> Summary:
    folder, group_by = Folder(root.absolute()), _group_column(sheet, request.group_by)
    names = read_index(folder).get("names", {})
    entries = named(sheet.entries, names)
    note_read(*(path for each in entries for path in each.files))
    folder.check_free(request.afresh)
    facts = _surveyed(folder, entries, spreader, progress)
    check_units(entries, facts)
    with folder.locked():
        for entry, each in zip(entries, facts, strict=True):
            each.save(folder, entry)
        choose = partial(_chosen, folder, entries, facts, request.afresh, spreader, progress)
        if request.preset is None:
            recipe, origin = choose(request.task, request.dark, False)
        else:
            recipe, origin = request.preset, "from a preset"
        method = request.method(recipe or Recipe())
        if method.measures == "objects" and any(
            each.vessels_file or each.vessels_channel is not None for each in entries
        ):
            method = replace(method, vessel_recipe=choose("vessels", False, True)[0])
        study = Study(folder, sheet.columns, entries, group_by, method, origin)
        study.save(names | {each.key: each.name for each in entries})
        for records in list(folder.records().iterdir()):
            if request.afresh or records.name not in {each.name for each in entries}:
                measuring.forget(folder, records.name)
            if records.name not in {each.name for each in entries}:
                shutil.rmtree(records, ignore_errors=True)
        measured = _measure(study, entries, facts, spreader, progress)
        outcomes, notes = publish(study)
    if any(each.channels > 1 for each in facts):
        notes.append(
            "every channel was segmented; to segment one and measure the others on it, give --channel"
        )
    return Summary(study, outcomes, measured, notes)


def follow_review(root: Path, cancel: Cancel = None) -> list[Outcome]:
    """Measure the scans again whose corrections have changed, and write the results."""
    spreader = Spreader(cancel=cancel)
    with (folder := Folder(root.absolute())).locked():
        study = Study.load(root)
        entries = [each.entry for each in outcomes_of(study) if not (each.has_results or each.error)]
        facts = _surveyed(folder, entries, spreader, lambda *_: None)
        for entry, each in zip(entries, facts, strict=True):
            each.save(folder, entry)
        _measure(study, entries, facts, spreader, lambda *_: None)
        return publish(study)[0]


def _group_column(sheet: Sheet, wanted: str | None) -> str | None:
    """The one that is asked for or is called group; else the user's that makes the fewest groups."""
    for column in sheet.columns:
        if column_key(column) == column_key(wanted or GROUP):
            return column
    if wanted is not None:
        refuse("--group-by", [f"there is no column {wanted!r}; there are {', '.join(sheet.columns)}"])
    counts = {column: len({each.cells[column] for each in sheet.entries}) for column in sheet.own_columns}
    fitting = [column for column, count in counts.items() if 1 < count < len(sheet.entries)]
    return min(fitting, key=counts.__getitem__, default=None)


def _surveyed(
    folder: Folder, entries: Sequence[Entry], spreader: Spreader, progress: Progress
) -> list[Facts]:
    facts = [Facts.load(folder, each) for each in entries]
    new = [at for at, each in enumerate(entries) if not facts[at].hold_for(each)]
    for at, found in _each(
        "checking", [partial(survey, entries[at]) for at in new], None, spreader, progress
    ):
        facts[new[at]] = found or Facts(_KILLED)
    note_read(*(path for each in facts for path in each.files))
    return facts


def _chosen(
    folder: Folder,
    entries: Sequence[Entry],
    facts: Sequence[Facts],
    afresh: bool,
    spreader: Spreader,
    progress: Progress,
    task: str | None,
    dark: bool,
    for_vessels: bool,
) -> tuple[Recipe | None, str]:
    """A recipe and where it is from. It stays while most scans are ones that it was chosen from."""
    usable = [(entry, each) for entry, each in zip(entries, facts, strict=True) if not each.error]
    question, file = (
        digest_of(package_version(), task, dark),
        "vessel_choice.json" if for_vessels else "choice.json",
    )
    choice = read_record(folder.index.with_name(file))
    voters = sum(each.digest in choice.get("voters", ()) for _, each in usable)
    if afresh or choice.get("question") != question or 2 * voters <= len(usable):
        asked = [digest_of(question, each.digest) for _, each in usable]
        paths = [folder.records(entry.name) / file for entry, _ in usable]
        votes = list(map(read_record, paths))
        new = [at for at, each in enumerate(votes) if afresh or each.get("question") != asked[at]]
        work = [partial(vote, usable[at][0], task, dark, for_vessels) for at in new]
        for at, cast in _each("choosing", work, max(each.memory for each in facts), spreader, progress):
            votes[new[at]] = (cast or {}) | {"question": asked[new[at]]}
            write_record(paths[new[at]], votes[new[at]])
        if not (votes := [each for each in votes if "recipe" in each]):
            return None, "by default"
        recipe, agreeing = consensus(votes)
        origin = (
            f"from samples of {counted(len(votes), 'scan')}, of which {agreeing} suggested one of its kind"
        )
        choice = {"question": question, "voters": sorted(each.digest for _, each in usable)}
        write_record(
            folder.index.with_name(file), choice := choice | {"recipe": recipe.to_dict(), "origin": origin}
        )
    return Recipe.from_dict(choice["recipe"]), choice["origin"]


def _measure(
    study: Study, entries: Sequence[Entry], facts: Sequence[Facts], spreader: Spreader, progress: Progress
) -> int:
    folder, pending = study.folder, []
    for entry, each in zip(entries, facts, strict=True):
        wanted = measuring.fingerprint(folder, entry, each, study.method)
        if each.error:
            measuring.note_failure(folder, entry, wanted, each.error)
        elif not measuring.is_done(folder, entry, wanted):
            pending.append((entry, wanted))
    work = [partial(measuring.measure, folder, study.method, *each) for each in pending]
    measured, most_memory = 0, max((each.memory for each in facts), default=0)
    for at, error in _each("measuring", work, most_memory, spreader, progress):
        if error == "":
            measured += 1
        else:
            measuring.note_failure(folder, *pending[at], error or _KILLED)
    return measured


def _each(
    stage: str, work: Sequence[Work], most_memory: int | None, spreader: Spreader, progress: Progress
) -> Iterator[tuple[int, Any]]:
    if work:
        progress(stage, 0, len(work))
        with closing(spreader.run(work, most_memory)) as results:
            for done, result in enumerate(results, 1):
                yield result
                progress(stage, done, len(work))
