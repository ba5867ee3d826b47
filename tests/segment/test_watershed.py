import numpy as np
import pytest
from scipy import ndimage
from segment import naive_segment as naive
from skimage.morphology import local_minima

import napari_maxtree as mt
from napari_maxtree.kernels.segment import immersion, topological_watershed

GRIDS = [((11, 12), 4), ((11, 12), 8), ((4, 5, 6), 6), ((4, 5, 6), 18), ((4, 5, 6), 26), ((1, 25), 4)]
each_method = pytest.mark.parametrize("method", ["topographic", "immersion"])
each_grid = pytest.mark.parametrize(("shape", "connectivity"), GRIDS)


def landscapes(shape, seed):
    """Noise of few and of many levels, and wide plateaus."""
    rng = np.random.default_rng(seed)
    for levels in (2, 4, 8, 40):
        yield rng.integers(0, levels, shape, np.uint8)
    for pits in (0.04, 0.15):
        yield np.where(rng.random(shape) < pits, rng.integers(0, 9, shape), 5).astype(np.uint8)


def spiral(side):
    """A corridor one voxel wide between walls, with a minimum at each end."""
    image = np.full((side, side), 9, np.uint8)
    y, x, dy, dx = 0, 0, 0, 1
    for length in [side - 1, *np.repeat(range(side - 1, 0, -2), 2)]:
        for _ in range(length):
            y, x = y + dy, x + dx
            image[y, x] = 5
        dy, dx = dx, -dy
    image[0, 0] = image[y, x] = 0
    return image


@pytest.mark.usefixtures("small_pieces")
@each_method
@each_grid
@pytest.mark.parametrize("marked", [False, True])
def test_equal_to_the_definition(method, shape, connectivity, marked):
    rng = np.random.default_rng(5)
    for number, image in enumerate(landscapes(shape, 6)):
        markers = rng.integers(1, 5, shape) * 3 * (rng.random(shape) < 0.05) if marked else None
        mask = rng.random(shape) < 0.7 if number % 2 else None
        expected = getattr(naive, method)(image, connectivity, markers, mask)
        for threads in (1, 3):
            labels = mt.watershed(image, connectivity, method, markers, mask, threads=threads)
            np.testing.assert_array_equal(labels, expected)

        filled = mt.watershed(image, connectivity, method, markers, mask, lines=False)
        np.testing.assert_array_equal(filled[expected != 0], expected[expected != 0])
        graph, _, minima = naive.landscape(image, connectivity, markers, mask)
        np.testing.assert_array_equal(filled != 0, naive.paint(shape, {1: graph}))
        parts = naive.label(filled, connectivity, True)
        assert set(parts[naive.paint(shape, minima) != 0]) == set(parts[parts != 0]), "a part has no minimum"


@pytest.mark.parametrize(("shape", "connectivity"), [((8, 9), 4), ((4, 4, 4), 6)])
def test_immersion_of_levels_that_all_differ_equals_the_definition(shape, connectivity):
    rng = np.random.default_rng(7)
    for _ in range(3):
        image = rng.permutation(np.prod(shape)).reshape(shape)
        expected = naive.immersion(image, connectivity, None, None)
        np.testing.assert_array_equal(mt.watershed(image, method="immersion"), expected)


@pytest.mark.parametrize("shape", [(200, 60), (40, 16, 16)])
@pytest.mark.parametrize("levels", [60, 3000, 10**6])
def test_immersion_in_slabs_and_bands_keeps_the_time_of_the_whole(shape, levels, monkeypatch):
    """A tie breaks at the image's next level, which may be in another slab or band."""
    image = np.random.default_rng(levels).integers(0, levels, shape)
    monkeypatch.setattr(immersion, "BANDS", 1)
    expected = mt.watershed(image, method="immersion")
    monkeypatch.setattr(immersion, "SLAB_VOXELS", 1)
    monkeypatch.setattr(immersion, "SLAB_LAYERS", 8)
    for bands in 1, 7, 200:
        monkeypatch.setattr(immersion, "BANDS", bands)
        np.testing.assert_array_equal(mt.watershed(image, method="immersion", threads=3), expected)


def test_immersion_judges_a_line_again_at_the_next_level():
    """The centre is a tie at level 1, and then touches only the second basin."""
    image = [[3, 2, 2], [3, 1, 1], [0, 1, 0]]
    assert mt.watershed(image, method="immersion").tolist() == [[2, 2, 2], [0, 2, 2], [1, 0, 2]]


@each_method
def test_a_plateau_is_shared_by_distance(method):
    markers = np.zeros((15, 20), int)
    markers[3, 2], markers[9, 16] = 1, 2
    first, second = (ndimage.distance_transform_cdt(markers != each, "taxicab") for each in (1, 2))
    expected = (first < second) + 2 * (second < first)
    np.testing.assert_array_equal(mt.watershed(markers == 0, method=method), expected)
    np.testing.assert_array_equal(mt.watershed(np.ones((15, 20)), method=method, markers=markers), expected)


@each_method
def test_markers_keep_their_ids_even_where_they_touch(method):
    image, markers = np.zeros((1, 6), np.uint8), np.array([[0, 0, 7_000_000_000, -4, 0, 0]])
    assert mt.watershed(image, method=method, markers=markers).tolist() == [[7_000_000_000] * 3 + [-4] * 3]
    assert not mt.watershed(image, method=method, markers=markers * 0).any()


