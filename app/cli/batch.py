"""Runs a command on one input or on many, with a progress bar."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from tqdm import tqdm

from napari_maxtree.base.errors import USER_ERRORS, report
from napari_maxtree.cli import options
from napari_maxtree.files.formats import ZARR, format_by_name
from napari_maxtree.files.inputs import note_read
from napari_maxtree.files.routing import is_workspace
from napari_maxtree.files.tables import Rows, save_rows
from napari_maxtree.recipe.workspace import SUFFIX, note_scans_read

Progress = Callable[[float], object]
Work = Callable[[Path, Path, Progress], list[Rows] | None]  # from input to output; it may return totals

_BAR = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining} {desc}"


def add_files(parser: argparse.ArgumentParser, written: str, formats: Sequence[str], default: str) -> None:
    """Add ``IN OUT``, or ``IN ... --output-dir DIR``. ``formats`` are suffixes."""
    parser.usage = "%(prog)s IN OUT [options]\n       %(prog)s IN [IN ...] --output-dir DIR [options]"
    add = parser.add_argument
    inputs = f"a volume, a folder of slices, or a workspace ({SUFFIX}), which brings its scan and its recipe"
    add("files", nargs="+", type=options.path, metavar="IN", help=inputs)
    add("--output-dir", type=options.path, metavar="DIR", help=f"write {written} here for each input")
    add(
        "--format",
        type=lambda text: text.lower().lstrip("."),
        choices=[suffix[1:] for suffix in formats],
        metavar="EXT",
        help=f"of the files in DIR: %(choices)s (default: {default})",
    )
    options.add_overwrite(parser)
    options.add_threads(parser)
    options.add_reading(parser)


def add_totals(parser: argparse.ArgumentParser) -> None:
    """Add ``--totals``, where `run_files` writes the rows that the work returns."""
    parser.add_argument(
        "--totals", type=options.path, metavar="FILE.csv", help="write the totals, a row for each frame"
    )


def run_files(
    arguments: argparse.Namespace, name_of: Callable[[Path], str], work: Work, verb: str, *single: str
) -> int:
    """Do the work for each input, and return the exit status. The ``single`` flags do not suit a batch."""
    totals: list[Rows] = []
    has_totals = hasattr(arguments, "totals")

    def gather(source: Path, output: Path, progress: Progress) -> None:
        totals.extend(work(source, output, progress) or ())

    if arguments.output_dir is None:
        status = _run_one(arguments, gather)
    else:
        if given := options.given(arguments, *single):
            raise ValueError(
                f"--{next(iter(given)).replace('_', '-')} is for one input, not for --output-dir"
            )
        _protect(arguments.files)
        _make_folder(arguments.output_dir)
        if has_totals:
            arguments.totals = arguments.totals or arguments.output_dir / "totals.csv"
            options.check_tables(arguments.totals)
            options.check_output(arguments, arguments.totals)
        status = _run_batch(arguments, name_of, gather, verb)
    if has_totals and arguments.totals and totals:
        save_rows(arguments.totals, totals)
    return status


@contextmanager
def progress_bar(always: bool = False) -> Iterator[Progress]:
    """A progress bar for one input. It shows after a second, at a terminal or ``always``."""
    hidden, interval = (False, 1) if always else (None, 0.1)
    with tqdm(
        total=1, bar_format=_BAR, miniters=0, mininterval=interval, disable=hidden, leave=False, delay=1
    ) as bar:
        yield _advancing(bar, 0)


def _run_one(arguments: argparse.Namespace, work: Work) -> int:
    source, output = arguments.files[0], arguments.files[-1]
    is_zarr = format_by_name(output) is ZARR
    if len(arguments.files) != 2 or arguments.format is not None or (output.is_dir() and not is_zarr):
        raise ValueError("give one input and one output file, or any number of inputs and --output-dir DIR")
    with progress_bar(always=is_zarr) as progress:  # a run in chunks may take hours, so even a log gets it
        work(source, output, progress)
    return 0


def _run_batch(arguments: argparse.Namespace, name_of: Callable[[Path], str], work: Work, verb: str) -> int:
    """Process every input, carry on past failures, and list them at the end."""
    sources: Sequence[Path] = list(dict.fromkeys(arguments.files))
    failures = []
    written: dict[str, Path] = {}
    with tqdm(total=len(sources), bar_format=_BAR, miniters=0) as bar:
        for number, source in enumerate(sources):
            bar.set_description_str(f"{number + 1}/{len(sources)} {source.name}")
            try:
                output = arguments.output_dir / name_of(source)
                if (earlier := written.setdefault(output.name.casefold(), source)) != source:
                    raise ValueError(f"its output, {output.name}, has the same name as that of {earlier}")
                options.check_output(arguments, output)
                work(source, output, _advancing(bar, number))
            except USER_ERRORS as error:
                failures.append(f"{source}: {str(error).removeprefix(f'{source}: ')}")
            _advancing(bar, number)(1)
    report(f"{verb} {len(sources) - len(failures)} of {len(sources)} into {arguments.output_dir}")
    for failure in failures:
        report(f"failed: {failure}")
    return 1 if failures else 0


def _protect(sources: Sequence[Path]) -> None:
    """Record all inputs first, so that one input's output cannot replace a later input."""
    note_read(*sources)
    for workspace in filter(is_workspace, sources):
        note_scans_read(workspace)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(f"{folder}: cannot make this folder: {error.strerror}") from error


def _advancing(bar: tqdm, start: int) -> Progress:
    def advance(done: float) -> None:
        bar.n = start + done
        bar.update(0)

    return advance
