"""Running a command on one input or on many, with a progress bar."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from tqdm import tqdm

from napari_maxtree.base.errors import USER_ERRORS, report
from napari_maxtree.cli import options
from napari_maxtree.files.inputs import note_read

Progress = Callable[[float], object]

_BAR = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining} {desc}"


def add_files(parser: argparse.ArgumentParser, written: str) -> None:
    """``IN OUT``, or ``IN ... --output-dir DIR``."""
    parser.usage = "%(prog)s IN OUT [options]\n       %(prog)s IN [IN ...] --output-dir DIR [options]"
    parser.add_argument(
        "files", nargs="+", type=options.path, metavar="IN", help="a volume, or a folder of slices"
    )
    parser.add_argument(
        "--output-dir", type=options.path, metavar="DIR", help=f"write {written} here for each input"
    )
    options.add_overwrite(parser)


def one_pair(arguments: argparse.Namespace) -> tuple[Path, Path]:
    """The input and the output of a run without ``--output-dir``."""
    if len(arguments.files) != 2 or arguments.format is not None:
        raise ValueError("give one input and one output file, or any number of inputs and --output-dir DIR")
    return arguments.files[0], arguments.files[1]


@contextmanager
def progress_bar(always: bool = False) -> Iterator[Progress]:
    """For one input: it shows after a second, at a terminal or ``always``."""
    hidden, interval = (False, 1) if always else (None, 0.1)
    with tqdm(
        total=1, bar_format=_BAR, miniters=0, mininterval=interval, disable=hidden, leave=False, delay=1
    ) as bar:
        yield _advancing(bar, 0)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(f"{folder}: cannot make this folder: {error.strerror}") from error


def run_batch(
    arguments: argparse.Namespace,
    name_of: Callable[[Path], str],
    work: Callable[[Path, Path, Progress], object],
    verb: str,
) -> int:
    """Call ``work(input, output, progress)`` for each input. Goes on past a bad one, and lists those last."""
    sources: Sequence[Path] = list(dict.fromkeys(arguments.files))
    note_read(*sources)  # one input's output must not replace a later input
    make_folder(arguments.output_dir)
    failures = []
    written: dict[str, Path] = {}
    with tqdm(total=len(sources), bar_format=_BAR, miniters=0) as bar:
        for number, source in enumerate(sources):
            bar.set_description_str(f"{number + 1}/{len(sources)} {source.name}")
            try:
                output = arguments.output_dir / name_of(source)
                if (rival := written.setdefault(output.name.casefold(), source)) != source:
                    raise ValueError(f"its output, {output.name}, has the same name as that of {rival}")
                options.check_output(arguments, output)
                work(source, output, _advancing(bar, number))
            except USER_ERRORS as error:
                failures.append(f"{source}: {str(error).removeprefix(f'{source}: ')}")
            _advancing(bar, number)(1)
    report(f"{verb} {len(sources) - len(failures)} of {len(sources)} into {arguments.output_dir}")
    for failure in failures:
        report(f"failed: {failure}")
    return 1 if failures else 0


def _advancing(bar: tqdm, start: int) -> Progress:
    def advance(done: float) -> None:
        bar.n = start + done
        bar.update(0)

    return advance
