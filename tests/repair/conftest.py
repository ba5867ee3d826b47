import numpy as np
import pytest

import napari_maxtree as mt


def tube(shape, spacing, start, stop, radius):
    """The voxels within ``radius`` of a line between two positions."""
    positions = np.moveaxis(np.indices(shape), 0, -1) * spacing - start
    way = np.subtract(stop, start)
    along = (positions @ way / (way @ way)).clip(0, 1)
    return np.linalg.norm(positions - along[..., None] * way, axis=-1) <= radius


@pytest.fixture(name="tube")
def _tube():
    return tube


@pytest.fixture
def level():
    return lambda grey: mt.Recipe.from_dict({"mask": {"level": grey}})
