"""Tries to start Qt in a process of its own, since a broken binding crashes with no word of why."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec

_BINDINGS = ("PyQt5", "PyQt6", "PySide6", "PySide2")
_PROBE = """
import os, qtpy
print(qtpy.API_NAME, flush=True)
from qtpy.QtWidgets import QApplication
application = QApplication([])
os._exit(0)
"""
_PATIENCE_SECONDS = 120
_ALTERNATIVE = "`napari-maxtree filter IN OUT` does the same job with no display"


@contextmanager
def probing_qt() -> Iterator[None]:
    """Probe while the block runs, which must not import Qt. Raise an error that says what to try."""
    installed = [name for name in _BINDINGS if find_spec(name)]
    if not installed:
        raise ModuleNotFoundError("the viewer needs a Qt binding: pip install 'napari-maxtree[pyqt5]'")
    displays = map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    if sys.platform == "linux" and not any(displays):
        raise OSError(f"there is no display to show the viewer on; {_ALTERNATIVE}")
    pipe, command = subprocess.PIPE, [sys.executable, "-P", "-c", _PROBE]
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, text=True, errors="replace"
    ) as probe:
        try:
            yield
            chosen, complaints = probe.communicate(timeout=_PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            return  # slow is not broken
        finally:
            probe.kill()
    if probe.returncode:
        tried = [name for name in installed if name in chosen.split()] or installed
        raise OSError(_explain(tried, probe.returncode, complaints))


def _explain(bindings: list[str], status: int, complaints: str) -> str:
    failed = " or ".join(map(_with_version, bindings))
    lines = [line.strip().rstrip(".") for line in complaints.splitlines() if line.strip()]
    if refusal := next((line for line in lines if "could not connect to display" in line), None):
        return f"{failed} cannot open the display ({refusal}); check DISPLAY, or else {_ALTERNATIVE}"
    cause = lines[-1 if "Traceback" in complaints else 0] if lines else _ending(status)
    other = "pyqt6" if "PyQt5" in bindings else "pyqt5"
    advice = [
        f"another version of {bindings[0]} (scripts/run installs a tested one)",
        f"pip install 'napari-maxtree[{other}]' and set QT_API={other}",
    ]
    if "plugin" in cause:
        advice.insert(0, "QT_DEBUG_PLUGINS=1 to see which system library is missing")
    if platform := os.environ.get("QT_QPA_PLATFORM"):
        advice.insert(0, f"without QT_QPA_PLATFORM={platform}")
    return f"Qt cannot start with {failed} ({cause}). Try {'; or '.join(advice)}. Or else {_ALTERNATIVE}"


def _with_version(binding: str) -> str:
    with suppress(PackageNotFoundError):
        return f"{binding} {version(binding)}"
    return binding


def _ending(status: int) -> str:
    with suppress(ValueError):
        return f"it crashed with {signal.Signals(-status).name}"
    return f"it ended with status {status}"
