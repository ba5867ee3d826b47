"""What each tool of the Correct and Segments pages does to a recipe."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import find_objects

from napari_maxtree.base.arrays import Cancel, renumber
from napari_maxtree.base.edits import Voxel
from napari_maxtree.base.segments import UNNAMED, Segment, colour_of, completed, merged
from napari_maxtree.mask.corrections import Correction
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.repair import parts
from napari_maxtree.repair.joining import join_at
from napari_maxtree.session.marking import entries_of, territory_of
from napari_maxtree.session.picking import voxels_along

JOIN, CUT, BRANCH, SUBTREE, PIECE, ALL_BUT_PIECE = "join", "cut", "branch", "subtree", "piece", "only"

_MOST_MARKS = 250


def repair(
    pipeline: Pipeline, recipe: Recipe, tool: str, clicks: Sequence[Voxel], label: int, cancel: Cancel = None
) -> Correction:
    """The correction for a tool's clicks. What they choose is erased, or with a ``label`` named."""
    mask, voxel = pipeline.mask(recipe, cancel=cancel), clicks[-1]
    if not all(mask.binary[each] for each in clicks):
        raise ValueError("That place is no longer in the mask.")
    if tool in (PIECE, ALL_BUT_PIECE):
        part = parts.piece_at(mask, voxel, pipeline.spacing)
        part = part if tool == PIECE else part.inverted(mask.binary.shape)
        if not part.voxels.any():
            raise ValueError("This is the only piece.")
    else:
        vessels = pipeline.vessels(recipe, cancel=cancel)
        if tool == JOIN:
            return join_at(vessels, *clicks)
        row = int(vessels.rows[place := vessels.place_at(voxel)])
        if tool == CUT:
            part = parts.section(vessels, place)
        else:
            part = parts.branches(vessels, [row] if tool == BRANCH else parts.subtree(vessels, row))
    return Correction.of("name" if label else "erase", label, *part)


def with_corrections(
    recipe: Recipe,
    corrections: Iterable[Correction],
    frame: tuple[int, ...],
    segments: Sequence[Segment] = (),
) -> Recipe:
    added = tuple(replace(each, frame=frame) for each in corrections)
    return replace(recipe, corrections=recipe.corrections + added, segments=merged(recipe.segments, segments))


def new_segments(taken: Iterable[int], names: Sequence[str | None]) -> list[Segment]:
    """Segments with labels above the ``taken`` ones. None gets a numbered name."""
    first = max([UNNAMED, *taken]) + 1
    return [Segment(n, name or f"segment {n}", colour_of(n)) for n, name in enumerate(names, first)]


def without_segment(recipe: Recipe, label: int) -> Recipe:
    """Drop a name. Its voxels stay in the mask, as they were before they were named."""
    corrections = tuple(
        replace(each, label=UNNAMED) if each.label == label else each
        for each in recipe.corrections
        if (each.kind, each.label) != ("name", label) or label == UNNAMED
    )
    segments = tuple(each for each in recipe.segments if each.label != label)
    return replace(recipe, corrections=corrections, segments=segments)


def from_marks(
    pipeline: Pipeline, recipe: Recipe, taken: Iterable[int], cancel: Cancel = None
) -> tuple[list[Correction], list[Segment]]:
    """A segment for what each Keep mark owns of the mask."""
    keeps = [each for each in entries_of(recipe) if each.mark.keep][:_MOST_MARKS]
    if not keeps:
        raise ValueError("There are no Keep marks. Put one on each structure, under Filter > Marks.")
    territories = (territory_of(pipeline, recipe, each, cancel).view(bool) for each in keeps)
    shares = parts.shared_out(pipeline.mask(recipe, cancel=cancel), territories, pipeline.spacing)
    found = [(entry.name, part) for entry, part in zip(keeps, shares, strict=True) if part]
    if not found:
        raise ValueError("No Keep mark owns any of the mask.")
    segments = new_segments(taken, [name for name, _ in found])
    corrections = [
        Correction.of("name", it.label, *part) for it, (_, part) in zip(segments, found, strict=True)
    ]
    return corrections, segments


def from_labels(labels: np.ndarray, named: Sequence[Segment]) -> tuple[list[Correction], tuple[Segment, ...]]:
    """The corrections that make any mask equal to a label image, and its segments."""
    ids, numbers = renumber(labels, "labels")
    if not 1 < len(ids) <= 1000 or ids.min() < 0:
        raise ValueError(f"it must have from 1 to 999 labels above 0 on this scan, and has {len(ids) - 1:,}")
    corrections = [Correction.of("erase", 0, np.ones(labels.shape, bool))]
    for number, box in enumerate(find_objects(numbers), 1):
        corrections.append(Correction.of("paint", ids[number], numbers[box] == number, box))
    return corrections, completed(named, ids[1:].tolist())


def voxel_under(
    labels: np.ndarray,
    spacing: Sequence[float],
    point: np.ndarray,
    ray: np.ndarray,
    across: np.ndarray,
    is_shown: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Voxel | None:
    """The voxel of the mask that a click means: the first along its ``ray``, or the nearest beside it.

    ``ray`` is zero in a slice. The two rows of ``across`` are how far the click may miss, in voxels.
    """
    rings = math.ceil(min(np.linalg.norm(across * spacing, axis=1).max() / min(spacing), 6))
    steps = np.indices((2 * rings + 1,) * 2).reshape(2, -1).T / rings - 1
    misses = np.linalg.norm(steps, axis=1)
    for origin in point + steps[np.argsort(misses, kind="stable")[: np.count_nonzero(misses <= 1)]] @ across:
        voxels = voxels_along(origin, ray, labels.shape) if ray.any() else np.rint([origin]).astype(np.intp)
        voxels = voxels[((voxels >= 0) & (voxels < labels.shape)).all(axis=1)]
        hits = voxels[labels[tuple(voxels.T)] != 0]
        if len(hits := hits[is_shown(hits)] if is_shown and len(hits) else hits):
            return tuple(hits[0].tolist())
    return None
