"""Timing and printing, shared by all benchmarks."""

import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any


def seconds(function: Callable[[], object]) -> float:
    """One call. Freeing its result is not counted."""
    start = time.perf_counter()
    result = function()
    elapsed = time.perf_counter() - start
    del result
    return elapsed


def median_seconds(function: Callable[[], object], repeats: int) -> float:
    """The median of ``repeats`` calls. Call the function once first if it has to compile."""
    return statistics.median(seconds(function) for _ in range(repeats))


def alternating_medians(functions: Mapping[Any, Callable[[], object]], repeats: int) -> dict[Any, float]:
    """Medians of calls made in turn, so that a slow spell hits all alike. A first round does not count."""
    rounds = [{name: seconds(function) for name, function in functions.items()} for _ in range(1 + repeats)]
    return {name: statistics.median(each[name] for each in rounds[1:]) for name in functions}


def print_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |")
    print(flush=True)
