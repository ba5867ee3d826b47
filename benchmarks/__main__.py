"""``python -m benchmarks [FILE...]``: the tree beside its peers, and its own costs. Needs the bench extra."""

import argparse
from pathlib import Path

from benchmarks import peers, scaling, volumes
from benchmarks.plot import plot_builds

PARTS = ("builds", "filters", "threads", "extras", "size", "worst-cases", "start-up")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="3-D volumes (default: generated ones)")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3, help="of each peer's build")
    parser.add_argument("--side", type=int, default=160, help="of the generated volumes")
    parser.add_argument("--plot", type=Path, help="draw the build times into this file")
    arguments = parser.parse_args()
    images, threads = volumes.load(arguments.files, arguments.side), arguments.threads

    if "builds" in arguments.only:
        results = peers.compare_builds(images, threads, arguments.repeats)
        if arguments.plot:
            plot_builds(results, threads, arguments.plot)
    if "filters" in arguments.only:
        peers.compare_filters(images, threads)
    if "threads" in arguments.only:
        scaling.show_threads(images, threads)
    if "extras" in arguments.only:
        scaling.show_extras(images, threads)
    if "size" in arguments.only:
        scaling.show_size(*next(iter(images.items())), threads)
    if "worst-cases" in arguments.only:
        scaling.show_worst_cases(arguments.side, threads)
    if "start-up" in arguments.only:
        scaling.show_start_up()


if __name__ == "__main__":
    main()
