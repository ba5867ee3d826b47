"""File dialogs, which check the chosen name."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

from napari_maxtree.base.checks import either
from napari_maxtree.base.errors import USER_ERRORS
from napari_maxtree.files.formats import FORMATS, WRITE_SUFFIXES
from napari_maxtree.files.inputs import check_not_input
from napari_maxtree.recipe.workspace import SUFFIX

# Where each kind of file is written, for whoever types its name in another place.
_WRITERS = {
    WRITE_SUFFIXES: "Export > Save > Result… writes volumes",
    (".stl", ".obj", ".ply", ".glb"): "Export > Mesh writes surfaces",
    (".swc", ".graphml", ".vtk"): "Measure > Vessels writes centrelines",
    (".csv",): "Save CSV…, above each table, writes tables",
    (".png", ".jpg", ".jpeg", ".gif", ".webp"): "Export > Pictures > Figure… and Turntable… write those",
    (".toml",): "Export > Save > Preset writes presets",
    (".maxtree",): "Save work… writes workspaces",
}
_VOLUME_FILTERS = {
    f"{each.name} ({' '.join(f'*{suffix}' for suffix in each.writes)})": each.writes
    for each in FORMATS
    if each.writes
}
_EXTENSION = re.compile(r"(\.[a-z][a-z0-9]{0,7})+$")  # "0.5mm" is part of a name

_ONE_OF_A_KIND = (SUFFIX, ".toml")  # no other format could be meant, so "scan.left" is a name too

_folder: list[Path] = []  # where the user last saved or loaded


def ask_file_of_kind(parent: QWidget, title: str, name: str, *suffixes: str) -> Path | None:
    """A file to write, with one of the suffixes. Raises ValueError for an input or another kind of file."""
    dialog = QFileDialog(parent, title, filter=f"*{suffixes[0]}")
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suffixes[0][1:])  # so that its question about replacing is about the right file
    dialog.selectFile(str(_suggested(name + suffixes[0])))
    path = _answer(dialog)
    return path and completed(path, suffixes, suffixes[0])


def try_ask_file(say: Callable[[str], object], parent: QWidget, *choices: str) -> Path | None:
    """`ask_file_of_kind`, but a refused name gives None, and the reason goes to ``say``."""
    try:
        return ask_file_of_kind(parent, *choices)
    except USER_ERRORS as error:
        say(str(error))
        return None


def ask_volume_file(parent: QWidget, title: str, name: str, suffix: str) -> Path | None:
    """`ask_file_of_kind` for every format that we write, with ``suffix`` on offer first."""
    kinds = sorted(_VOLUME_FILTERS, key=lambda kind: suffix not in _VOLUME_FILTERS[kind])
    answer, kind = QFileDialog.getSaveFileName(
        parent, title, str(_suggested(name + suffix)), ";;".join(kinds)
    )
    if not answer:
        return None
    start_in(Path(answer).parent)
    chosen = _VOLUME_FILTERS.get(kind, (suffix,))
    return completed(Path(answer), WRITE_SUFFIXES, suffix if suffix in chosen else chosen[0])


def completed(path: Path, suffixes: Sequence[str], default: str) -> Path:
    """Check a name's suffix, and add ``default`` if it has no extension."""
    name = path.name.lower()
    if not name.endswith(SUFFIX) or default != SUFFIX:  # a workspace's own file is for its writer to judge
        check_not_input(path)
    if name.endswith(tuple(suffixes)):
        return path
    places = [where for kinds, where in _WRITERS.items() if name.endswith(kinds)]
    if places or (_EXTENSION.search(name) and default not in _ONE_OF_A_KIND):
        advice = places[0] if places else f"End the name in {either(suffixes)}"
        raise ValueError(
            f"{path.name} was not saved: this button cannot write {path.suffix} files. {advice}."
        )
    path = path.with_name(path.name + default)
    if path.exists():  # the dialog has not asked about this name
        raise ValueError(f"{path.name} exists; choose it by its full name to replace it.")
    return path


def ask_question(parent: QWidget, title: str, text: str, answers: Any) -> QMessageBox.StandardButton:
    box = QMessageBox(QMessageBox.Icon.Question, title, text, answers, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    answer = QMessageBox.StandardButton(box.exec())
    box.deleteLater()
    return answer


def start_in(folder: Path) -> None:
    """Let the next dialog open there."""
    _folder[:] = [folder]


def ask_old_file(parent: QWidget, title: str, suffix: str) -> Path | None:
    dialog = QFileDialog(parent, title, filter=f"*{suffix};;All files (*)")
    dialog.setDirectory(str(_suggested("")))
    dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    return _answer(dialog)


def _suggested(name: str) -> Path:
    folder = next(filter(Path.is_dir, _folder), Path.cwd())
    return folder / re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", name)


def _answer(dialog: QFileDialog) -> Path | None:
    path = Path(dialog.selectedFiles()[0]) if dialog.exec() else None
    dialog.deleteLater()
    if path is not None:
        start_in(path.parent)
    return path
