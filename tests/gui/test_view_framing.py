"""Planes, letters, the scale bar, and a second scan, checked on what the canvas draws."""

import numpy as np
import pytest
from gui.panel_tools import click, settle, turn_to
from gui.view_tools import on_canvas, open_scan, pixels_of, spots

import napari_maxtree as mt
from napari_maxtree.widgets.base.viewer_parts import camera, viewer_singleton
from napari_maxtree.widgets.view.facing import plane_of, screen_axes
from napari_maxtree.widgets.view.screen import Screen

pytestmark = pytest.mark.drawn


def block(shape):
    """Bright but for a rim."""
    return np.pad(np.full(np.subtract(shape, 2), 200, np.uint8), 1)


def test_a_patient_is_seen_as_radiologists_do_in_slices_and_in_3d(viewer, panel, tmp_path):
    world = np.zeros((12, 12, 12), np.uint8)
    world[8:11, 1:4, 8:11] = 200  # superior, anterior, left
    stored = mt.Volume(
        world.transpose(2, 0, 1)[::-1], affine=[[0, 1, 0, 0], [0, 0, 1, 0], [-1, 0, 0, 11], [0, 0, 0, 1]]
    )
    open_scan(panel, tmp_path / "a.nii", stored)
    page, overlay = turn_to(panel, "View"), viewer_singleton(viewer, Screen).overlay
    expected = [("Axial", "RLAP", 1), ("Coronal", "RLSI", 1), ("Sagittal", "APSI", -1)]
    for view in None, "mip":
        click(page.views[view])
        for button, (name, letters, side) in zip(page.planes, expected, strict=True):
            click(button)
            viewer.dims.point, camera(viewer).zoom = (9, 2, 9), 8
            pixels = on_canvas(viewer)
            ((x, y, *_),) = spots(pixels[..., 0])
            assert (x - pixels.shape[1] / 2, y - pixels.shape[0] / 2) == pytest.approx(
                (28 * side, -28), abs=2
            )
            assert (button.text(), "".join(overlay.marks.letters)) == (name, letters)
            assert [each for each in page.planes if each.isChecked()] == [button]
    click(page.views[None])
    click(page.planes[1])
    viewer.dims.ndisplay = 3  # napari's own button, after which the patient must not be mirrored
    camera(viewer).angles, camera(viewer).zoom = (0, 0, 0), 8
    on_canvas(viewer)
    right, down, away = screen_axes(viewer)[:, np.argsort(viewer.dims.order)][:, ::-1]
    np.testing.assert_allclose(np.cross(right, down), away, atol=1e-6)


def test_the_scale_bar_measures_the_scan_and_goes_with_the_panel(viewer, panel, tmp_path):
    open_scan(panel, tmp_path / "a.tif", mt.Volume(block((22, 42)), (2.5, 2.5), "µm"))
    overlay = viewer_singleton(viewer, Screen).overlay
    ((*_, width, _),) = spots(on_canvas(viewer)[..., 0])  # 100 µm
    assert overlay.marks.letters == ()
    bar = max(spots(pixels_of(overlay.parentWidget().grab().toImage())[-30:, :, 0], 250)[:, 2])
    assert bar == pytest.approx(0.2 * width, abs=1.5)
    viewer.window.remove_dock_widget(panel)
    on_canvas(viewer)
    assert not overlay.isVisible()


@pytest.mark.pyqt6
def test_each_scan_is_framed_alone_whatever_its_unit(viewer, panel, tmp_path):
    def assert_framed(result, steps):
        pixels = on_canvas(viewer)
        ((x, y, width, height),) = spots(pixels[..., 0])
        assert (y, x) == pytest.approx(np.divide(pixels.shape[:2], 2), abs=2)
        assert 0.75 < max(width / pixels.shape[1], height / pixels.shape[0]) < 0.95
        assert viewer.dims.nsteps == steps
        assert result.visible

    large = open_scan(panel, tmp_path / "a.nii", mt.Volume(block((20, 30, 30)), (8, 8, 8), "mm"))
    notes = viewer.add_labels(np.zeros((20, 30, 30), np.uint8), scale=(8, 8, 8), units="mm")
    assert_framed(large, (20, 30, 30))
    small = open_scan(panel, tmp_path / "b.tif", mt.Volume(block((9, 40, 44)), (2, 0.5, 0.5), "µm"))
    assert_framed(small, (9, 40, 44))
    assert [layer for layer in viewer.layers if layer.visible] == [small]
    assert viewer.dims.current_step[0] == 4
    flat = open_scan(panel, tmp_path / "c.npy", mt.Volume(block((50, 70))))
    assert_framed(flat, (1, 50, 70))
    for name in "c filtered", "c":
        viewer.layers.remove(name)
    panel.image.value = viewer.layers["a"]
    settle(panel)
    assert_framed(large, (20, 30, 30))
    assert [layer for layer in viewer.layers if layer.visible] == [large, notes]


def test_a_volume_comes_back_to_3d_after_a_flat_image_and_a_slab_shows_its_face(viewer, panel, tmp_path):
    open_scan(panel, tmp_path / "a.npy", mt.Volume(block((6, 6, 6))))
    viewer.dims.ndisplay = 3
    open_scan(panel, tmp_path / "b.npy", mt.Volume(block((6, 6))))
    assert viewer.dims.ndisplay == 2
    open_scan(panel, tmp_path / "c.nii", mt.Volume(block((20, 4, 20))))
    assert (viewer.dims.ndisplay, plane_of(viewer)) == (3, 1)


def test_a_hot_voxel_does_not_leave_the_first_picture_black(viewer, panel, tmp_path):
    image = np.random.default_rng(0).integers(0, 200, (8, 60, 60)).astype(np.uint16)
    image[4, 30, 30] = 60_000
    result = open_scan(panel, tmp_path / "a.npy", mt.Volume(image))
    for layer in result, viewer.layers["a"]:
        assert layer.contrast_limits[1] < 250
        assert layer.contrast_limits_range[1] >= 60_000
    result.contrast_limits = (10, 20)
    viewer.dims.ndisplay = 3
    panel.threshold.value = 2
    settle(panel)
    assert result.contrast_limits == [10, 20]
