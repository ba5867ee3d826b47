"""Sections, narrowings and bulges along a path."""

import csv
import shlex

import numpy as np
import pytest
import random_vessels as vessels
import vessel_shapes as shapes
from PIL import Image
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.__main__ import main

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def tube(radius, change, seed=0, spacing=(1, 1, 1), noise=0.08):
    """A blurred, noisy tube whose diameter changes over one diameter's length; and two points on its axis."""
    random, spacing = np.random.default_rng(seed), np.array(spacing, float)
    axis = np.array([*random.uniform(-0.25, 0.25, 2), 1])
    axis /= np.linalg.norm(axis)
    size = np.array([7, 7, 14]) * radius + 6
    shape = (size / spacing).astype(int)
    offsets = (np.moveaxis(np.indices(2 * shape, np.float32), 0, -1) / 2 - 0.25) * spacing - size / 2
    along = offsets @ axis
    wall = radius * (1 + change * (1 + np.cos(np.pi * np.clip(along / radius, -1, 1))) / 2)
    fine = (offsets**2).sum(axis=-1) - along**2 <= wall**2
    image = ndimage.gaussian_filter(
        fine.reshape(shape[0], 2, shape[1], 2, shape[2], 2).mean((1, 3, 5)), 0.8 / spacing**0.5
    )
    ends = [(size / 2 + way * 5 * radius * axis) / spacing for way in (-1, 1)]
    return image + noise * random.normal(size=shape), ends


def network_of(image, level=0.33, spacing=1):
    return mt.centrelines(ndimage.gaussian_filter(image, 0.6) > level, spacing)


@pytest.mark.parametrize("degree", [0, 0.3, 0.5, 0.7])
@pytest.mark.parametrize(("radius", "spacing"), [(4.5, (1, 1, 1)), (7, (2, 1, 1))])
def test_a_narrowing_reads_within_five_points(degree, radius, spacing):
    image, ends = tube(radius, -degree, round(10 * degree), spacing)
    summary = network_of(image, spacing=spacing).path(*ends, image=image).summary()
    assert summary["narrowing"] == pytest.approx(degree, abs=0.05)
    assert summary["length"] == pytest.approx(10 * radius, rel=0.03)
    if degree:
        assert summary["narrowing_at"] == pytest.approx(5 * radius, abs=1.5)
        assert summary["narrowing_reference"] == pytest.approx(2 * radius, rel=0.05)


def test_a_bulge_and_references_that_are_moved():
    image, ends = tube(5, 0.6)
    network = network_of(image)
    summary = network.path(*ends, image=image).summary()
    assert (summary["bulge"], summary["narrowing"]) == pytest.approx((0.6, 0), abs=0.08)
    beside = network.path(*ends, image=image, references=(2, 15)).summary()
    assert beside["bulge"] < 0.05
    assert beside["bulge_before"] == pytest.approx(2, abs=0.5)


def test_the_grey_image_makes_a_diameter_independent_of_the_level_and_the_polarity():
    image, ends = tube(5, 0)
    for level, grey in (0.25, image), (0.75, image), (0.5, 900 - 300 * image):
        np.testing.assert_allclose(network_of(image, level).path(*ends, image=grey).diameters, 10, rtol=0.05)


def test_a_tapering_free_end_is_no_narrowing():
    z, y, x = np.ogrid[:21, :21, :100]
    route = mt.centrelines(np.hypot(z - 10.2, y - 10.3) <= np.interp(x, (50, 95, 96), (7, 1, -1))).path(
        (10, 10, 0), (10, 10, 99)
    )
    assert route.summary()["min_diameter"] < 5
    assert route.narrowing < 0.1


def test_a_flat_section_has_its_area_and_its_two_widths():
    flat = vessels.Tube(np.array([20.0, 25, 12]), np.array([24.0, 30, 90]), 6, 2.25)
    narrow = np.cross(flat.stop - flat.start, (0.3, 1, 0))
    mask = vessels.depth_in(flat, np.indices((46, 56, 104)), narrow / np.linalg.norm(narrow)) >= 0
    route = mt.centrelines(mask).path(flat.start, flat.stop)
    medians = np.nanmedian([route.areas, route.min_diameters, route.max_diameters], axis=1)
    assert medians == pytest.approx([36 * np.pi, 8, 18], rel=0.06)


@pytest.mark.parametrize("seed", range(3))
def test_a_path_keeps_its_axis_and_its_diameter_past_a_thin_branch(seed):
    phantom = vessels.draw(vessels.twig, seed)
    first, second, _ = phantom.tubes
    route = mt.centrelines(phantom.mask, phantom.spacing).path(
        first.stop / phantom.spacing, second.stop / phantom.spacing
    )
    way = (first.stop - second.stop) / np.linalg.norm(first.stop - second.stop)
    assert np.linalg.norm(np.cross(route.points * phantom.spacing - first.start, way), axis=1).max() < 1
    np.testing.assert_allclose(route.diameters, 2 * first.radius, rtol=0.06)


