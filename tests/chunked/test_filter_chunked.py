"""The chunked filter against the one in memory, voxel for voxel."""

import threading
import weakref

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import CONNECTIVITIES, DTYPES, FOUR_RULES, random_image, random_spacing, spread_over
from scipy.ndimage import gaussian_filter

import napari_maxtree as mt
from napari_maxtree.chunked.plan import plan_filter
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.kernels.tree import chunks
from napari_maxtree.kernels.tree.partition import partition
from napari_maxtree.tree.catalog import ATTRIBUTES


def random_chunks(rng, image):
    cuts = [np.unique([0, size, *rng.integers(0, size, rng.integers(4))]) for size in image.shape]
    return da.from_array(image, tuple(tuple(np.diff(along).tolist()) for along in cuts))


def check(rng, image, connectivity, attribute, rule):
    dark, spacing = bool(rng.integers(2)), random_spacing(rng, image)
    tree = (mt.MinTree if dark else mt.MaxTree)(image, connectivity, spacing)
    # Thresholds that are some node's very value: the attributes must agree to the last bit.
    threshold, upper = np.sort(rng.choice(np.unique(tree.attribute(attribute)), 2))
    upper = upper if rng.random() < 0.3 else None
    chunked = random_chunks(rng, image)
    result = mt.filter_chunked(
        chunked, attribute, threshold, rule, connectivity, spacing, upper=upper, dark=dark
    )
    assert (result.chunks, result.dtype) == (chunked.chunks, image.dtype)
    expected = tree.filter(attribute, threshold, rule, upper=upper)
    assert_array_equal(result.compute(scheduler="sync"), expected, strict=True)


@pytest.mark.parametrize("rule", FOUR_RULES)
@pytest.mark.parametrize("connectivity", CONNECTIVITIES)
def test_random_images_and_chunkings(block_size, connectivity, rule):
    rng = np.random.default_rng([connectivity, *rule.encode()])
    for attribute in [*ATTRIBUTES, "non_compactness"]:
        block_size(rng.choice([8, 30, 65536]))
        check(rng, random_image(rng, connectivity, longest=12), connectivity, attribute, rule)


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_dtype_with_nan(dtype):
    rng = np.random.default_rng(list(dtype.encode()))
    for rule, attribute in zip(
        FOUR_RULES, ["grey_volume", "height", "mean_intensity", "non_compactness"], strict=True
    ):
        image = spread_over(rng.integers(0, 60, (7, 8, 9)), dtype, rng)
        if dtype[0] == "f":
            image[:4, :5], image[rng.random(image.shape) < 0.05] = np.nan, np.nan
        check(rng, image, 18, attribute, rule)


@pytest.mark.parametrize("attribute", ["height", "grey_volume", "mean_intensity"])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_sums_of_floats_agree_to_the_last_bit(dtype, attribute):
    rng = np.random.default_rng(list((dtype + attribute).encode()))
    for extreme in 0, 0, np.inf, -np.inf, np.finfo(dtype).max, np.finfo(dtype).smallest_subnormal:
        image = rng.standard_normal((6, 7, 8)).astype(dtype)
        image[1, 2, 3] = extreme
        check(rng, image, 6, attribute, "direct")


@pytest.mark.parametrize(("connectivity", "edge", "corner"), [(6, 0, 0), (18, 1, 0), (26, 1, 1)])
def test_chunks_that_meet_only_at_an_edge_or_a_corner(connectivity, edge, corner):
    for second, joined in (((1, 2, 2), edge), ((2, 2, 2), corner)):
        image = np.zeros((4, 4, 4), np.uint8)
        image[1, 1, 1] = image[second] = 1
        result = mt.filter_chunked(da.from_array(image, 2), "area", 2, connectivity=connectivity)
        assert_array_equal(result, image * joined)


def test_empty_chunks_big_endian_and_all_nan():
    image = np.random.default_rng(0).integers(-9, 9, (6, 6)).astype(">i2")
    chunked = da.from_array(image, ((2, 0, 4), (0, 6)))
    assert_array_equal(mt.filter_chunked(chunked, "area", 3), mt.MaxTree(image).filter("area", 3))
    assert np.isnan(mt.filter_chunked(da.full((4, 4), np.nan, chunks=2), "area", 3, "subtractive")).all()


