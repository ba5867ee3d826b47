"""The decorators that compile kernels."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba

from napari_maxtree.kernels.cache import KernelCache
from napari_maxtree.kernels.numba_private import NO_REFERENCE_COUNTS, event, has_cache, set_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_STEP_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on any thread, without the GIL.

    Never ``parallel=True``: beside napari's own parallel kernel that can abort the process.
    """
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    if has_cache(compiled):
        with suppress(RuntimeError):  # no folder is writable: compile in each process
            set_cache(compiled, KernelCache(function))
    return cast(Function, compiled)


def step(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them."""
    return cast(Function, numba.njit(**_STEP_OPTIONS)(function))


def light_step(function: Function) -> Function:
    """A `step` that neither creates nor returns an array, compiled without reference counting.

    The counting is atomic, and numba cannot always prune it. In a loop over voxels that is slow.
    """
    options: dict[str, Any] = _STEP_OPTIONS | NO_REFERENCE_COUNTS
    return cast(Function, numba.njit(**options)(function))


def pasted(function: Function) -> Function:
    """A large `step`, inlined into its caller so that it is not optimised on its own first."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


class _Compilations(event.Listener):
    under_way = ended = 0

    def on_start(self, _: object) -> None:
        self.under_way += 1

    def on_end(self, _: object) -> None:
        self.under_way -= 1
        self.ended += 1


_compilations = _Compilations()
event.register("numba:compile", _compilations)


def is_compiling() -> bool:
    """Whether some thread is compiling now. Loading from the cache does not count."""
    return _compilations.under_way > 0


def compilations() -> int:
    """A count that grows whenever some thread starts or ends compiling."""
    return _compilations.under_way + 2 * _compilations.ended


@contextmanager
def counted_as_compiling() -> Iterator[None]:
    """For the time in which another process compiles for this one."""
    _compilations.on_start(None)
    try:
        yield
    finally:
        _compilations.on_end(None)