@pytest.mark.parametrize("spacing", [(1, 1), (1, 1, 1)])
def test_points_in_a_junction_are_flagged(spacing):
    mask = shapes.drawn(shapes.fork(40), 4, spacing, 2)[0]
    network = mt.centrelines(mask)
    route = network.path(*network.nodes.positions[network.nodes.degrees == 1][:2])
    apart = np.linalg.norm(route.points - network.nodes.positions[network.nodes.degrees == 3], axis=1)
    assert set(route.flags[apart < 4]) == {"junction"}
    assert set(route.flags[apart > 16]) == {""}
    np.testing.assert_array_equal(np.isnan(route.min_diameters), route.flags != "")
    np.testing.assert_allclose(route.diameters, 8, rtol=0.1)


def test_named_paths_are_the_same_in_python_a_preset_and_the_recorded_command(tmp_path, capsys):
    image, (start, stop) = tube(5, -0.5)
    affine = np.diag([0.5, 0.5, 0.5, 1])[:, [2, 0, 1, 3]]
    mt.write(scan := tmp_path / "a.nrrd", mt.Volume(image, units="mm", affine=affine))
    paths = [
        {"name": "=whole", "start": start.tolist(), "stop": stop.tolist()},
        {
            "name": "before it",
            "start": start.tolist(),
            "stop": ((3 * start + stop) / 4).tolist(),
            "references": [1, 5],
        },
    ]
    recipe = mt.Recipe.from_dict({"mask": {"level": 0.4, "smallest_piece": 20}, "paths": paths})
    recipe.save(preset := tmp_path / "a.toml")
    assert mt.Recipe.load(preset) == recipe
    routes = mt.analyse(scan, recipe).paths
    assert routes["=whole"].narrowing == pytest.approx(0.5, abs=0.05)

    def run(*flags):
        files = "--profile", tmp_path / "p.csv", "--path-table", tmp_path / "s.csv", "--overwrite"
        assert main(["network", *map(str, (scan, tmp_path / "b.csv", *files, *flags))]) == 0
        return [
            list(csv.DictReader((tmp_path / name).read_text("utf-8").splitlines()))
            for name in ("p.csv", "s.csv")
        ]

    points, summaries = run("--preset", preset, "--path-figure", tmp_path / "f.png")
    assert "=whole: Length" in capsys.readouterr().out
    assert [row["path"] for row in summaries] == ["'=whole", "before it"]
    assert [float(row["diameter"]) for row in points] == [
        d for each in routes.values() for d in each.diameters
    ]
    assert run(*shlex.split(summaries[1]["recipe"])[2:])[1][0]["bulge"] == summaries[1]["bulge"]
    assert Image.open(tmp_path / "f.png").size == (1500, 1380)


@pytest.mark.parametrize("flags", [["--path", "4,0", "40,4"], ["--root", "4,nan"], ["--path-table", "x.csv"]])
def test_a_point_outside_the_image_is_refused_with_nothing_written(tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.pad(np.ones((3, 40), bool), ((3, 3), (0, 0))))
    assert main(["network", "a.npy", "a.csv", *flags]) == 1
    assert [each.name for each in tmp_path.iterdir()] == ["a.npy"]
    with pytest.raises(ValueError, match="outside the image"):
        mt.centrelines(np.load("a.npy")).path((4, 0), (40, 4))


def test_the_aortas_path_stays_in_its_middle_and_shows_no_narrowing(shared_data):
    volume = mt.read(shared_data / "volumes" / "aorta.mha")
    route = mt.analyse(volume).network.path((12, 380, 64), (18, 175, 78))
    assert route.narrowing < 0.15
    across = np.array(volume.spacing)[[0, 2]]
    for (z, y, x), diameter in zip(route.points[::10], route.diameters[::10], strict=True):
        section = ndimage.gaussian_filter(volume.data[:, round(y)].astype(float), 0.7)
        depths = ndimage.distance_transform_edt(section > 0.55 * section[round(z), round(x)], across)
        pieces = ndimage.label(depths > 4)[0]  # without the mouths of side branches
        centre = ndimage.center_of_mass(depths**2 * (pieces == pieces[round(z), round(x)]))
        assert np.linalg.norm((np.array(centre) - (z, x)) * across) < 1.5
        assert diameter > 1.8 * depths[pieces == pieces[round(z), round(x)]].max()
