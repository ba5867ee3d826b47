"""Asking for the name of a file that is not a volume."""

from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QWidget


def ask_new_file(parent: QWidget, title: str, name: str, suffix: str) -> Path | None:
    """The dialog adds the suffix itself, so that its question about replacing is about the right file."""
    dialog = QFileDialog(parent, title, filter=f"*{suffix}")
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suffix[1:])
    dialog.selectFile(name.replace("/", "_") + suffix)
    return _answer(dialog)


def ask_old_file(parent: QWidget, title: str, suffix: str) -> Path | None:
    dialog = QFileDialog(parent, title, filter=f"*{suffix};;All files (*)")
    dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    return _answer(dialog)


def _answer(dialog: QFileDialog) -> Path | None:
    path = Path(dialog.selectedFiles()[0]) if dialog.exec() else None
    dialog.deleteLater()
    return path
