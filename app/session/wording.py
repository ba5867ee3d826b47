"""Sentences that describe the session, for the panel."""

from dataclasses import replace

from napari_maxtree.base.wording import counted
from napari_maxtree.filter.pins import Pin
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.filter.spectra import format_number
from napari_maxtree.recipe.wording import describe_preparation
from napari_maxtree.session.picking import Pick
from napari_maxtree.session.rendering import Rendering
from napari_maxtree.session.state import Session
from napari_maxtree.tree.catalog import ATTRIBUTES


def quantity(value: float, unit: str) -> str:
    return f"{_number(value)} {unit.removesuffix('s') if value == 1 else unit}".strip()


def describe_filter(session: Session) -> str:
    """Describe every setting that affects the result, including those on hidden pages."""
    recipe, settings = session.recipe, session.settings
    unit = (session.built.length_unit if session.built else None) or "px"
    region = replace(recipe.region, box=None)
    before = [] if region.is_everything else [f"in {region.describe(unit)}"]
    if recipe.region.box:
        before.append("cropped")
    before += describe_preparation(recipe.preparation, unit)
    tests = [_describe_criterion(each, session.unit(each.attribute)) for each in settings.criteria]
    if settings.peaks is not None:
        tests.append(f"one of the {counted(settings.peaks, 'strongest peak')}")
    prepared = ", ".join(before)
    text = f"{prepared[0].upper()}{prepared[1:]}. " if prepared else ""
    text += f"Keeps {'dark' if settings.tree.dark else 'bright'} structures with {' and '.join(tests)}."
    here = recipe.for_frame(session.built.frame if session.built else ())
    if marks := len(here.pins) + len(here.separation.marks):
        text += f" With {counted(marks, 'mark')}."
    return f"{text} Showing what is removed." if settings.residue else text


def describe_pick(pick: Pick, settings: FilterSettings, pins: tuple[Pin, ...]) -> str:
    """Say at which grey level the picked structure is outlined and measured."""
    beyond, shown = "≤" if pick.built.dark else "≥", pick.shown_level(settings, pins)
    before = f"{beyond} {pick.level:g}"
    if shown is None:
        return f"The filter removes this. Outlined at grey {before} before filtering."
    return f"Outlined at grey {beyond} {shown:g} in the result" + (
        "." if shown == pick.level else f" ({before} before filtering)."
    )


def describe_timing(frame: Rendering) -> str:
    built = frame.request.built
    building = f" · build {built.took}" if built.took else ""
    return f"{counted(built.tree.num_nodes, 'node')}{building} · filter {frame.took}"


def _describe_criterion(criterion: Criterion, unit: str) -> str:
    name = ATTRIBUTES[criterion.attribute].label.lower()
    if criterion.upper is None:
        return f"{name} ≥ {quantity(criterion.threshold, unit)}"
    return f"{name} from {_number(criterion.threshold)} to {quantity(criterion.upper, unit)}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e6 else format_number(value)
