"""Connects to a Dask cluster, and checks before any work that it can do ours."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

from napari_maxtree.base.errors import PROGRAM, report
from napari_maxtree.base.extras import require_dask_extra

_PATIENCE, _LONGEST_WAIT = 10, 600  # seconds


@contextmanager
def connected(address: str, inputs: Sequence[Path], output: Path) -> Iterator[Any]:
    """A ``distributed.Client`` whose workers have our version, and see the inputs and the output's folder."""
    require_dask_extra("--scheduler")
    from distributed import Client

    try:
        client = Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        with suppress(TimeoutError):
            client.wait_for_workers(1, _PATIENCE)
        _check(client, address, inputs, output.absolute())
        yield client


def completed(client: Any, futures: Iterable[Any]) -> Iterator[Any]:
    """Yield futures as they end. If all workers go, say so, and give up unless some come back."""
    from distributed import as_completed

    ending, staffed, has_said = as_completed(list(futures), loop=client.loop), time.monotonic(), False
    while not ending.is_empty():
        if batch := ending.next_batch(block=False):
            yield from batch
            staffed = time.monotonic()
        elif (idle := time.monotonic() - staffed) < _PATIENCE:
            time.sleep(0.005)
        elif client.nthreads():
            staffed, has_said = time.monotonic(), False
        elif idle > _LONGEST_WAIT:
            raise ConnectionError("the cluster has lost all its workers; run this again to go on from here")
        else:
            if not has_said:
                report(
                    f"the cluster has lost all its workers; waiting {_LONGEST_WAIT // 60} minutes for some"
                )
            has_said = True
            time.sleep(1)


def _check(client: Any, address: str, inputs: Sequence[Path], output: Path) -> None:
    folder = next(each for each in (output, *output.parents) if each.is_dir())
    paths = list(dict.fromkeys(str(each.absolute()) for each in inputs))
    with NamedTemporaryFile(prefix=".partial-", dir=folder) as token:  # a folder of that name may be its own
        workers = client.run(_probe(), [*paths, token.name])
    if not workers:
        raise ConnectionError(f"the cluster at {address} has no workers; start some, and run this again")
    places = {"its scheduler": client.run_on_scheduler(_probe(), [])}
    for who, (theirs, unseen) in (
        places | {f"its worker {name}": each for name, each in workers.items()}
    ).items():
        start, ours = f"the cluster at {address} cannot be used: {who}", version(PROGRAM)
        if theirs != ours:
            has = f"has {PROGRAM} {theirs}" if theirs else f"lacks the package {PROGRAM}"
            raise ConnectionError(f"{start} {has}; install version {ours} there")
        if unseen:
            what = f"the input {unseen[0]}" if unseen[0] in paths else f"the output's folder {folder}"
            raise FileNotFoundError(f"{start} cannot see {what}; it needs a shared disk, under the same path")


def _probe() -> Callable[[list[str]], tuple[str, list[str]]]:
    """A local function travels whole, so it runs even where this package is missing."""

    def probe(paths: list[str]) -> tuple[str, list[str]]:
        import importlib.metadata
        import os

        try:
            importlib.import_module("napari_maxtree")
            return importlib.metadata.version("napari-maxtree"), [
                each for each in paths if not os.access(each, os.R_OK)
            ]
        except ImportError:
            return "", []

    return probe
