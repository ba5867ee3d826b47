"""A recipe in plain words."""

from napari_maxtree.base.wording import counted
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.mask.settings import Masking
from napari_maxtree.pipeline.settings import Settings
from napari_maxtree.prepare.preparation import Preparation
from napari_maxtree.tree.catalog import ATTRIBUTES


def describe(recipe: Settings, unit: str | None) -> str:
    parts = [] if recipe.region.is_everything else [f"in {recipe.region.describe(unit or '')}"]
    parts += [*describe_preparation(recipe.preparation, unit), *_filter(recipe.settings)]
    if marks := len(recipe.pins) + len(recipe.separation.marks):
        parts.append(counted(marks, "mark"))
    edits = {"correction": len(recipe.corrections), "named segment": len(recipe.segments)}
    return "; ".join(parts + _mask(recipe, unit) + [counted(n, noun) for noun, n in edits.items() if n])


def describe_preparation(preparation: Preparation, unit: str | None) -> list[str]:
    """A phrase for each step that acts."""
    unit = f" {unit}" if unit else ""
    parts = [f"smoothed by {preparation.smoothing:g}{unit}"] if preparation.smoothing else []
    for side, level in ("below", preparation.floor), ("above", preparation.ceiling):
        parts += [] if level is None else [f"clipped {side} {level:g}"]
    if preparation.clip_at_median:
        parts.append("clipped at the median")
    if preparation.background:
        where = " in each slice" if preparation.slicewise else ""
        parts.append(f"background wider than {preparation.background:g}{unit} removed{where}")
    if preparation.tubeness:
        scales = ", ".join(f"{scale:g}" for scale in preparation.scales)
        parts.append(f"{preparation.tubeness:.0%} tubeness" + (f" at {scales}{unit}" if scales else ""))
    return parts


def _mask(recipe: Settings, unit: str | None) -> list[str]:
    mask, parts = recipe.mask, []
    if mask.level is not None:
        parts.append(f"mask {'below' if recipe.mask_is_dark else 'above'} {mask.level:g}")
    elif mask.is_automatic:
        tuning = [f"generosity {mask.generosity:g}"] if mask.generosity else []
        tuning += [] if mask.wall == Masking.wall else [f"walls at {mask.wall:.0%}"]
        parts.append(", ".join([f"automatic mask of {mask.method}", *tuning]))
    elif mask.takes_as_is:
        parts.append("taken as labels" if mask.keeps_labels else "taken as a mask")
    cleaning = {
        f"mask smoothed by {mask.smoothing:g} {unit or ''}".rstrip(): mask.smoothing,
        "hollow vessels filled": mask.fill_lumens,
        f"holes filled up to a size of {mask.largest_hole:g}": mask.largest_hole,
        f"pieces dropped under a size of {mask.smallest_piece:g}": mask.smallest_piece,
    }
    return parts + [words for words, acts in cleaning.items() if acts]


def _filter(settings: FilterSettings) -> list[str]:
    if settings.changes_nothing:
        return ["no filter"]
    tree, tests = settings.tree, [_criterion(each) for each in settings.criteria]
    tests += (
        [] if settings.peaks is None else [f"one of the {settings.peaks} top peaks by {settings.peaks_by}"]
    )
    parts = [f"{'dark' if tree.dark else 'bright'} structures with {' and '.join(tests) or 'any shape'}"]
    parts.append(f"{settings.rule} rule")
    parts += [] if tree.connectivity is None else [f"{tree.connectivity}-connected"]
    parts += [] if tree.links == "none" else [f"{tree.links} with radius {tree.radius}"]
    return [*parts, "showing what is removed"] if settings.residue else parts


def _criterion(criterion: Criterion) -> str:
    name = ATTRIBUTES[criterion.attribute].label.lower()
    if criterion.upper is None:
        return f"{name} at least {criterion.threshold:g}"
    return f"{name} from {criterion.threshold:g} to {criterion.upper:g}"


def describe_change(before: Settings, after: Settings, unit: str | None) -> str:
    """The phrases of `describe` that have come, and those that have gone."""
    old, new = (describe(each, unit).split("; ") for each in (before, after))
    come, gone = (
        "; ".join(each for each in own if each not in other) for own, other in ((new, old), (old, new))
    )
    return "\n".join(f"{when}: {words}." for when, words in (("Now", come), ("Before", gone)) if words)
