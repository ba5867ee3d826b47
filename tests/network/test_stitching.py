"""Parts whose boxes disagree about a junction beside their common face, at x = 10."""

import numpy as np
import pytest

from napari_maxtree.network.branches import Curves
from napari_maxtree.network.stitching import Part, stitched


def part(nodes, ends):
    """Straight lines between nodes (y, x), which are cut ends if they lie on the face."""
    nodes, ends = np.array(nodes, float), np.array(ends)
    points, of_points, of_nodes = nodes[ends.ravel()], np.ones(ends.size), np.ones(len(nodes))
    first, headings, labels = (
        np.arange(0, ends.size + 1, 2),
        np.zeros((len(ends), 2, 3)),
        np.ones(len(ends), int),
    )
    curves = Curves(
        first, ends, headings, labels, points, of_points, of_points, of_points, nodes, of_nodes, of_nodes < 0
    )
    return Part(curves, nodes[:, 1] == 10, of_points, of_nodes)


FORK_BEFORE = part([(0, 0), (0, 8), (-1, 10), (2, 10)], [(0, 1), (1, 2), (1, 3)])
FORK_BEYOND = part([(0, 10), (0, 12), (-9, 20), (9, 20)], [(0, 1), (1, 2), (1, 3)])
TRUNK = part([(0, 0), (0, 10)], [(0, 1)])
ARMS = part([(-1, 10), (-9, 20), (2, 10), (9, 20)], [(0, 1), (2, 3)])


@pytest.mark.parametrize("low", [FORK_BEFORE, TRUNK], ids=["fork before", "trunk"])
@pytest.mark.parametrize("high", [FORK_BEYOND, ARMS], ids=["fork beyond", "arms"])
def test_a_fork_is_one_junction_whichever_boxes_have_it(low, high):
    curves = stitched([low, high], (1.0, 1.0))[0]
    assert sorted(np.bincount(curves.ends.ravel())) == [1, 1, 1, 3]
