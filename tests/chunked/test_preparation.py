"""Whole recipes in chunks against `Recipe.apply` in memory, voxel for voxel."""

import math
import threading
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.chunked import passes, reading
from napari_maxtree.chunked.running import Runner
from napari_maxtree.chunked.store import filter_to_zarr
from napari_maxtree.chunked.views import FrameView
from napari_maxtree.filter.pins import Pin
from napari_maxtree.filter.settings import Criterion, FilterSettings, TreeSettings
from napari_maxtree.prepare import levels
from napari_maxtree.prepare.preparation import Preparation
from napari_maxtree.prepare.region import Region

CRITERIA = (
    Criterion("diagonal", 4),
    Criterion("height", 1),
    Criterion("grey_volume", 20),
    Criterion("area", 2),
)
EVERYTHING = Preparation(0.6, 20, 200, 7, 0.6, (0.2, 0.7))
SAGITTAL = [[0, 0.8, 0, 0], [0, 0, -1, 0], [1.5, 0, 0, 0], [0, 0, 0, 1]]


@pytest.fixture(autouse=True)
def small_boxes(monkeypatch):
    monkeypatch.setattr(passes, "_SCRATCH_SIDE", {2: 16, 3: 12})
    monkeypatch.setattr(passes, "_LEAST_MEMORY", 0)
    monkeypatch.setattr("napari_maxtree.chunked.plan._MOST_VOXELS_A_TASK", 12**3)
    monkeypatch.setattr(levels, "_SAMPLE", 60)


def texture(shape, dtype):
    field = ndimage.gaussian_filter(np.random.default_rng(0).random(shape), 1)
    field = (field - field.min()) / np.ptp(field) * np.linspace(100, 250, shape[-1])
    return field > 90 if dtype == "?" else field.astype(dtype)


def check(path, volume, recipe, wrap=np.asarray, memory=1 << 30):
    seen = []
    lazy = replace(volume, data=wrap(volume.data))
    filter_to_zarr(
        lazy, path / "out.zarr", recipe, Runner(memory, threads=2), plain=True, progress=seen.append
    )
    expected = recipe.apply(volume).data
    assert len(np.unique(expected)) > 1
    assert_array_equal(zarr.open_array(path / "out.zarr")[:], expected, strict=True)
    assert_allclose(seen, sorted(seen))
    assert [each.name for each in path.iterdir()] == ["out.zarr"]


@pytest.mark.parametrize(
    ("dtype", "dark", "preparation", "wrap"),
    [
        ("u1", False, EVERYTHING, zarr.array),
        (">i2", True, replace(EVERYTHING, slicewise=True), np.asarray),
        ("f4", True, EVERYTHING, lambda image: da.from_array(image, 9)),
        ("f8", False, Preparation(0.7), np.asarray),
        ("u2", False, Preparation(floor=70), np.asarray),
        ("?", False, Preparation(background=5), np.asarray),
        ("i2", False, Preparation(background=4, tubeness=1, scales=(1,)), np.asarray),
    ],
)
def test_each_step_in_a_sagittal_scan(tmp_path, dtype, dark, preparation, wrap):
    volume = mt.Volume(texture((14, 20, 27), dtype), affine=SAGITTAL)
    settings = FilterSettings(TreeSettings(dark=dark), CRITERIA[: 1 if dtype == "?" else None], "subtractive")
    check(tmp_path, volume, mt.Recipe(settings, preparation=preparation), wrap)


@pytest.mark.parametrize("preparation", [Preparation(1), Preparation(0, None, None, 9, 0.5, (0.2, 1.5))])
def test_gaps_in_one_corner_of_one_frame(tmp_path, preparation):
    """Unrounded, as with a range too wide for a step, so that the last bit would show."""
    image = texture((3, 40, 120), "f4") * np.float32(1e-35 if preparation.smoothing else 1)
    image[0, :20, :35], image[0, 30, 5:7], image[2] = np.nan, (np.inf, -np.inf), np.nan
    check(
        tmp_path,
        mt.Volume(image, axes="TYX"),
        mt.Recipe(FilterSettings(criteria=(), rule="direct"), preparation=preparation),
    )


def test_a_wide_background_stays_within_the_memory_limit(tmp_path, monkeypatch):
    sizes, load = [], reading.Window.load

    def counted(window):
        if isinstance(window.array, zarr.Array | FrameView):
            sizes.append(math.prod(side.stop - side.start for side in window.box))
        return load(window)

    monkeypatch.setattr(reading.Window, "load", counted)
    monkeypatch.setattr("napari_maxtree.files.zarr_writing.chunk_shape", lambda shape: (16, 16, 16))
    recipe = mt.Recipe(FilterSettings(criteria=CRITERIA), preparation=Preparation(background=21))
    check(tmp_path, mt.Volume(texture((30, 30, 30), "u1")), recipe, zarr.array, memory=28 * 5000)
    assert 12**3 < max(sizes) <= 5000


@pytest.mark.parametrize(
    ("recipe", "error", "words"),
    [
        (mt.Recipe(preparation=Preparation(9)), MemoryError, "smoothing reaches 36 voxels far"),
        (mt.Recipe(preparation=Preparation(tubeness=1)), MemoryError, "tubeness reaches 17 voxels far"),
        (mt.Recipe(preparation=Preparation(tubeness=2)), ValueError, "must be from 0 to 1"),
        (mt.Recipe(region=Region("lungs")), ValueError, r"finding the lungs is not supported"),
        (mt.Recipe(pins=(Pin((0, 0, 0), 1, True),)), ValueError, "marks are not supported"),
    ],
)
def test_refusals_leave_nothing(tmp_path, recipe, error, words):
    with pytest.raises(error, match=words):
        filter_to_zarr(mt.Volume(da.ones((99,) * 3, "u1")), tmp_path / "out.zarr", recipe, Runner(1 << 20))
    assert not list(tmp_path.iterdir())


def test_a_cancelled_preparation_leaves_no_scratch(tmp_path):
    cancel, recipe = threading.Event(), mt.Recipe(preparation=Preparation(0.5))
    volume = mt.Volume(texture((14, 20, 27), "u1"))
    with pytest.raises(mt.Cancelled):
        filter_to_zarr(volume, tmp_path / "out.zarr", recipe, progress=lambda _: cancel.set(), cancel=cancel)
    assert not (tmp_path / "out.zarr.partial" / "scratch").exists()
    check(tmp_path, volume, replace(recipe, settings=FilterSettings(criteria=CRITERIA)))
