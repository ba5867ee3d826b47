"""The private numba names that we use, which numba does not promise to keep."""

from typing import Any

from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.cgutils import alloca_once_value, false_bit, int32_t, voidptr_t
from numba.core.serialize import dumps

__all__ = ["FunctionCache", "alloca_once_value", "dumps", "event", "false_bit", "int32_t", "voidptr_t"]

NO_REFERENCE_COUNTS: dict[str, Any] = {"_nrt": False}


def has_cache(compiled: Any) -> bool:
    """Whether a function has a cache. Under NUMBA_DISABLE_JIT it has none."""
    return hasattr(compiled, "_cache")


def set_cache(compiled: Any, cache: FunctionCache) -> None:
    compiled._cache = cache


def python_tag(cache: Any) -> str:
    """The Python version in cache file names, such as ``py311``."""
    return cache._impl.filename_base.rpartition(".")[2]


def set_cache_files(cache: Any, files: Any) -> None:
    """Replace a cache's storage. ``files`` has numba's ``load``, ``save`` and ``flush``."""
    cache._cache_file = files
