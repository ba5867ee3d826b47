import numba
import numpy as np
import pytest

import napari_maxtree as mt
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.session.buffers import Buffers
from napari_maxtree.session.built import BuiltTree
from napari_maxtree.session.colouring import nearest_kept
from napari_maxtree.session.rendering import RenderRequest
from napari_maxtree.session.state import Session
from napari_maxtree.session.stopwatch import Stopwatch
from napari_maxtree.session.tuning_box import region_around


def test_memory_is_used_again_only_when_no_view_is_left():
    buffers, shape, dtype = Buffers(), (4, 5), np.dtype(np.int16)
    first = buffers.take(shape, dtype)
    address, view = first.ctypes.data, np.asarray(first[1:].T)
    del first
    second = buffers.take(shape, dtype)
    assert not np.shares_memory(second, view)
    del view
    assert buffers.take(shape, dtype).ctypes.data == address


@pytest.mark.parametrize(("before", "ndim", "after"), [(26, 2, 8), (18, 2, 8), (6, 2, None), (18, 3, 18)])
def test_connectivity_keeps_its_sense_in_other_dimensions(before, ndim, after):
    session = Session()
    session.edit_tree(connectivity=before)
    session.set_ndim(ndim)
    assert session.settings.tree.connectivity == after


def test_an_edit_overrules_a_task_that_is_still_waiting_for_its_tree():
    session = Session()
    session.choose_task("holes")
    assert (session.pending.dark, session.task) == (True, "holes")
    session.edit_criterion(threshold=5)
    assert (session.pending, session.task) == (None, None)


def test_a_preset_with_no_criterion_gets_one_that_changes_nothing():
    tree = mt.MaxTree(np.random.default_rng(0).integers(0, 9, (12, 12), np.uint8))
    session, preset = Session(), FilterSettings(criteria=(), peaks=2)
    session.load(preset)
    assert len(session.settings.criteria) == 1
    np.testing.assert_array_equal(session.settings.apply(tree), preset.apply(tree))


@pytest.mark.parametrize(("offset", "has_texture"), [(-5, True), (2**40, False)])
def test_a_texture_stands_in_only_where_float32_can_tell_the_values_apart(offset, has_texture):
    image = np.random.default_rng(0).integers(0, 9, (4, 9, 9)) + offset
    tree, settings = mt.MaxTree(image), FilterSettings(criteria=(Criterion("area", 4),))
    picture = RenderRequest(BuiltTree(tree), settings, volumetric=True).render(Buffers()).pictures["filtered"]
    picture.complete()
    np.testing.assert_array_equal(picture.array, settings.apply(tree), strict=True)
    assert picture.limits == (picture.array.min(), picture.array.max())
    assert np.array_equal(picture.texture, picture.array)
    assert (picture.texture.dtype == np.float32) == has_texture


def test_a_time_says_when_it_includes_compiling():
    kernel, readings = numba.njit(lambda: 1), []
    for _ in range(2):
        stopwatch = Stopwatch()
        kernel()
        readings.append(stopwatch.read())
    assert ["with compiling" in each for each in readings] == [True, False]


def test_nearest_kept_equals_a_walk_up_the_tree():
    rng = np.random.default_rng(0)
    parent = np.maximum(np.arange(500) - rng.integers(1, 4, 500), 0).astype(np.uint32)
    kept = rng.random(500) < 0.05
    expected = []
    for node in range(500):
        expected.append(node if kept[node] or node == 0 else expected[parent[node]])
    assert nearest_kept(parent, kept).tolist() == expected


@pytest.mark.parametrize("shape", [(5000, 6000, 7000), (3, 10**5, 10**5), (10**6, 10**6)])
def test_a_region_lies_inside_and_holds_its_centre(shape):
    for share in 0, 0.4, 1:
        centre = [round(share * (size - 1)) for size in shape]
        region = region_around(centre, shape, np.dtype(np.uint16))
        assert 256**3 / 2 < np.prod([each.stop - each.start for each in region]) <= 256**3
        for each, at, size in zip(region, centre, shape, strict=True):
            assert 0 <= each.start <= at < each.stop <= size
