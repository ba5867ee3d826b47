"""The viewer's helper process, on a computer that has compiled nothing yet.

The viewer itself compiles the flooding, for its scan's type. All else that a first result needs comes after
that, so the helper compiles it meanwhile, from a list of argument types. Then it goes on to `warming`.
"""

import gc
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.resources import files

import psutil

from napari_maxtree.kernels.cache import receipt_path
from napari_maxtree.kernels.signatures import compile_signature

STAGES = ("the first picture", "floats", "the other filters", "the measuring tools")  # the likeliest first


@contextmanager
def warming_in_background() -> Iterator[None]:
    """Compile in another process during the block, unless all is cached or no cache is writable."""
    receipts = map(receipt_path, STAGES)
    if all(each is None or each.exists() for each in receipts):
        yield
        return
    none = subprocess.DEVNULL
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__], stdin=none, stdout=none, stderr=none
    ) as process:
        try:
            yield
        finally:
            process.kill()


def main() -> None:
    gc.disable()  # compiling makes millions of objects
    for signature in json.loads(files(__package__).joinpath("first_kernels.json").read_bytes()):
        compile_signature(*signature)
    gc.enable()
    with suppress(psutil.Error):  # no one waits for the rest
        psutil.Process().nice(psutil.IDLE_PRIORITY_CLASS if os.name == "nt" else 19)
    from napari_maxtree.session import warming

    warming.main()


if __name__ == "__main__":
    main()
