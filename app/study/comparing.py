"""Each main measure by group, the differences between groups, and the scans that stand apart."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_maxtree.base.wording import short
from napari_maxtree.mask.intensities import INTENSITY
from napari_maxtree.study.measuring import result_of
from napari_maxtree.study.plan import Study
from napari_maxtree.study.results import Outcome
from napari_maxtree.tree.catalog import ATTRIBUTES

_CONTROLS = (
    "control",
    "controls",
    "ctrl",
    "ctl",
    "wt",
    "wild type",
    "wild-type",
    "wildtype",
    "sham",
    "vehicle",
)
_APART, _LEAST_SPREAD, _FEWEST = 3.5, 0.05, 4  # robust standard deviations; as a log ratio; scans
_NEGLIGIBLE = 0.02


class Measure(NamedTuple):
    name: str  # of its column
    title: str
    unit: str
    factor: float = 1


class Series(NamedTuple):
    """One measure in one channel and region. A scan has its value, and perhaps those at two more levels."""

    part: str
    measure: Measure
    groups: dict[str, dict[str, np.ndarray]]  # by group, and by the scan's name


class Difference(NamedTuple):
    """Of a group's mean from the reference's. ``changes`` are shares of the latter, at each level."""

    series: Series
    group: str
    reference: str
    changes: np.ndarray
    keeps_direction: bool | None  # None if there is no level to vary
    verdict: str


def series_of(study: Study, outcomes: Sequence[Outcome]) -> list[Series]:
    """A scan's value is the mean over its time points. The reference group comes first."""
    counting = [each for each in outcomes if each.counts]
    groups = sorted(
        dict.fromkeys(study.group_of(each.entry) for each in counting),
        key=lambda it: it.casefold() not in _CONTROLS,
    )
    found: dict[tuple[str, Measure], Series] = {}
    for outcome in counting:
        frames = defaultdict(list)
        for row in result_of(study.folder, outcome.entry.name)["values"]:
            part = ", ".join(filter(None, [row["channel"] and f"channel {row['channel']}", row["region"]]))
            for measure in _measures(row["totals"], outcome):
                frames[part, measure].append(np.array(row["totals"][measure.name], float) * measure.factor)
        for key, values in frames.items():
            with warnings.catch_warnings(action="ignore"):  # about a measure that no frame has
                mean = np.nanmean(values, axis=0)
            series = found.setdefault(key, Series(*key, {each: {} for each in groups}))
            if not math.isnan(mean[0]):
                series.groups[study.group_of(outcome.entry)][outcome.entry.name] = mean
    return [each for each in found.values() if any(each.groups.values())]


def differences(series: Series) -> list[Difference]:
    (reference, controls), *others = (
        (name, np.array(list(scans.values()))) for name, scans in series.groups.items() if scans
    )
    result = []
    for group, values in others:
        theirs, ours = controls.mean(axis=0), values.mean(axis=0)
        with np.errstate(all="ignore"):
            changes = (ours - theirs) / np.abs(theirs)
        signs = np.sign(ours - theirs)
        keeps = None if len(signs) == 1 else bool(signs[0] and (signs == signs[0]).all())
        deviations = np.concatenate([values[:, 0] - ours[0], controls[:, 0] - theirs[0]])
        spread = math.sqrt(deviations @ deviations / max(len(deviations) - 2, 1))
        way = "Higher" if signs[0] > 0 else "Lower"
        if keeps is False:
            verdict = "No clear difference: its direction depends on the level."
        elif not abs(changes[0]) >= _NEGLIGIBLE:
            verdict = f"No clear difference: it is under {_NEGLIGIBLE:.0%}."
        elif abs(ours[0] - theirs[0]) <= spread:
            verdict = "No clear difference: it is smaller than the spread between scans."
        elif keeps is None:
            verdict = f"{way}."
        elif ours.min() > theirs.max() or ours.max() < theirs.min():
            verdict = f"{way} at every level, even if the groups' levels err in opposite ways."
        else:
            verdict = f"{way} at every level, unless the groups' levels err in opposite ways."
        if min(len(values), len(controls)) == 1:
            verdict += " A group has only one scan."
        result.append(Difference(series, group, reference, changes, keeps, verdict))
    return result


