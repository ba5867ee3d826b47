"""Against Higra, scikit-image and SciPy, on images of several full-size blocks; and on real volumes."""

import hashlib
import json

import higra as hg
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import CONNECTIVITIES
from scipy import ndimage
from skimage import morphology

import napari_maxtree as mt
from napari_maxtree.filter.settings import Criterion, FilterSettings, TreeSettings
from napari_maxtree.tree.operators import box_closing, box_opening

RANK = {4: 1, 8: 2, 6: 1, 18: 2, 26: 3}


def smooth_noise(shape, dtype, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), 0.6)
    return (field * {"u1": 255, "i2": 3000}.get(dtype, 1)).astype(dtype)


def higra_tree(image, connectivity, dark=False):
    structure = ndimage.generate_binary_structure(image.ndim, RANK[connectivity])
    graph = hg.get_nd_regular_graph(image.shape, hg.mask_2_neighbours(structure))
    return (hg.component_tree_min_tree if dark else hg.component_tree_max_tree)(graph, image)


@pytest.mark.parametrize(("dtype", "dark"), [("u1", False), ("i2", True), ("f8", False)])
@pytest.mark.parametrize("connectivity", CONNECTIVITIES)
def test_tree_and_attributes_equal_higras(connectivity, dtype, dark):
    image = smooth_noise((400, 390) if connectivity in (4, 8) else (50, 45, 90), dtype)
    ours = (mt.MinTree if dark else mt.MaxTree)(image, connectivity)
    tree, levels = higra_tree(image, connectivity, dark)
    assert ours.num_nodes == tree.num_vertices() - tree.num_leaves()

    at_voxels, area, levels = tree.parents()[: image.size], hg.attribute_area(tree), levels.astype(float)
    theirs = {
        "area": area,
        "height": hg.attribute_height(tree, levels, increasing_altitudes=dark),
        "grey_volume": hg.attribute_volume(tree, levels),
        "mean_intensity": hg.attribute_mean_vertex_weights(tree, image.astype(float)),
    }
    for name, values in theirs.items():
        assert_allclose(ours.paint(name).ravel(), values[at_voxels], rtol=1e-9, err_msg=name)
    assert_array_equal(ours.filter("area", 30), hg.reconstruct_leaf_data(tree, levels, area < 30))


@pytest.mark.parametrize("count", [1, 4, 25])
def test_peaks_are_those_of_higras_largest_dynamics(count):
    image = smooth_noise((60, 60), "f8")
    tree, levels = higra_tree(image, 4)
    extinction = hg.attribute_dynamics(tree, levels, increasing_altitudes=False)
    peaks = extinction[: image.size].reshape(image.shape) * morphology.local_maxima(image, connectivity=1)
    ours = mt.MaxTree(image)
    result = ours.filter(ours.select_peaks(count))
    assert_array_equal(
        morphology.local_maxima(result, connectivity=1), peaks >= np.sort(peaks, axis=None)[-count]
    )


@pytest.mark.parametrize("name", ["area_opening", "area_closing"])
@pytest.mark.parametrize(
    ("shape", "arguments"),
    [
        ((50, 60), {}),
        ((50, 60), {"area_threshold": 9, "connectivity": 2}),
        ((50, 60), {"area_threshold": 9, "connectivity": 3}),
        ((12, 13, 14), {"area_threshold": 20}),
        ((12, 13, 14), {"area_threshold": 20, "connectivity": 2}),
        ((12, 13, 14), {"area_threshold": 20, "connectivity": 3}),
        ((200,), {"area_threshold": 4}),
    ],
)
def test_area_filters_equal_scikit_images(name, shape, arguments):
    image = smooth_noise(shape, "u1")
    expected = getattr(morphology, name)(image, **arguments)
    assert_array_equal(getattr(mt, name)(image=image, **arguments), expected, strict=True)


def test_area_threshold_above_the_voxel_count_leaves_the_extreme():
    image = np.array([[3, 5], [4, 9]], np.uint8)
    assert (mt.area_opening(image, 5) == 3).all()
    assert (mt.area_closing(image, 5) == 9).all()


