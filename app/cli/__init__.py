"""The command line. Each command is a module with ``add_arguments(parser)`` and ``run(arguments)``."""

import argparse
import re
from typing import Any, NoReturn

COMMANDS = {
    "filter": "Filter one volume, or many.",
    "segment": "Write the mask of the structures in a scan.",
    "spectrum": "Write a pattern spectrum as CSV, and plot it.",
    "sweep": "Show a range of thresholds as a contact sheet or an animation.",
    "label": "Number the connected components.",
    "distance": "Compute the distance transform.",
    "watershed": "Compute a watershed.",
    "measure": "Write a table of the objects in a volume.",
    "network": "Write the centrelines of vessels, and a table of their branches.",
    "mesh": "Write the surface of a mask, or of each object.",
    "study": "Measure many scans by one method, into one table and a report.",
}


class Parser(argparse.ArgumentParser):
    """A parser with one-line errors. Flags cannot be shortened, so a new flag never breaks a script."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")  # argparse takes -1e3 for a flag

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")
