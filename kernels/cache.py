"""Compiled kernels on disk, valid for one state of all the kernels' source.

numba's own cache watches only the file that a kernel is in, and would miss an edit to a step that it calls.
It also numbers its files through an index, over which two processes that compile at once can fall out.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import llvmlite.binding
import numba

from napari_maxtree.kernels.numba_private import FunctionCache, dumps, python_tag, set_cache_files


@cache
def source_stamp() -> bytes:
    digest = hashlib.sha256(numba.__version__.encode())
    for file in sorted(Path(__file__).parent.rglob("[!.]*.py")):
        digest.update(file.read_bytes())
    return digest.digest()


class KernelCache(FunctionCache):
    """In the folder that numba chooses. Raises RuntimeError if none is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}.{python_tag(self)}"
        set_cache_files(self, _Files(Path(self.cache_path), name))


class _Files:
    """One for each signature and processor, which starts with its stamp."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def load(self, key: tuple[Any, ...]) -> Any:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            content = self._path(key).read_bytes()
            if content.startswith(source_stamp()):
                stored_key, data = pickle.loads(content.removeprefix(source_stamp()))
                return data if stored_key == key else None
        return None

    def save(self, key: tuple[Any, ...], data: Any) -> None:
        draft = self._folder / f"{uuid4().hex}.tmp"
        with suppress(OSError):  # a full disk costs only another compilation
            try:
                draft.write_bytes(source_stamp() + dumps((key, data)))
                draft.replace(self._path(key))
            finally:
                draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for file in self._folder.glob(f"{self._name}.*.nbc"):
            file.unlink(missing_ok=True)

    def _path(self, key: tuple[Any, ...]) -> Path:
        """Without the hash of the code that ends the key, so that a new version replaces the old."""
        return self._folder / f"{self._name}.{hashlib.sha256(repr(key[:2]).encode()).hexdigest()[:16]}.nbc"


def receipt_path(name: str) -> Path | None:
    """A file that may say that some kernels, as they are now, are compiled. None if none could be kept."""
    try:
        folder = Path(KernelCache(receipt_path).cache_path)
    except RuntimeError:
        return None
    processor = llvmlite.binding.get_host_cpu_name()
    digest = hashlib.sha256(source_stamp() + f"{name} {sys.version} {processor}".encode())
    return folder / f"compiled-{digest.hexdigest()[:16]}"
