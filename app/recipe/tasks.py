"""Everyday jobs, each of which chooses its own recipes from the data."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from napari_maxtree.recipe.choosing.objects import holes, round_objects, specks, unfiltered
from napari_maxtree.recipe.choosing.survey import Choice, Survey
from napari_maxtree.recipe.choosing.vessels import vessels


@dataclass(frozen=True)
class Task:
    """A task. ``choices`` yields its recipes lazily, the best first. ``dark`` is its usual polarity."""

    label: str
    summary: str
    choices: Callable[[Survey], Iterator[Choice]]
    dark: bool = False
    mask_method: str = "objects"


TASKS = {
    "vessels": Task(
        "Enhance vessels",
        "Keep structures that are long or branched, and remove compact ones and the background.",
        vessels,
        mask_method="vessels",
    ),
    "specks": Task(
        "Remove specks",
        "Flatten spots of fewer than λ voxels. Every larger structure keeps its exact outline.",
        specks,
    ),
    "holes": Task(
        "Fill holes",
        "Fill dark spots of fewer than λ voxels up to the level of their surroundings.",
        holes,
        dark=True,
    ),
    "round": Task(
        "Keep round objects",
        "Keep compact structures of at least λ voxels, and remove long ones and the background.",
        round_objects,
    ),
    "none": Task(
        "None",
        "Leave the image unfiltered. A mask or a label image is measured as it is, a grey one at a level.",
        unfiltered,
        mask_method="otsu",
    ),
}


def first_task(is_mask: bool = False) -> str:
    """The task that a scan opens with."""
    return "none" if is_mask else "vessels"