def test_bool_and_float_markers():
    image = np.zeros((1, 7), np.uint8)
    markers = np.array([[1, 1, 0, 0, 0, 1, 0]])
    assert mt.watershed(image, markers=markers == 1).tolist() == [[1, 1, 1, 0, 2, 2, 2]]
    assert mt.watershed(image, markers=markers * 3.0).tolist() == [[3] * 7]


@each_method
@pytest.mark.parametrize("dtype", ["i1", ">u2", "i4", "u4", "i8", "u8", "f2", ">f4", "f8"])
def test_only_the_order_of_the_values_matters(method, dtype):
    ranks = np.random.default_rng(7).integers(0, 5, (9, 10), np.uint8)
    if np.dtype(dtype).kind == "f":
        values = [-np.inf, -1, 0, np.finfo(dtype).smallest_subnormal, np.inf]
    else:
        low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
        values = [low, low + 1, high - 2, high - 1, high]
    image = np.asfortranarray(np.array(values, dtype)[ranks])
    image.flags.writeable = False
    np.testing.assert_array_equal(
        mt.watershed(image, method=method), mt.watershed(ranks, method=method), strict=True
    )


@each_method
def test_nan_is_left_out(method):
    image = np.array([[0, 1, np.nan, 3, 2]], np.float32)
    assert mt.watershed(image, method=method, lines=False).tolist() == [[1, 1, 0, 2, 2]]
    assert not mt.watershed(image * np.nan, method=method).any()


def test_bad_arguments():
    image = np.zeros((3, 3))
    with pytest.raises(ValueError, match="choose topographic or immersion"):
        mt.watershed(image, method="meyer")
    with pytest.raises(ValueError, match="mask must have the image's shape"):
        mt.watershed(image, mask=np.ones((3, 4)))
    with pytest.raises(ValueError, match="markers must have the image's shape"):
        mt.watershed(image, markers=np.ones((3, 4)))
    for value in (0.5, np.inf):
        with pytest.raises(ValueError, match="markers must be whole numbers"):
            mt.watershed(image, markers=image + value)


@each_method
def test_real_scan_has_one_basin_for_each_minimum(shared_data, method):
    scan = mt.read(shared_data / "volumes/head_mr.nii.gz").data[110:150, 60:200, 60:200]
    gradient = ndimage.gaussian_gradient_magnitude(scan.astype(np.float32), 1.5)
    minima = ndimage.label(local_minima(gradient, connectivity=1))[0]
    labels = mt.watershed(gradient, method=method, threads=4)
    np.testing.assert_array_equal(labels[minima != 0], minima[minima != 0])
    np.testing.assert_array_equal(labels, mt.watershed(gradient, method=method, threads=1))
    assert labels.max() == minima.max()


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize(
    ("shape", "connectivity"), [*GRIDS, ((40, 45), 4), ((11, 12, 13), 6), ((9, 9, 9), 26)]
)
@pytest.mark.parametrize("parallel_passes", [0, 4])
def test_topological_watershed_meets_its_definition(shape, connectivity, parallel_passes, monkeypatch):
    monkeypatch.setattr(
        topological_watershed, "_PASSES", parallel_passes
    )  # with none, the queue has all the work
    for image in landscapes(shape, 8):
        result = mt.topological_watershed(image, connectivity, threads=1)
        assert naive.topological_faults(image, result, connectivity) == []
        np.testing.assert_array_equal(mt.topological_watershed(image, connectivity, threads=4), result)


def test_the_topological_check_can_fail():
    image = np.array([[0, 3, 7, 4, 2]])
    assert naive.topological_faults(image, image, 4)[0].startswith("a W-destructible")
    assert naive.topological_faults(image, np.array([[0, 0, 4, 2, 2]]), 4) == ["other components at level 4"]


@pytest.mark.usefixtures("small_pieces")
def test_a_spiral_plateau_is_cut_once():
    image = spiral(31)
    result = mt.topological_watershed(image, threads=3)
    assert naive.topological_faults(image, result, 4) == []
    assert set(result.flat) == {0, 5}
    corridor = np.bincount(mt.watershed(image, threads=3)[image < 9])
    assert corridor[0] == 1
    assert corridor[1] == corridor[2]


def test_topological_lines_lie_on_the_crests():
    y, x = np.indices((21, 21))
    image = (40 - abs(x - 13) * 2 + abs(y - 10)).astype(np.uint8)
    np.testing.assert_array_equal(mt.topological_watershed(image) == 40, x == 13)


def test_topological_watershed_keeps_dtype_and_nan():
    image = np.array([[-1.5, 3, np.inf, 4, 2, 6, np.nan, 5]], np.float32)
    expected = np.array([[-1.5, -1.5, np.inf, 2, 2, 6, np.nan, -1.5]], np.float32)
    np.testing.assert_array_equal(mt.topological_watershed(image), expected, strict=True)
    assert np.isnan(mt.topological_watershed(image * np.nan)).all()
    assert mt.topological_watershed(np.full((2, 2), 7, np.uint8)).tolist() == [[7, 7], [7, 7]]


def test_topological_watershed_of_a_real_scan(shared_data):
    scan = mt.read(shared_data / "volumes/head_mr.nii.gz").data[110:134, 90:138, 90:138] // 8
    assert naive.topological_faults(scan, mt.topological_watershed(scan), 6) == []
