"""``napari-maxtree``: the viewer, or a subcommand that needs no display."""

import argparse
import atexit
import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

from napari_maxtree.base.errors import PROGRAM, USER_ERRORS, Caveat, report, report_error
from napari_maxtree.cli import COMMANDS, Parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None and words and words[0] in COMMANDS:
        # Run as a program, collect garbage less often: it would take a fifth of a short run.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    from napari_maxtree.cli.options import expand_wildcards, tolerate_code_pages

    tolerate_code_pages()
    try:
        words = expand_wildcards(words)
        return _run_command(words[0], words[1:]) if words and words[0] in COMMANDS else _view(words)
    except KeyboardInterrupt:
        report("interrupted")
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except USER_ERRORS as error:
        report_error(error)
        return 1


def _run_command(name: str, words: list[str]) -> int:
    from napari_maxtree.files.inputs import protecting_what_is_read
    from napari_maxtree.kernels.threads import threads_by_default

    command = import_module(f"napari_maxtree.cli.{name}")
    parser = Parser(prog=f"{PROGRAM} {name}", description=COMMANDS[name])
    command.add_arguments(parser)
    arguments = parser.parse_intermixed_args(words)
    threads = getattr(arguments, "threads", None)
    with (
        _explaining_compilation(),
        _reporting_caveats(),
        _terminating_like_ctrl_c(),
        threads_by_default(threads),
        protecting_what_is_read(),
    ):
        return command.run(arguments) or 0


@contextmanager
def _explaining_compilation() -> Iterator[None]:
    """Tell someone at a terminal why a first run is slow."""
    from napari_maxtree.tree.catalog import is_compiling

    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(0.5):
            if is_compiling():
                return report("first run: compiling for this computer; this happens only once")

    if sys.stderr.isatty():
        threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


@contextmanager
def _reporting_caveats() -> Iterator[None]:
    with warnings.catch_warnings(action="always", category=Caveat):
        usual, said = warnings.showwarning, set()

        def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if not issubclass(category, Caveat):
                usual(message, category, *place, **more)
            elif str(message) not in said:
                said.add(str(message))
                report(f"warning: {message}")

        warnings.showwarning = show
        yield


@contextmanager
def _terminating_like_ctrl_c() -> Iterator[None]:
    """Treat SIGTERM like Ctrl+C, so that a job which a scheduler ends removes its half-written file."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, before)
        yield


def _view(words: list[str]) -> int:
    from importlib.metadata import version

    from napari_maxtree.cli import options

    listing = "\n".join(f"  {name:<10} {summary}" for name, summary in COMMANDS.items())
    parser = Parser(
        prog=PROGRAM,
        usage="%(prog)s [FILE ...] [options]\n       %(prog)s COMMAND ...",
        description="Open napari with the Max-tree filter, on the given files or on a vessel phantom.",
        epilog=f"commands, which need no display (each has its own --help):\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("files", nargs="*", metavar="FILE", help="a volume, or a folder of slices")
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {version(PROGRAM)}")
    options.add_reading(parser)
    arguments = parser.parse_intermixed_args(words)
    for file in arguments.files:
        if not options.path(file).exists():
            raise FileNotFoundError(f"{file}: no such file, folder or command; see {PROGRAM} --help")

    from napari_maxtree.widgets.launcher import launch

    launch(arguments.files, **options.reading_from(arguments))
    return 0


if __name__ == "__main__":
    sys.exit(main())