def standing_apart(
    all_series: Sequence[Series], outcomes: Sequence[Outcome]
) -> dict[str, list[tuple[float, str]]]:
    """For each such scan's name, how far it lies from its group and in what: the farthest first."""
    found = defaultdict(list)
    for series in all_series:
        # A group too small to have a middle is compared with all scans.
        everyone = [value[0] for scans in series.groups.values() for value in scans.values()]
        ratios: dict[str, tuple[float, str]] = {}
        for scans in series.groups.values():
            is_own = len(scans) >= _FEWEST - 1
            middle = float(np.median([each[0] for each in scans.values()] if is_own else everyone))
            if middle > 0:
                whose = "its group's" if is_own and len(series.groups) > 1 else "the study's"
                ratios |= {name: (each[0] / middle, whose) for name, each in scans.items()}
        if len(ratios) < _FEWEST:
            continue
        logs = {name: abs(math.log(max(ratio, 1e-3))) for name, (ratio, _) in ratios.items()}
        spread = max(1.4826 * float(np.median(list(logs.values()))), _LEAST_SPREAD)
        for name, (ratio, whose) in ratios.items():
            if logs[name] > _APART * spread:
                where = f" in {series.part}" if series.part else ""
                words = f"{series.measure.title}{where} is {short(ratio, 2)} times {whose} median."
                found[name].append((logs[name] / spread, words))
    for name, words in _odd_voxels([each for each in outcomes if each.counts]).items():
        found[name].append((0.0, words))
    return {name: sorted(each, reverse=True) for name, each in found.items()}


def voxel_words(outcome: Outcome) -> str:
    return f"{' × '.join(short(each, 3) for each in outcome.facts.spacing)} {outcome.facts.unit or 'px'}"


def _odd_voxels(outcomes: Sequence[Outcome]) -> dict[str, str]:
    """Finer voxels show more, which would pass for a difference."""
    sizes = Counter(map(voxel_words, outcomes))
    usual = max(outcomes, key=lambda each: sizes[voxel_words(each)], default=None)
    if usual is None or 2 * sizes[voxel_words(usual)] <= len(outcomes):
        return {}
    return {
        each.entry.name: f"Its voxels are {voxel_words(each)}, and most scans' {voxel_words(usual)}."
        for each in outcomes
        if not np.allclose(each.facts.spacing, usual.facts.spacing, rtol=0.2, atol=0)
    }


def _measures(totals: dict[str, list[float | None]], outcome: Outcome) -> list[Measure]:
    unit, ndim = outcome.facts.unit, len(outcome.facts.spacing)
    length, size = unit or "px", ATTRIBUTES["volume"].unit(unit, ndim)
    in_mm = any(
        totals.get(each, [None])[0] is not None for each in ("length_density_mm", "object_density_mm")
    )
    ending, per = ("_mm", ATTRIBUTES["volume"].unit("mm", ndim)) if in_mm else ("", size)
    space = "Volume" if ndim == 3 else "Area"
    main = [
        Measure(f"length_density{ending}", "Length density", f"{'mm' if in_mm else length}/{per}"),
        Measure(f"junction_density{ending}", "Junction density", f"1/{per}"),
        Measure("objects", "Objects", ""),
        Measure("object_density_mm", "Object density", f"1/{per}"),
        Measure("volume_fraction", f"{space} fraction", "%", 100),
        Measure("mean_radius", "Mean diameter", length, 2),
        Measure("median_volume", f"Median {space.lower()}", size),
        Measure("tissue_distance_median", "Tissue to vessel, median", length),
        Measure("vessel_distance_median", "Object to vessel, median", length),
    ]
    main += [
        Measure(name, f"Channel {name.removeprefix(INTENSITY)}", "mean")
        for name in totals
        if name.startswith(INTENSITY)
    ]
    return [each for each in main if each.name in totals]
