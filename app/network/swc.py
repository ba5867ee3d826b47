"""A network as SWC, which holds only trees."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from napari_maxtree.base.errors import warn
from napari_maxtree.files.tables import Provenance
from napari_maxtree.files.world import METRES, unit_named, unit_ratio

if TYPE_CHECKING:
    from napari_maxtree.network.network import Network

_CUSTOM = 5  # the first of SWC's types that is no part of a neuron


def write_swc(path: Path, network: "Network", origin: Provenance) -> None:
    """A tree for each component, rooted at its thickest end, with every parent before its children.

    A loop is opened at one end of its thinnest branch. That branch keeps all its points, so no length is
    lost, and a comment names the two samples that coincide.
    """
    lines, nodes = network.lines, network.nodes
    places = np.concatenate([lines.points, nodes.positions]) / network.spacing
    values = np.column_stack([network.to_world(places), np.concatenate([lines.radii, nodes.radii])])
    samples, parents, loops = _samples(network)
    values *= unit_ratio(network.units, "µm")
    if not (is_known := unit_named(network.units) in METRES):
        warn(f"{path.name}: SWC is in micrometres, and the scan's unit is not known, so none is converted")
    notes = {"space": "LPS", "length_unit": "um" if is_known else network.units or "px", **origin.texts()}
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(f"# {name} {text!a}\n" for name, text in notes.items())
        file.writelines(f"# loop: sample {tip} is sample {node}\n" for tip, node in loops)
        rows = np.column_stack([np.arange(1, len(samples) + 1), values[samples], parents])
        np.savetxt(file, rows, f"%d {_CUSTOM} %.9g %.9g %.9g %.9g %d")


def _samples(network: "Network") -> tuple[list[int], list[int], list[tuple[int, int]]]:
    """Each sample's point (the lines', then the nodes'), its parent, and the pairs that close loops."""
    first, ends = network.lines.first.tolist(), network.ends.tolist()
    leaving: list[list[tuple[int, int]]] = [[] for _ in network.nodes.degrees]
    opened = set(_loop_closers(network))
    for row, pair in enumerate(ends):
        for side in range(1 if row in opened else 2):
            leaving[pair[side]].append((row, side))

    samples: list[int] = []
    parents: list[int] = []
    sample_of: dict[int, int] = {}
    loose, walked = [], set()
    for root in np.lexsort((-network.nodes.radii, network.nodes.degrees != 1)).tolist():
        if root in sample_of:
            continue
        samples.append(first[-1] + root)
        parents.append(-1)
        sample_of[root], stack = len(samples), [root]
        while stack:
            node = stack.pop()
            for row, side in leaving[node]:
                if row in walked:
                    continue
                walked.add(row)
                points = range(first[row], first[row + 1])[:: -1 if side else 1][1:]
                parents += [sample_of[node], *range(len(samples) + 1, len(samples) + len(points))]
                samples += points
                far = ends[row][1 - side]
                if row in opened:
                    loose.append((len(samples), far))
                else:
                    sample_of[far] = len(samples)
                    stack.append(far)
    return samples, parents, [(tip, sample_of[node]) for tip, node in loose]


def _loop_closers(network: "Network") -> Iterator[int]:
    """The branches that are not in a spanning forest of the thickest ones. Each closes a loop."""
    joined = DisjointSet(range(len(network.nodes.degrees)))
    for row in np.argsort(-network.branches["mean_radius"], kind="stable").tolist():
        if not joined.merge(*network.ends[row].tolist()):
            yield row
