"""A recipe in plain words."""

from typing import TYPE_CHECKING

from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.prepare.preparation import Preparation
from napari_maxtree.tree.catalog import ATTRIBUTES

if TYPE_CHECKING:
    from napari_maxtree.recipe.recipe import Recipe


def describe(recipe: "Recipe", unit: str | None) -> str:
    parts = [] if recipe.region.is_everything else [f"in {recipe.region.describe(unit or '')}"]
    parts += [*describe_preparation(recipe.preparation, unit), *_filter(recipe.settings)]
    if marks := len(recipe.pins) + len(recipe.separation.marks):
        parts.append(f"{marks} mark{'s' * (marks > 1)}")
    return "; ".join(parts)


def describe_preparation(preparation: Preparation, unit: str | None) -> list[str]:
    """A phrase for each step that acts."""
    unit = f" {unit}" if unit else ""
    parts = [f"smoothed by {preparation.smoothing:g}{unit}"] * bool(preparation.smoothing)
    for name, level in ("floor", preparation.floor), ("ceiling", preparation.ceiling):
        parts += [] if level is None else [f"{name} {level:g}"]
    if preparation.background:
        where = " in each slice" * preparation.slicewise
        parts.append(f"background wider than {preparation.background:g}{unit} removed{where}")
    if preparation.tubeness:
        scales = ", ".join(f"{scale:g}" for scale in preparation.scales)
        parts.append(f"{preparation.tubeness:.0%} tubeness" + (f" at {scales}{unit}" if scales else ""))
    return parts


def _filter(settings: FilterSettings) -> list[str]:
    tree, tests = settings.tree, [_criterion(each) for each in settings.criteria]
    tests += (
        [] if settings.peaks is None else [f"one of the {settings.peaks} top peaks by {settings.peaks_by}"]
    )
    parts = [f"{'dark' if tree.dark else 'bright'} structures with {' and '.join(tests) or 'any shape'}"]
    parts.append(f"{settings.rule} rule")
    parts += [] if tree.connectivity is None else [f"{tree.connectivity}-connected"]
    parts += [] if tree.links == "none" else [f"{tree.links} with radius {tree.radius}"]
    return parts + ["showing what is removed"] * settings.residue


def _criterion(criterion: Criterion) -> str:
    name = ATTRIBUTES[criterion.attribute].label.lower()
    if criterion.upper is None:
        return f"{name} at least {criterion.threshold:g}"
    return f"{name} from {criterion.threshold:g} to {criterion.upper:g}"
