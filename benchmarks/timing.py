"""Timing and printing, shared by all benchmarks."""

import statistics
import time
from collections.abc import Callable, Iterable, Sequence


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


def print_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |")
    print(flush=True)
