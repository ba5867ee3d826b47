"""A recipe as the command line that carries it out."""

import os
import shlex
import subprocess
from pathlib import Path
from typing import Any

from napari_maxtree.base.errors import PROGRAM
from napari_maxtree.files.formats import WRITE_SUFFIXES, stem_of
from napari_maxtree.recipe.settings import Settings


def command_line(
    settings: Settings, source: str = "IN", output: str = "OUT", mask: str | None = None, **reading: Any
) -> str:
    """The command for these settings, quoted for this system's shell. ``reading`` is as for ``read``."""
    tree = settings.tree
    flags: list[tuple[str, Any]] = []
    for first in settings.criteria[:1]:
        flags += [("attribute", first.attribute), ("threshold", first.threshold), ("upper", first.upper)]
    for each in settings.criteria[1:]:
        flags.append(("also", _spelled((each.attribute, each.threshold, each.upper), ":")))
    if settings.peaks is not None:
        flags += [("peaks", settings.peaks), ("peaks-by", settings.peaks_by)]
    flags += [("rule", settings.rule), ("connectivity", tree.connectivity), ("mask", mask), *reading.items()]
    if mask is None and tree.links != "none":
        flags.append((tree.links, tree.radius))
    words = [PROGRAM, "filter", source, output]
    words += [word for name, value in flags if value is not None for word in (f"--{name}", _spelled(value))]
    words += ["--dark"] * tree.dark + ["--residue"] * settings.residue
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def output_name(source: Path, settings: Settings, extension: str | None = None) -> str:
    """``NAME_filtered``, by default in the source's format if we write it."""
    own = next((each[1:] for each in WRITE_SUFFIXES if source.name.lower().endswith(each)), "nii.gz")
    return f"{stem_of(source)}_{'residue' if settings.residue else 'filtered'}.{extension or own}"


def _spelled(value: Any, separator: str = ",") -> str:
    """Text that reads back exactly."""
    if isinstance(value, tuple | list):
        return separator.join(_spelled(each) for each in value if each is not None)
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
