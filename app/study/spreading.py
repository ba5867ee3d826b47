"""Runs one piece of work for each scan: side by side as far as memory allows, or on a Dask cluster."""

import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Any

from napari_maxtree.base.arrays import Cancel
from napari_maxtree.base.cluster import completed
from napari_maxtree.base.memory import available_memory
from napari_maxtree.kernels.threads import thread_count

Work = Callable[[int | None, Cancel], Any]  # it takes its threads and a cancel flag


@dataclass(frozen=True)
class Spreader:
    """With ``client``, a ``distributed.Client``, the other fields play no part."""

    threads: int | None = None
    memory: int | None = None
    client: Any = None
    cancel: Cancel = None

    def run(self, work: Sequence[Work], most_memory: int | None) -> Generator[tuple[int, Any], None, None]:
        """Yield each piece's place and result as it ends: None if it killed its workers.

        ``most_memory`` is what the largest piece takes. If that is not known, they run one at a time.
        """
        if self.client is not None:
            return self._on_cluster(work)
        return self._on_threads(work, self.side_by_side(len(work), most_memory))

    def side_by_side(self, count: int, most_memory: int | None) -> int:
        room = available_memory() * 3 // 4 if self.memory is None else self.memory
        return max(1, min(count, thread_count(self.threads), room // most_memory if most_memory else 1))

    def _on_threads(self, work: Sequence[Work], count: int) -> Generator[tuple[int, Any], None, None]:
        threads, cancel = max(1, thread_count(self.threads) // count), self.cancel or threading.Event()
        with ThreadPoolExecutor(count, "napari-maxtree") as pool:
            places = {pool.submit(each, threads, cancel): at for at, each in enumerate(work)}
            try:
                for future in as_completed(places):
                    yield places[future], future.result()
            except BaseException:
                cancel.set()
                pool.shutdown(cancel_futures=True)
                raise

    def _on_cluster(self, work: Sequence[Work]) -> Generator[tuple[int, Any], None, None]:
        import distributed

        places = {self.client.submit(each, 1, None, pure=False): at for at, each in enumerate(work)}
        try:
            for future in completed(self.client, places):
                try:
                    yield places[future], future.result()
                except distributed.KilledWorker:
                    yield places[future], None
        except CancelledError as error:
            raise ConnectionError("the connection to the Dask scheduler was lost") from error
