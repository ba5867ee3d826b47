import csv
import io

import numpy as np
import pytest
from scipy import ndimage
from skimage.filters import threshold_otsu
from skimage.measure import regionprops

import napari_maxtree as mt
from napari_maxtree.base.thresholds import above, otsu_threshold
from napari_maxtree.files.tables import Provenance, table_rows, write_rows
from napari_maxtree.objects.splitting import Splitter
from napari_maxtree.objects.table import measure


def ball_distances(shape, spacing, centres):
    positions = np.moveaxis(np.indices(shape), 0, -1) * spacing
    return np.array([np.linalg.norm(positions - centre, axis=-1) for centre in centres])


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("spacing", [(2.0, 0.5, 0.7), (0.3, 1.1)])
def test_table_against_scikit_image_and_the_formulas(spacing):
    rng, ndim = np.random.default_rng(9), len(spacing)
    labels = rng.integers(0, 12, (3,) * ndim).repeat(3, 0).repeat(4, 1).repeat(2, -1) * 5
    intensity = rng.normal(size=labels.shape).astype(">f4")
    table = measure(labels, intensity, spacing, threads=3)
    regions = regionprops(labels, intensity.astype(float), spacing=spacing)
    assert table["label"].tolist() == [region.label for region in regions]
    for row, region in enumerate(regions):
        inside = labels == region.label
        points, size = np.argwhere(inside) * spacing, np.prod(spacing)
        inertia = (
            size * np.sum((points - points.mean(0)) ** 2) + region.area * np.sum(np.square(spacing)) / 12
        )
        expected = {
            "voxels": inside.sum(),
            "volume": region.area,
            "mean_intensity": region.intensity_mean,
            "non_compactness": inertia / region.area ** (1 + 2 / ndim),
            "inscribed_radius": ndimage.distance_transform_edt(inside, spacing).max(),
        } | {f"centroid_{axis}": at for axis, at in zip("zyx"[-ndim:], region.centroid, strict=True)}
        assert {name: table[name][row] for name in expected} == pytest.approx(expected, rel=1e-12)
        assert table.box(row) == region.slice


def test_odd_labels_and_nan_intensities():
    labels = np.array([[7_000_000_000, 7_000_000_000, 0, -2, 3]])
    table = measure(labels, np.array([[4, np.nan, 1, np.nan, np.inf]]))
    assert table["label"].tolist() == [-2, 3, 7_000_000_000]
    np.testing.assert_array_equal(table["mean_intensity"], [np.nan, np.inf, 4])
    assert len(measure(labels * 0, labels)) == 0


def test_csv_loses_no_digit_and_holds_no_formula():
    labels, text = np.array([[1, 0, 2, 2]]), io.StringIO()
    table = measure(labels, labels / 3, 0.1, "=1+1")
    write_rows(text, [table_rows(table, Provenance('=a,\n"b.tif', "T=1", "how")).taken(np.array([1, 0]))])
    rows = list(csv.DictReader(io.StringIO(text.getvalue())))
    assert [float(row["mean_intensity"]) for row in rows] == [2 / 3, 1 / 3]
    assert rows[0]["length_unit"] == "'=1+1"
    assert [rows[0][name] for name in ("file", "frame", "recipe")] == ["'=a,\n\"b.tif", "T=1", "how"]


@pytest.mark.parametrize("spacing", [(1, 1, 1), (1.5, 0.7, 0.7)])
@pytest.mark.parametrize("step", [(0, 0, 16), (0, 11.3, 11.3), (9.2, 9.2, 9.2)])
@pytest.mark.parametrize("connectivity", [6, 26])
def test_two_touching_balls_split_at_their_neck(spacing, step, connectivity):
    shape = tuple(int((25 + along) / each) for along, each in zip(step, spacing, strict=True))
    first, second = ball_distances(shape, spacing, [(12, 12, 12), np.add(12, step)])
    binary = np.minimum(first, second) <= 10
    splitter = Splitter(binary, connectivity, spacing)
    labels = splitter.split(1)
    np.testing.assert_array_equal(labels != 0, binary)
    off_centre = abs(first**2 - second**2) / 32  # from the plane midway between the balls
    clear = binary & (off_centre > (2.5 if all(step) else 0.6) * max(spacing))
    np.testing.assert_array_equal(labels[clear], np.where(first < second, 1, 2)[clear])
    np.testing.assert_array_equal(splitter.split(5), binary)  # radii of 10 and 6 make a neck 4 deep


def test_no_depth_loses_or_joins_an_object():
    binary = ndimage.gaussian_filter(np.random.default_rng(10).normal(size=(60, 60)), 2) > 0.03
    splitter, components = Splitter(binary), mt.label(binary)
    counts = []
    for depth in (0, 0.5, 1, 2, np.inf):
        labels = splitter.split(depth)
        np.testing.assert_array_equal(labels != 0, binary)
        assert mt.label(labels).max() == labels.max()
        counts.append(labels.max())
    assert counts == sorted(counts, reverse=True)
    assert counts[0] > counts[-1] == components.max()
    with pytest.raises(ValueError, match="0 or more"):
        splitter.split(-1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0, 1])
def test_splitting_all_or_nothing(value):
    assert Splitter(np.full((2, 2), value)).split(1).tolist() == [[value] * 2] * 2


def test_thresholds():
    rng = np.random.default_rng(11)
    image = np.r_[rng.normal(60, 20, 900), rng.normal(170, 30, 300)].clip(0, 255).astype(np.uint8)
    assert otsu_threshold(image) == threshold_otsu(image)
    assert otsu_threshold(np.array([np.nan, -np.inf, 1e-9, 2e-9, 8e-9, 9e-9])) == 2e-9
    assert otsu_threshold(np.array([False, True])) == 0
    assert above(image, -0.5).all()
    assert not above(image, 1e30).any()
    assert above(np.array([0.1, np.nan], np.float32), 0.1).tolist() == [True, False]
