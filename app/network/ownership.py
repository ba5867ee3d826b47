"""Which branch each voxel of a mask belongs to."""

import numpy as np
from scipy.spatial import KDTree

from napari_maxtree.network.network import Network


def owning_rows(network: Network, voxels: np.ndarray, threads: int) -> np.ndarray:
    """For rows of voxel indices, the branch whose ball each lies deepest in: the least distance² − radius².

    By distance alone, a thin branch would take the wall of the trunk that it leaves.
    """
    lines = network.lines
    lift = np.sqrt(lines.radii.max() ** 2 - lines.radii**2)  # one more axis makes that a plain distance
    tree = KDTree(np.column_stack([lines.points, lift]))
    return lines.rows[tree.query(np.pad(voxels * network.spacing, [(0, 0), (0, 1)]), workers=threads)[1]]
