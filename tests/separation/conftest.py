import pytest

from napari_maxtree.kernels.segment import relief, workers
from napari_maxtree.kernels.separation import passes


@pytest.fixture
def small_boxes(monkeypatch):
    """Cut even a tiny image into many boxes, tasks and pieces."""
    monkeypatch.setattr(passes, "BOXES", {2: (3, 4), 3: (2, 3, 4)})
    monkeypatch.setattr(passes, "_BOXES_A_TASK", 2)
    for module in (workers, relief):
        monkeypatch.setattr(module, "PIECE_VOXELS", 61)
