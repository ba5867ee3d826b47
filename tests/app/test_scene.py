"""The plain values behind the lit view."""

import json

import numpy as np
import pytest

from napari_maxtree.scene.appearance import Appearance, Clip
from napari_maxtree.scene.bricks import Bricks
from napari_maxtree.scene.looks import LOOKS


@pytest.mark.parametrize("name", LOOKS)
def test_a_look_survives_json_and_its_ramps_are_its_curve(name):
    look = LOOKS[name].look
    appearance = Appearance(True, look, Clip((1.0, -2.0, 0.5), 0.3, 0.1, True))
    assert Appearance.from_dict(json.loads(json.dumps(appearance.to_dict()))) == appearance
    shades, (starts, slopes) = np.linspace(0, 1.2, 50), look.ramps
    np.testing.assert_allclose(
        (shades[:, None] - starts).clip(0) @ slopes, look.extinction(shades), atol=1e-9
    )


@pytest.mark.parametrize("haze", [-1, 0.01, 0.2, 0.9, float("nan")])
def test_the_curve_starts_above_the_haze_within_bounds(haze):
    look = LOOKS["glass"].look
    expected = min(1.5 * haze, 0.45) if haze > 0.05 else look.onset
    assert look.above(look.floor(haze)).onset == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_boxes_hold_every_voxel_that_passes_a_level(seed):
    random = np.random.default_rng(seed)
    volume, darkest = random.random(random.integers(1, 140, 3), np.float32), seed % 2 == 1
    level = 0.001 if darkest else (0.999, 0.9)[seed % 4 // 2]
    boxes = Bricks.of(volume, darkest=darkest).beyond(level)
    needed = np.argwhere(volume < level if darkest else volume > level) // boxes.side
    assert set(map(tuple, needed.tolist())) <= set(map(tuple, boxes.places[:, ::-1].tolist()))


@pytest.mark.parametrize("seed", range(8))
def test_a_clips_outline_lies_in_its_plane_and_on_the_box(seed):
    random = np.random.default_rng(seed)
    shape, clip = random.integers(1, 50, 3), Clip(tuple(random.normal(size=3) * (seed % 2, 1, 1)), seed / 7)
    corners, depth = clip.outline(shape), clip.depth(shape)
    np.testing.assert_allclose(corners @ depth[:3] + depth[3], clip.position, atol=1e-5)
    assert (np.isclose(np.abs(corners - (shape - 1) / 2), shape / 2).sum(axis=1) >= 2).all()
