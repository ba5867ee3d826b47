"""The viewer's helper processes, on a computer that has compiled nothing yet.

While napari starts, they share out a list of the kernels that a first result needs, with their types.
The viewer waits for those instead of compiling them too. The first helper then goes on to `warming`.
"""

import gc
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from napari_maxtree.kernels.cache import receipt_path, waits
from napari_maxtree.kernels.jit import counted_as_compiling
from napari_maxtree.kernels.limits import usable_cores
from napari_maxtree.kernels.signatures import Signature, compile_signature

STAGES = ("the first picture", "floats", "the other filters", "the measuring tools")  # the likeliest first

_MOST_HELPERS = 4  # with more, all would wait for the longest kernel
_POLL_SECONDS = 0.02


@contextmanager
def warming_in_background() -> Iterator[None]:
    """Compile in other processes during the block, unless all is cached or no cache is writable."""
    is_done = [each is None or each.exists() for each in map(receipt_path, STAGES)]
    with ExitStack() as stack:
        if not all(is_done):
            folder = stack.enter_context(
                TemporaryDirectory(prefix="napari-maxtree-", ignore_cleanup_errors=True)
            )
            helpers, none = [], subprocess.DEVNULL
            for number in range(1 if is_done[0] else min(usable_cores(), _MOST_HELPERS)):
                command = [sys.executable, "-P", "-m", __name__, folder, str(number)]
                helpers.append(
                    stack.enter_context(subprocess.Popen(command, stdin=none, stdout=none, stderr=none))
                )
                stack.callback(helpers[-1].kill)
            if not is_done[0]:
                waits.append(wait := partial(wait_for, Path(folder), helpers))
                stack.callback(waits.remove, wait)
        yield


def wait_for(folder: Path, helpers: Sequence[subprocess.Popen[bytes]], signature: Signature) -> None:
    """Return once the helpers have compiled a kernel, or are not going to."""
    if signature not in _listed() or (done := folder / f"{_listed().index(signature)}.done").exists():
        return
    with counted_as_compiling():
        while not done.exists():
            statuses = [each.poll() for each in helpers]
            if any(statuses) or None not in statuses:
                return
            time.sleep(_POLL_SECONDS)


def compile_unclaimed(folder: Path) -> None:
    """Compile each kernel that no other helper has begun. To make a folder is to claim one."""
    for number, signature in enumerate(_listed()):
        try:
            (folder / str(number)).mkdir()
        except FileExistsError:
            continue
        compile_signature(*signature)
        (folder / f"{number}.done").touch()


@cache
def _listed() -> list[Signature]:
    return json.loads(files(__package__).joinpath("first_kernels.json").read_bytes())


def main() -> None:
    gc.disable()  # compiling makes millions of objects
    _give_way(10, "BELOW_NORMAL_PRIORITY_CLASS")  # to the viewer's start
    compile_unclaimed(Path(sys.argv[1]))
    if int(sys.argv[2]):
        os._exit(0)  # without the time that it takes to free them
    gc.enable()
    _give_way(19, "IDLE_PRIORITY_CLASS")  # no one waits for the rest
    from napari_maxtree.session import warming

    warming.main()


def _give_way(niceness: int, on_windows: str) -> None:
    with suppress(psutil.Error):
        psutil.Process().nice(getattr(psutil, on_windows, niceness))


if __name__ == "__main__":
    main()
