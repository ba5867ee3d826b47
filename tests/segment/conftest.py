import pytest

from napari_maxtree.kernels.segment import descent, immersion, relief, workers


@pytest.fixture
def small_pieces(monkeypatch):
    """Cut even a tiny image into many pieces, so that it has seams, pauses and stacks that overflow."""
    for module in (workers, relief, immersion):
        monkeypatch.setattr(module, "PIECE_VOXELS", 17)
    monkeypatch.setattr(descent, "_FIRST_STACK", 2)
