"""Times for the status line, which say if they include compiling."""

import time

from napari_maxtree.kernels.jit import compilations


class Stopwatch:
    """A timer that starts when it is created."""

    def __init__(self) -> None:
        self._start, self._count = time.perf_counter(), compilations()

    def read(self) -> str:
        """The elapsed time, such as ``"12 ms"`` or ``"14.2 s with compiling"``."""
        seconds = time.perf_counter() - self._start
        text = f"{seconds:.1f} s" if seconds >= 1 else f"{max(1, round(1000 * seconds))} ms"
        return text if compilations() == self._count else f"{text} with compiling"
