"""The threads of one operation, and the pieces that its work is cut into."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from napari_maxtree.kernels.threads import Cancelled, Item, Result, parallel_map, split

# Enough work to hide the cost of a call, and little enough to share out evenly and to cancel soon.
PIECE_VOXELS = 1 << 19


@dataclass(frozen=True)
class Workers:
    """How many threads an operation may use, and the event that stops it."""

    threads: int
    cancel: threading.Event | None = None

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        return parallel_map(work, items, self.threads, cancel=self.cancel)

    def share(self, work: Callable[[int, int], Result], count: int, voxels_each: int = 1) -> list[Result]:
        """Call ``work(start, stop)`` on the `pieces` of ``range(count)``."""
        return self.map(lambda piece: work(*piece), pieces(count, voxels_each))

    def stop_if_cancelled(self) -> None:
        if self.cancel is not None and self.cancel.is_set():
            raise Cancelled("cancelled")


def pieces(count: int, voxels_each: int = 1) -> list[tuple[int, int]]:
    """Cut ``range(count)`` by the size of the work, whatever the number of threads."""
    parts = -(-count * voxels_each // PIECE_VOXELS)
    return split(0, count, parts + parts % 2 if parts > 1 else 1)  # few cores come in pairs


def as_input(array: np.ndarray) -> np.ndarray:
    """The array in C order and read-only, so that callers' arrays of all kinds share one compiled kernel."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
