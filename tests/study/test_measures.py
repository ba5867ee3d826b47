"""Shape, position, channels, atlases, distances and counts, against formulas and peers."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import regionprops

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.base.channels import with_channel_names


def rows_of(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("spacing", [(1, 1, 1), (2, 0.7, 0.7), (0.5, 1)])
@pytest.mark.parametrize("seed", range(3))
def test_the_shape_of_a_spheroid_at_any_angle(spacing, seed):
    ndim, (long, short) = len(spacing), (20, 12)
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(ndim, ndim)))[0]
    positions = (np.moveaxis(np.indices(np.divide(48, spacing).astype(int)), 0, -1) * spacing - 23.3) @ turn
    mask = np.linalg.norm(positions / [long, short, short][:ndim], axis=-1) <= 1
    table, eccentricity = mt.analyse(mt.Volume(mask, spacing)).objects, 0.8
    if ndim == 3:
        surface = 2 * math.pi * short**2 * (1 + long / short * math.asin(eccentricity) / eccentricity)
        sphericity = 4 * math.pi * (long * short**2) ** (2 / 3) / surface
    else:
        surface = math.pi * (3 * (long + short) - math.sqrt((3 * long + short) * (long + 3 * short)))
        sphericity = 4 * math.pi**2 * long * short / surface**2
    assert table["surface"][0] == pytest.approx(surface, rel=0.025)
    assert table["sphericity"][0] == pytest.approx(sphericity, rel=0.05)  # in 2-D the perimeter is squared
    peer = regionprops(mask.astype(int), spacing=spacing)[0]
    lengths = table["major_length"][0], table["minor_length"][0]
    assert lengths == pytest.approx((peer.axis_major_length, peer.axis_minor_length), rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_an_objects_centre_lies_between_its_branchs_ends(seed):
    rng, mask, affine = np.random.default_rng(seed), np.zeros((9, 12, 40), np.uint8), np.eye(4)
    mask[3:6, 5:8, 6:30] = 1
    affine[:3] = np.column_stack([np.linalg.qr(rng.normal(size=(3, 3)))[0] * [1, 1, 0.5], rng.normal(size=3)])
    mt.write("a.nrrd", mt.Volume(mask, None, "mm", affine))
    for words in "measure a.nrrd o.csv", "measure a.nrrd p.csv --task none", "network a.nrrd b.csv":
        assert not main(words.split())
    (branch,) = rows_of("b.csv")
    middle = [(float(branch[f"start_{axis}"]) + float(branch[f"end_{axis}"])) / 2 for axis in "xyz"]
    for table in "o.csv", "p.csv":
        assert [float(rows_of(table)[0][f"centre_{axis}"]) for axis in "xyz"] == pytest.approx(
            middle, abs=0.3
        )


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr"])
def test_channels_go_by_name_and_are_measured_on_the_mask_and_its_branches(name, capsys):
    image = np.zeros((2, 15, 40, 60), np.uint8)
    image[0, 2:13, 4:15], image[0, 6:9, 15:, 28:31] = 100, 100
    image[1, :, :15], image[1, :, 15:] = 20, 80
    mt.write(name, with_channel_names(mt.Volume(image, axes="CZYX"), ["lectin", "GFP <1>"]))
    assert mt.read(name).channel_names == ("lectin", "GFP <1>")
    assert not main(f"network {name} b.csv --channel Lectin --level 50 --totals t.csv".split())
    assert sorted(float(row["intensity_GFP <1>"]) for row in rows_of("b.csv")) == pytest.approx(
        [20, 20, 80], abs=3
    )
    assert float(rows_of("t.csv")[0]["intensity_GFP <1>"]) == pytest.approx(image[1][image[0] > 0].mean())
    objects = mt.analyse(name, mt.Recipe.from_dict({"mask": {"level": 50}}), frame="lectin").objects
    assert objects["intensity_GFP <1>"] == pytest.approx([image[1][image[0] > 0].mean()])
    assert main(f"segment {name} m.nii --channel DAPI".split()) == 1
    assert "its channels are 0: lectin, 1: GFP <1>" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("file", "names"),
    [("nd2/cluster.nd2", ("5-FAM/pH 9.0", "FM 4-64/2% CHAPS")), ("lif/xz-example.lif", ("Green", "Red"))],
)
def test_microscopes_name_their_channels(shared_data, file, names):
    assert mt.read(shared_data / "formats" / file, series=1).channel_names == names


@pytest.mark.parametrize("seed", range(3))
def test_each_label_of_an_atlas_has_the_totals_of_that_region_alone(made, seed):
    mask = made.vessel_scan(seed, 500, 100, 0, (24, 48, 48)) > 280
    atlas = np.kron(np.random.default_rng(seed).choice([0, 2, 5, 900], (2, 4, 4)), np.ones((12, 12, 12), int))
    np.save("m.npy", mask), np.save("r.npy", atlas)
    assert not main(
        [
            "network",
            "m.npy",
            "b.csv",
            "--region",
            "r.npy",
            "--each-label",
            "--totals",
            "t.csv",
            "--distances",
            "d.csv",
        ]
    )
    network, distances = mt.centrelines(mask), ndimage.distance_transform_edt(~mask)
    for row, label in zip(rows_of("t.csv"), (2, 5, 900), strict=True):
        assert all(float(row[name]) == value for name, value in network.totals(atlas == label).items())
        tissue = distances[(atlas == label) & ~mask]
        assert float(row["tissue_distance_mean"]) == pytest.approx(tissue.mean())
        for each in (each for each in rows_of("d.csv") if each["region_label"] == str(label)):
            within = (float(each["distance_from"]) < tissue) & (tissue <= float(each["distance_to"]))
            assert float(each["volume"]) == within.sum()


@pytest.mark.parametrize("dark", [False, True])
@pytest.mark.parametrize("crowded", [False, True])
@pytest.mark.parametrize(("shape", "spacing"), [((300, 300), None), ((16, 128, 128), (2.5, 1, 1))])
def test_round_objects_are_counted_within_five_percent(made, dark, crowded, shape, spacing):
    volume = mt.Volume(made.cell_scan(77, 80, shape, 7, crowded=crowded, dark=dark, spacing=spacing), spacing)
    assert len(mt.analyse(volume, mt.suggest(volume, "round", dark=dark)).objects) == pytest.approx(
        80, rel=0.05
    )
