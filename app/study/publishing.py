"""Writes a study's tables, figure and report from its records. One scan is in memory at a time."""

import math
import tomllib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from napari_maxtree.base.wording import counted, short
from napari_maxtree.files.atomic import atomic_path
from napari_maxtree.files.tables import as_text
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.study import folder as names
from napari_maxtree.study.comparing import (
    Series,
    differences,
    series_of,
    standing_apart,
    voxel_words,
)
from napari_maxtree.study.figure import dot_plots
from napari_maxtree.study.measuring import HISTOGRAM, ROWS, TOTALS
from napari_maxtree.study.methods_text import CITATIONS, methods_paragraph
from napari_maxtree.study.plan import Study
from napari_maxtree.study.results import FAILED, PENDING, Outcome, outcomes_of
from napari_maxtree.study.reviews import EXCLUDED
from napari_maxtree.study.tables import write_joined, write_table

_MOST_PARTS = 12  # regions and channels that are plotted

Apart = dict[str, list[tuple[float, str]]]


def publish(study: Study) -> tuple[list[Outcome], list[str]]:
    """Returns the scans in the report's order, and notes for the user."""
    root, outcomes = study.folder.root, outcomes_of(study)
    tables = {names.ROW_TABLES[study.method.measures]: ROWS, names.SCANS: TOTALS}
    tables = tables if study.method.measures == "objects" else {names.DISTANCES: HISTOGRAM} | tables
    for name in {names.DISTANCES, *names.ROW_TABLES.values()} - set(tables):
        study.folder.remove(name)
    renamed = {
        each: name
        for name, part in tables.items()
        for each in write_joined(study, outcomes, part, root / name)
    }
    notes = [
        f"the sheet's column {each} is sheet_{each} in {name}, as a result has that name"
        for each, name in renamed.items()
    ]
    notes += _save_recipe(study)
    series = series_of(study, outcomes)
    write_table(root / names.GROUPS, _group_rows(series))
    apart = standing_apart(series, outcomes)
    _write_report(study, ordered := _in_order(outcomes, apart), series, apart)
    return ordered, notes


def review_order(study: Study) -> tuple[list[Outcome], Apart]:
    """The scans in the report's order, and those that stand apart."""
    outcomes = outcomes_of(study)
    apart = standing_apart(series_of(study, outcomes), outcomes)
    return _in_order(outcomes, apart), apart


def _in_order(outcomes: Sequence[Outcome], apart: Apart) -> list[Outcome]:
    def urgency(outcome: Outcome) -> tuple[object, ...]:
        distance = apart.get(outcome.entry.name, [(-1.0, "")])[0][0]
        return outcome.status == EXCLUDED, outcome.counts, -distance, not outcome.warnings

    return sorted(outcomes, key=urgency)


def _save_recipe(study: Study) -> list[str]:
    path = study.folder.root / names.RECIPE
    with suppress(OSError, ValueError):
        if Recipe.from_dict(tomllib.loads(path.read_text("utf-8-sig"))) == study.method.recipe:
            return []
    try:
        study.method.recipe.save(path)
    except ValueError:
        return [f"{path} is this run's preset, so it stays as it is, without what the flags changed"]
    return []


def _group_rows(all_series: Sequence[Series]) -> Iterator[list[object]]:
    yield [
        "part", "measure", "unit", "group", "scans", "mean", "sd", "reference", "change_percent",
        "change_percent_strict", "change_percent_generous", "keeps_direction", "verdict",
    ]  # fmt: skip
    for series in all_series:
        compared, measure = {each.group: each for each in differences(series)}, series.measure
        for group, scans in series.groups.items():
            if not scans:
                continue
            values = np.array([each[0] for each in scans.values()])
            row: list[object] = [
                *map(as_text, (series.part, measure.title, measure.unit.replace("µ", "u"), group))
            ]
            row += [len(values), values.mean(), values.std(ddof=1) if len(values) > 1 else ""]
            if found := compared.get(group):
                changes = [100 * each if math.isfinite(each) else "" for each in found.changes.tolist()]
                keeps = {None: "", True: "yes", False: "no"}[found.keeps_direction]
                row += [as_text(found.reference), *[*changes, "", ""][:3], keeps, found.verdict]
            yield [*row, *[""] * 6][:13]


def _write_report(
    study: Study, outcomes: Sequence[Outcome], all_series: Sequence[Series], apart: Apart
) -> None:
    import jinja2

    root, parts = study.folder.root, list(dict.fromkeys(each.part for each in all_series))
    anchors = {each.entry.name: f"scan-{place}" for place, each in enumerate(outcomes, 1)}
    plotted = [each for each in all_series if each.part in parts[:_MOST_PARTS]]
    if plotted:
        with atomic_path(root / names.FIGURE) as draft:
            draft.write_text(dot_plots(plotted, {}), "utf-8")
    else:
        study.folder.remove(names.FIGURE)
    loader = jinja2.PackageLoader(__package__, "")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["percent"] = _percent
    statuses = Counter(each.status for each in outcomes)
    page = environment.get_template(names.REPORT).stream(
        study=study,
        summary=_summary(outcomes, statuses),
        figure=plotted and dot_plots(plotted, {name: f"#{each}" for name, each in anchors.items()}),
        hidden_parts=len(parts[_MOST_PARTS:]),
        differences=[each for series in plotted for each in differences(series)],
        voxel_sizes=len({voxel_words(each) for each in outcomes if each.counts}),
        cards=(_card(study, each, anchors, all_series, apart) for each in outcomes),
        doubtful=[(each.entry, anchors[each.entry.name]) for each in outcomes if _is_doubtful(each, apart)],
        methods=methods_paragraph(study, outcomes),
        citations=CITATIONS,
    )
    with atomic_path(root / names.REPORT) as draft, draft.open("wb") as file:
        page.dump(file, "utf-8", "backslashreplace")


def _summary(outcomes: Sequence[Outcome], statuses: Counter[str]) -> str:
    counts = {"corrected": sum(each.corrected for each in outcomes)} | dict(sorted(statuses.items()))
    others = ", ".join(f"{number} {word}" for word, number in counts.items() if number and word != "measured")
    return counted(len(outcomes), "scan") + (f": {others}." if others else ", all measured.")


def _is_doubtful(outcome: Outcome, apart: Apart) -> bool:
    is_odd = outcome.entry.name in apart or bool(outcome.warnings)
    return outcome.status in (FAILED, PENDING) or (outcome.status == "measured" and is_odd)


def _card(
    study: Study, outcome: Outcome, anchors: dict[str, str], all_series: Sequence[Series], apart: Apart
) -> dict[str, Any]:
    name, group = outcome.entry.name, study.group_of(outcome.entry)
    pictures = names.read_record(study.folder.records(name) / "pictures.json") if outcome.has_results else {}
    own = [each for each in all_series if name in each.groups.get(group, ())]
    numbers = [(each, short(each.groups[group][name][0], 3)) for each in own if each.part == own[0].part]
    return {
        "outcome": outcome,
        "anchor": anchors[name],
        "apart": [words for _, words in apart.get(name, ())],
        "voxels": voxel_words(outcome) if outcome.facts.spacing else "",
        "pictures": pictures.get("pictures", ()),
        "numbers": numbers,
    }


def _percent(share: float) -> str:
    return f"{100 * share:+.1f}%".replace("-", "−") if math.isfinite(share) else "–"
