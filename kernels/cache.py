"""Caches compiled kernels on disk, until the source of any kernel changes.

numba's own cache watches only the file that a kernel is in, and would miss an edit to a step that it calls.
It also numbers its files through an index, which two processes that compile at once can corrupt.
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
from napari_maxtree.kernels.signatures import Signature, signature_of

waits: list[Callable[[Signature], object]] = []
"""Called before a kernel is looked for, to wait for another process that is compiling it."""


@cache
def source_stamp() -> bytes:
    digest = hashlib.sha256(numba.__version__.encode())
    for file in sorted(Path(__file__).parent.rglob("[!.]*.py")):
        digest.update(file.read_bytes())
    return digest.digest()


class KernelCache(FunctionCache):
    """A kernel's cache, in the folder that numba chooses. Raises RuntimeError if none is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}.{python_tag(self)}"
        set_cache_files(self, _Files(Path(self.cache_path), name))
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        for wait in waits:
            wait(signature_of(self._function, signature))
        return super().load_overload(signature, context)


class _Files:
    """The cache files: one for each signature and processor, each starting with the source's stamp."""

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
        """A key's file. Its name omits the code's hash, so that a new version replaces the old."""
        return self._folder / f"{self._name}.{hashlib.sha256(repr(key[:2]).encode()).hexdigest()[:16]}.nbc"


def receipt_path(name: str) -> Path | None:
    """A marker file for "these kernels are compiled from the current source". None without a cache."""
    try:
        folder = Path(KernelCache(receipt_path).cache_path)
    except RuntimeError:
        return None
    processor = llvmlite.binding.get_host_cpu_name()
    digest = hashlib.sha256(source_stamp() + f"{name} {sys.version} {processor}".encode())
    return folder / f"compiled-{digest.hexdigest()[:16]}"
