import pytest

from napari_maxtree.kernels.segment import descent, immersion, relief, workers


@pytest.fixture
def small_pieces(monkeypatch):
    """Cut even a tiny image into many pieces, so that it has seams, pauses and stacks that overflow."""
    for module in (workers, relief):
        monkeypatch.setattr(module, "PIECE_VOXELS", 17)
    for name, value in ("SLAB_VOXELS", 1), ("SLAB_LAYERS", 1), ("BANDS", 5):
        monkeypatch.setattr(immersion, name, value)
    monkeypatch.setattr(descent, "_FIRST_STACK", 2)
