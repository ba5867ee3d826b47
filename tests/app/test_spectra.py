from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from napari_maxtree import MaxTree, MinTree
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.filter.spectra import LogAxis, SizeShapeMap, Spectrum, format_number, further_criteria
from napari_maxtree.tree.catalog import ATTRIBUTES

AWKWARD = {
    "sizes": [1, 7, 16_777_216],
    "shapes": [0.2331, 0.25, 12.19],
    "zero": [0, 0.003, 40],
    "nearly zero": [1e-300, 1, 5],
    "negative": [-1024, 0, 3071],
    "all negative": [-7.5, -2],
    "up to zero": [-3, 0],
    "infinite": [-np.inf, 2, 9, np.inf, np.nan],
    "narrow": [1000.001, 1000.004],
    "narrow and negative": [-1000.004, -1000.001],
    "constant": [4, 4],
    "constant negative": [-4, -4],
    "constant zero": [0, 0],
    "tiny": [1e-30, 3e-27],
    "huge": [1e20, 1e38],
    "the widest floats": [-1.7e308, 1.7e308],
    "the least floats": [0, 5e-324],
}


def check_axis(values):
    axis = LogAxis.spanning(values)
    finite = values[np.abs(values) < 1e300]
    assert np.isfinite([axis.low, axis.high]).all()
    assert ((axis.low <= finite) & (finite < axis.high)).all()
    assert (axis.value(0), axis.value(1)) == (axis.low, axis.high)
    assert (axis.position(-np.inf), axis.position(np.inf)) == (0, 1)
    positions = np.linspace(0, 1, 501)
    rounded = [axis.rounded(position) for position in positions]
    assert (np.diff(rounded) > 0).all()
    assert [axis.position(value) for value in rounded] == pytest.approx(positions, abs=6e-4)
    ticks = axis.ticks(0.11)
    assert len(set(ticks.values())) == len(ticks) >= 2
    assert all(axis.position(b) - axis.position(a) >= 0.11 for a, b in pairwise(ticks))


@pytest.mark.parametrize("name", AWKWARD)
def test_an_axis_spans_any_values(name):
    check_axis(np.array(AWKWARD[name]))


def test_an_axis_spans_random_values():
    rng = np.random.default_rng(0)
    for _ in range(60):
        check_axis(
            (rng.normal(size=3) + rng.choice([0, 3, 1e4])) * 10.0 ** rng.integers(-8, 9, rng.choice([1, 3]))
        )


def test_an_axis_with_no_finite_value_still_works():
    assert LogAxis.spanning(np.array([np.inf, np.nan])).position(0) == 0


def test_positive_values_get_a_logarithmic_axis_with_round_ticks():
    axis = LogAxis(1, 10_000)
    assert axis.edges(4) == pytest.approx([1, 10, 100, 1000, 10_000])
    assert axis.ticks(0.2) == {1: "1", 10: "10", 100: "100", 1000: "1k", 10_000: "10k"}
    assert axis.rounded(0.125) == 3.16


def test_the_root_does_not_stretch_the_axis():
    image = np.zeros((100, 100), np.uint8)
    image[0, :3], image[5, :20] = 1, 1
    axis = LogAxis.of(MaxTree(image), "area")
    assert axis.low == 3
    assert 20 < axis.high < 21


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.25, "0.25"), (12345.6, "12.3k"), (999.7, "1k"), (-4e6, "-4M"), (-0.0, "0"), (1e15, "1e+15")],
)
def test_numbers_are_short(value, text):
    assert format_number(value) == text


def mass_between(tree, selection):
    """What the selected nodes add to a real subtractive result."""
    return np.abs(tree.filter(selection, rule="subtractive").astype(float) - tree.level[0]).sum()


def in_bins(tree, attribute, edges):
    values = tree.attribute(attribute)
    return [(low <= values) & (values < high) for low, high in pairwise(edges)]


@pytest.fixture(scope="module", params=[(MaxTree, np.int16), (MinTree, np.int16), (MaxTree, np.float32)])
def tree(request):
    tree_class, dtype = request.param
    image = np.random.default_rng(1).normal(-20, 60, (6, 9, 10))
    return tree_class(image.astype(dtype), spacing=(2, 1, 0.5))


@pytest.mark.parametrize("attribute", ATTRIBUTES)
def test_each_bin_holds_what_the_filter_removes_there(tree, attribute):
    spectrum = Spectrum.of(tree, attribute, bins=7)
    expected = [mass_between(tree, each) for each in in_bins(tree, attribute, spectrum.edges)]
    assert spectrum.mass == pytest.approx(expected, rel=1e-3)
    assert spectrum.mass.sum() == pytest.approx(mass_between(tree, np.ones(tree.num_nodes, bool)), rel=1e-5)


def test_each_cell_of_the_map_holds_what_both_windows_keep(tree):
    sizes = SizeShapeMap.of(tree, bins=5)
    expected = [
        [mass_between(tree, size & shape) for shape in in_bins(tree, sizes.shape, sizes.shape_axis.edges(5))]
        for size in in_bins(tree, sizes.size, sizes.size_axis.edges(5))
    ]
    assert sizes.mass == pytest.approx(np.array(expected), rel=1e-3, abs=0)


def test_a_constant_image_has_an_empty_spectrum():
    tree = MaxTree(np.full((4, 4), 3, np.uint8))
    assert Spectrum.of(tree, "area").mass.tolist() == [0] * 64
    assert not SizeShapeMap.of(tree).mass.any()


def test_the_eligible_mass_is_what_the_filter_keeps_of_each_bin():
    tree = MaxTree(np.random.default_rng(1).integers(0, 30, (9, 12, 14)).astype(np.uint8))
    shape, height = Criterion("non_compactness", 0.3), Criterion("height", 4, 20)
    settings = FilterSettings(criteria=(Criterion("volume", 5), shape, height), peaks=60)
    spectrum = Spectrum.of(tree, "volume", 8, further_criteria(settings))

    def kept(*criteria):
        return int(replace(settings, criteria=criteria).apply(tree).sum())

    sums = [kept(Criterion("volume", edge), shape, height) for edge in spectrum.edges]
    assert spectrum.eligible.tolist() == (-np.diff(sums)).tolist()
    assert 0 < spectrum.eligible.sum() < spectrum.mass.sum()

    further = further_criteria(settings, ("volume", "non_compactness"))
    found = SizeShapeMap.of(tree, bins=4, further=further)
    size, slender = found.size_axis.edges(4)[1], found.shape_axis.edges(4)[1]
    assert found.eligible[1:, 1:].sum() == kept(
        Criterion("volume", size), Criterion("non_compactness", slender), height
    )
    assert further_criteria(FilterSettings()) is None
