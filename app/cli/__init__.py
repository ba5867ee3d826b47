"""The command line. Each command is a module with ``add_arguments(parser)`` and ``run(arguments)``."""

import argparse
import re
import sys
from typing import Any, NoReturn

PROGRAM = "napari-maxtree"
COMMANDS = {
    "filter": "Filter one volume, or many.",
    "spectrum": "Write a pattern spectrum as CSV, and plot it.",
    "sweep": "Show a range of thresholds as a contact sheet or an animation.",
    "label": "Number the connected components.",
    "distance": "Compute the distance transform.",
    "watershed": "Compute a watershed.",
    "measure": "Write a table of the objects in a volume.",
}

# What bad input raises, each with a message that is ready for the user.
USER_ERRORS = (ValueError, TypeError, OSError, MemoryError, ModuleNotFoundError)


class Parser(argparse.ArgumentParser):
    """Errors take one line, and flags cannot be shortened, so that a new flag never breaks a script."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")  # argparse takes -1e3 for a flag

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def report(message: str) -> None:
    """Tell the user something, on standard error and clear of any progress bar."""
    from tqdm import tqdm

    tqdm.write(f"{PROGRAM}: {message}", file=sys.stderr)


def report_error(error: BaseException) -> None:
    """Report an error in one line."""
    report(f"error: {str(error) or type(error).__name__}")
