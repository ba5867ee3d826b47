"""Where a graph runs: on Dask's threads, on worker processes of this machine, or on a cluster."""

import logging
import os
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import dask
import dask.threaded

from napari_maxtree.base.cluster import completed, connected
from napari_maxtree.base.memory import available_memory, format_bytes
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.kernels.threads import Cancelled, thread_count

ONE_THREAD = Workers(1)  # for a task: the runner works on boxes side by side

_LEAST_A_WORKER = 512 << 20
_ENOUGH_A_WORKER = 1 << 30


@dataclass(frozen=True)
class Runner:
    """Runs Dask graphs on a ``distributed.Client``, or with ``client=None`` on this process's threads."""

    task_memory: int  # bytes that each running task may take
    client: Any = None
    threads: int = 1

    def run(
        self,
        tasks: Any,
        keys: Sequence[Any],
        progress: Callable[[float], object],
        cancel: threading.Event | None = None,
    ) -> list[Any]:
        """Compute the keys, whose results must be small, and report the fraction of them that are done."""
        wanted, done = set(keys), count(1)

        def finished(key: Hashable, *_: Any) -> None:
            if cancel is not None and cancel.is_set():
                raise Cancelled("cancelled")
            if key in wanted:
                progress(next(done) / len(wanted))

        if self.client is not None:
            return self._run_on_cluster(tasks, keys, finished)
        with ThreadPoolExecutor(self.threads) as pool:  # which waits, so no task writes after a cancel
            callbacks = [(None, None, None, finished, None)]
            return list(dask.threaded.get(tasks, list(keys), pool=pool, callbacks=callbacks))

    def _run_on_cluster(
        self, tasks: Any, keys: Sequence[Any], finished: Callable[[Hashable], None]
    ) -> list[Any]:
        from distributed import KilledWorker

        futures = self.client.get(tasks, list(keys), sync=False)
        try:
            for future in completed(self.client, futures):
                if future.status not in ("finished", "lost", "pending"):
                    future.result()
                finished(future.key)
            return self.client.gather(futures)
        except KilledWorker as error:
            raise MemoryError(
                "workers died again and again on one task, most likely for lack of memory"
            ) from error
        except CancelledError as error:
            raise ConnectionError("the connection to the Dask scheduler was lost") from error


def on_threads(threads: int | None = None) -> Runner:
    threads = thread_count(threads)
    return Runner(available_memory() // (2 * threads), threads=threads)


@contextmanager
def on_cluster(
    address: str | None, memory_limit: int | None, workers: int | None, inputs: Sequence[Path], output: Path
) -> Iterator[Runner]:
    """The cluster at ``address``, or else one of our own whose workers share ``memory_limit`` bytes."""
    from distributed import Client

    with ExitStack() as stack:
        if address is None:
            client = stack.enter_context(Client(stack.enter_context(local_cluster(memory_limit, workers))))
        else:
            client = stack.enter_context(connected(address, inputs, output.absolute().parent))
        described = client.scheduler_info(-1)["workers"].values()
        shares = [each["memory_limit"] // each["nthreads"] for each in described if each["memory_limit"]]
        yield Runner(min(shares, default=_ENOUGH_A_WORKER) // 2, client)


@contextmanager
def local_cluster(memory_limit: int | None, workers: int | None) -> Iterator[Any]:
    """Start one worker process per core, as far as memory allows. Everything listens on loopback only."""
    from distributed import LocalCluster

    total = available_memory() * 3 // 4 if memory_limit is None else memory_limit
    if total < _LEAST_A_WORKER:
        raise MemoryError(
            f"a worker needs at least {format_bytes(_LEAST_A_WORKER)}, and has {format_bytes(total)}"
        )
    workers = max(1, min(thread_count(workers), total // _ENOUGH_A_WORKER))
    options = {
        # Dask's default makes the allocator hand back every freed array, and building them anew is slow.
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 64 << 20,
        "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 4 << 20,
        "distributed.worker.profile.enabled": False,
    }
    environment = dict(os.environ)
    try:
        with (
            dask.config.set(options),
            LocalCluster(
                host="127.0.0.1",
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=total // workers,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                silence_logs=logging.CRITICAL,
            ) as cluster,
        ):
            yield cluster
    finally:  # Dask sets the workers' variables in this process too
        os.environ.clear()
        os.environ.update(environment)