def test_lazy_and_never_holds_the_whole_volume():
    alive, most, lock = weakref.WeakValueDictionary(), [0], threading.Lock()

    def make(block_id=None):
        chunk = np.random.default_rng(block_id).integers(0, 9, (8, 8, 8)).astype(np.float32)
        with lock:
            alive[id(chunk)] = chunk
            most.append(len(alive))
        return chunk

    image = da.map_blocks(make, chunks=((8,) * 4,) * 3, meta=np.empty((0, 0, 0), np.float32))
    result = mt.filter_chunked(image, "area", 20)
    assert most == [0]
    total = result.sum().compute(num_workers=2)
    assert len(most) == 1 + 3 * 64
    assert max(most) < 16, most
    assert total == mt.MaxTree(image.compute()).filter("area", 20).sum()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"attribute": "mean_intensity", "image": da.ones((2**14,) * 3, chunks=-1)}, "cannot be summed"),
        ({"attribute": "size"}, "unknown attribute 'size'"),
        ({"attribute": np.ones(3)}, "array of values a node is not supported"),
        ({"rule": "viterbi"}, "rule viterbi is not supported in chunks"),
        ({"threshold": np.nan}, "must be a number"),
        ({"connectivity": 8}, "6, 18 or 26 in 3-D"),
        ({"spacing": (1, -1, 1)}, "positive"),
        ({"image": da.ones((2,) * 4)}, "not 4-D"),
        ({"image": da.ones((4, 4))[da.ones(4) > 0]}, "chunk sizes are unknown"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(ValueError, match=words):
        mt.filter_chunked(**{"image": da.ones((4, 4, 4)), "attribute": "area", "threshold": 2, **arguments})


@pytest.mark.parametrize(
    ("name", "connectivity", "rule"),
    [
        ("head_mr.nii.gz", 6, "subtractive"),
        ("chest_ct.nii.gz", 26, "max"),
        ("aneurism.nii.gz", 18, "direct"),
        ("aorta.mha", 26, "subtractive"),
        ("liver.tiff", 6, "min"),
    ],
)
def test_real_volumes(shared_data, name, connectivity, rule):
    volume = mt.read(shared_data / "volumes" / name)
    criterion = ("non_compactness", 0.28 if rule == "min" else 2, rule)
    chunked = da.from_array(volume.data, [size * 2 // 5 for size in volume.data.shape])
    expected = mt.MaxTree(volume.data, connectivity, volume.spacing).filter(*criterion)
    assert_array_equal(mt.filter_chunked(chunked, *criterion, connectivity, volume.spacing), expected)


INCREASING = [name for name, each in ATTRIBUTES.items() if each.increasing]


@pytest.mark.parametrize("rule", FOUR_RULES)
@pytest.mark.parametrize("attribute", INCREASING)
def test_smooth_floats_whose_chains_stay_at_home(attribute, rule):
    rng = np.random.default_rng(list((attribute + rule).encode()))
    for ties in False, True:
        image = gaussian_filter(rng.standard_normal((14, 15, 16)), 1.2).astype("f4")
        image = image.round(2) if ties else image
        tree, chunked = mt.MaxTree(image), random_chunks(rng, image)
        for threshold in np.quantile(tree.attribute(attribute), [0.03, 0.2], method="nearest"):
            result = mt.filter_chunked(chunked, attribute, threshold, rule).compute(scheduler="sync")
            assert_array_equal(result, tree.filter(attribute, threshold, rule))


def test_what_floats_send_to_a_merge_grows_with_the_surface():
    """Even when put together from small chunks, and though nearly each voxel has a live node."""
    shape = (200,) * 3
    job = plan_filter(FilterSettings(criteria=(Criterion("area", 20),)), shape, np.dtype("f4"), None)
    image = gaussian_filter(np.random.default_rng(0).standard_normal((66,) * 3), 2).astype("f4")

    def summary(region):
        if not region.halves:
            return chunks.summarise(job, region, image[region.slices])
        return chunks.merge(job, region.axis, *map(summary, region.halves))[0]

    for side in 32, 64:
        sent = summary(partition([range(1, side + 2, 16)] * 3)).boundary.key.size
        assert sent < 1.2 * 6 * side**2