@pytest.mark.parametrize("dtype", ["u1", "i2", "f8"])
@pytest.mark.parametrize("connectivity", CONNECTIVITIES)
def test_reconstruction_equals_scikit_images(connectivity, dtype):
    shape = (40, 40) if connectivity in (4, 8) else (10, 11, 12)
    image, marker = smooth_noise(shape, dtype), smooth_noise(shape, dtype, seed=1)
    footprint = ndimage.generate_binary_structure(image.ndim, RANK[connectivity])
    seeds = np.random.default_rng(0).random(shape) < 0.01
    for ours, method, clip, blank in (
        (mt.opening_by_reconstruction, "dilation", np.minimum, image.min()),
        (mt.closing_by_reconstruction, "erosion", np.maximum, image.max()),
    ):
        expected = morphology.reconstruction(clip(marker, image), image, method, footprint)
        assert_array_equal(ours(image, marker, connectivity), expected.astype(dtype), strict=True)
        expected = morphology.reconstruction(np.where(seeds, image, blank), image, method, footprint)
        assert_array_equal(ours(image, seeds, connectivity), expected)


@pytest.mark.parametrize("radius", [1, 2, 3, 5, 40])
@pytest.mark.parametrize("shape", [(20, 21), (2, 9, 30), (1, 3, 6)])
def test_box_filters_equal_scipys(shape, radius):
    image = smooth_noise(shape, "i2")
    assert_array_equal(
        box_opening(image, radius), ndimage.grey_opening(image, 2 * radius + 1, mode="nearest")
    )
    assert_array_equal(
        box_closing(image, radius), ndimage.grey_closing(image, 2 * radius + 1, mode="nearest")
    )


@pytest.mark.parametrize("dark", [False, True])
def test_dual_input_keeps_the_broken_vessel_that_the_plain_filter_loses(dark):
    vessel = np.zeros((20, 20, 80), np.int16)
    vessel[5:8, 5:8, 4:76] = 100
    vessel[:, :, 9::7] = 0
    image = vessel.copy()
    image[12:17, 12:17, 30:35] = 100
    sign = -1 if dark else 1
    for links, expected in (("none", 0 * vessel), ("bridge", sign * vessel)):
        settings = FilterSettings(TreeSettings(dark=dark, links=links), (Criterion("non_compactness", 2),))
        assert_array_equal(settings.apply(settings.tree.build(sign * image)), expected)


def test_cutting_a_thin_link_separates_two_blobs():
    image = np.zeros((9, 30), np.uint8)
    image[2:7, 2:7] = image[1:8, 15:22] = image[4, 7:15] = 9
    cut = TreeSettings(links="cut").build(image).filter("area", 30)
    assert_array_equal(mt.MaxTree(image).filter("area", 30), image)
    assert_array_equal(np.argwhere(cut), np.argwhere(np.ones((7, 7))) + np.array([1, 15]))


def test_mask_equal_to_the_image_gives_the_ordinary_tree():
    image = smooth_noise((50, 45, 90), "i2")
    plain, dual = mt.MaxTree(image), mt.MaxTree(image, mask=image)
    assert dual.num_nodes == plain.num_nodes
    assert_array_equal(dual.paint("non_compactness"), plain.paint("non_compactness"))


@pytest.mark.parametrize("name", ["head_mr.nii.gz", "chest_ct.nii.gz", "aneurism.nii.gz", "liver.tiff"])
def test_real_volumes_give_the_recorded_results(shared_data, name):
    recorded = json.loads((shared_data / "expected.json").read_text())[name]
    image = mt.read(shared_data / "volumes" / name).data
    assert (list(image.shape), image.dtype, image.sum()) == (
        recorded["shape"],
        recorded["dtype"],
        recorded["sum"],
    )
    for entry in recorded["trees"]:
        tree = mt.MaxTree(image, entry["connectivity"])
        assert tree.num_nodes == entry["num_nodes"]
        for case in entry["filters"]:
            result = tree.filter(case["attribute"], case["threshold"], case["rule"])
            assert (result.sum(), np.count_nonzero(result != image)) == (case["sum"], case["changed_voxels"])
            assert hashlib.sha256(result.tobytes()).hexdigest() == case["sha256"]
