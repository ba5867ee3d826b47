from types import SimpleNamespace

import dask.array
import numpy as np
import psutil
import pytest

import napari_maxtree as mt


@pytest.fixture
def free_memory(monkeypatch):
    return lambda size: monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=size))


def test_more_voxels_than_the_index_holds():
    with pytest.raises(MemoryError, match=r"8,000,000,000 voxels.*at most 4,294,967,295.*filter_chunked"):
        mt.MaxTree(np.broadcast_to(np.uint8(0), (2000,) * 3))


def test_lazy_volume_is_refused_unread(free_memory):
    def unreadable(block):
        raise AssertionError("it was read")

    free_memory(2**30)
    volume = dask.array.zeros((1024,) * 3, dtype="u2").map_blocks(unreadable, meta=np.empty((0, 0, 0), "u2"))
    with pytest.raises(MemoryError, match="needs about 4 GiB of memory, and 1 GiB is free"):
        mt.MaxTree(volume)


def test_content_decides_whether_a_volume_fits(free_memory):
    noise = np.random.default_rng(0).random((128,) * 3, np.float32)
    free_memory(40 << 20)
    assert mt.MaxTree((noise > 0.999).astype(np.float32), threads=2).num_nodes > 1000
    with pytest.raises(
        MemoryError, match=r"2,097,152 voxels needs about [\d.]+ MiB of memory, and 40 MiB is free"
    ):
        mt.MaxTree(noise, threads=2, progress=pytest.fail)


def test_an_attribute_that_would_not_fit_is_refused(free_memory, monkeypatch):
    tree = mt.MaxTree(np.arange(1000, dtype=np.uint16).reshape(10, 100))
    monkeypatch.setattr("napari_maxtree.tree.capacity._SMALLEST_CHECKED", 0)
    free_memory(8000)
    with pytest.raises(MemoryError, match="the inertia of 1,000 nodes needs about"):
        tree.attribute("inertia")
