"""The lit view and our projection, pixel by pixel against a slow reference; and all that goes with them."""

from dataclasses import replace

import numpy as np
import pytest
from gui import naive_rendering as naive
from gui.panel_tools import answer_dialogs, canvas, click, drag, pixel_of, settle, turn_to, use, wait_until
from gui.view_tools import on_canvas, spots
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from scipy import ndimage

from napari_maxtree.scene.appearance import Appearance, Clip
from napari_maxtree.scene.looks import LOOKS, CurvePoint, Look
from napari_maxtree.widgets.base.viewer_parts import camera, viewer_singleton
from napari_maxtree.widgets.view import ray_shaders
from napari_maxtree.widgets.view.capture import Capture
from napari_maxtree.widgets.view.screen import Screen

pytestmark = pytest.mark.drawn

RED, BLUE = (1.0, 0.0, 0.0), (0.0, 0.0, 1.0)
OBLIQUE = (20, 35, -25)


def plain(density, onset=0.2, **fields):
    curve = CurvePoint(onset, 0, RED), CurvePoint(1, 1, RED)
    return Look(curve, density, **{"lighting": 0, "anatomy_colour": BLUE, "clears_haze": False} | fields)


def blobs(shape=(14, 26, 30), seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1.6)
    return (255 * (field / field.max() - 0.3).clip(0) / 0.7).astype(np.uint8)


def show(panel, image, look, scale=(1, 1, 1), angles=OBLIQUE, threshold=1, zoom=5):
    viewer = panel.workbench.context.viewer
    viewer.add_image(image, scale=scale, rgb=False)
    viewer.dims.ndisplay = 3
    use(panel, "area", threshold)
    settle(panel)
    result = panel.workbench.outputs.layers()["filtered"]
    result.contrast_limits = 0, 255
    panel.workbench.session.appearance = Appearance(True, look)
    camera(viewer).angles, camera(viewer).zoom = angles, zoom
    panel.workbench.pages.widgets["View"].scale_bar.value = False
    on_canvas(viewer)  # the canvas takes its size
    return result


def picture(panel):
    viewer = panel.workbench.context.viewer
    for _ in range(2):  # parts of the scene are asked for after a delay
        QTest.qWait(1)
        settle(panel)
    pixels = on_canvas(viewer)
    assert viewer_singleton(viewer, Screen).layers.failure == ""
    return pixels


def assert_close(actual, expected, mean=1.0, most=12):
    errors = np.abs(actual - expected).max(-1)
    assert expected.max() > 100
    assert errors.mean() < mean
    assert np.quantile(errors, 0.99) < most


@pytest.mark.pyqt6
@pytest.mark.parametrize(("scale", "dtype"), [((1, 1, 1), np.uint8), ((2.5, 1, 0.8), np.int16)])
def test_opacity_is_the_integral_of_the_curve_at_any_spacing(viewer, panel, scale, dtype):
    image, look = blobs().astype(dtype), plain(0.8)
    result = show(panel, image, look, scale)
    pixels, voxels = naive.rays(viewer, result, image.shape)
    extinction = 0.8 * ((naive.sampled(image, voxels) / 255 - 0.2) / 0.8).clip(0)
    assert_close(picture(panel)[pixels], naive.composited((extinction, RED)))
    np.testing.assert_array_equal(result.data, image, strict=True)


@pytest.mark.parametrize("thickness", [None, 0.3])
def test_a_clip_cuts_the_view_and_not_the_data(viewer, panel, thickness):
    image = blobs()
    result = show(panel, image, plain(0.8), (2, 1, 1))
    panel.workbench.context.edit_appearance(clip=Clip((0, 1, 1), 0.5, thickness))
    viewer_singleton(viewer, Screen).layers.staging = without_face(viewer)
    pixels, voxels = naive.rays(viewer, result, image.shape)
    depth = (voxels[..., 1] - 12.5 + voxels[..., 2] - 14.5) / (26 + 30)
    is_kept = depth >= 0 if thickness is None else np.abs(depth) <= 0.15
    extinction = 0.8 * ((naive.sampled(image, voxels) / 255 - 0.2) / 0.8).clip(0)
    assert_close(picture(panel)[pixels], naive.composited((extinction * is_kept, RED)))
    click(turn_to(panel, "Clip").spares)
    assert_close(picture(panel)[pixels], naive.composited((extinction, RED)))
    np.testing.assert_array_equal(result.data, image)


def without_face(viewer):
    staging = viewer_singleton(viewer, Screen).layers.staging
    return lambda: (now := staging()) and now._replace(scene=now.scene._replace(face=None))


def rod_through_a_block():
    """The filter by non-compactness keeps the rod alone."""
    image = np.zeros((40, 40, 64), np.uint8)
    image[10:30, 10:30, 22:42] = 120
    image[3:6, 18:21, 2:62] = image[34:37, 24:27, 2:62] = 250
    return image


def test_anatomy_and_result_hide_each_other_by_depth(viewer, panel):
    image = rod_through_a_block()
    result = show(panel, image, plain(5, anatomy=1), angles=(0, 0, 0), zoom=4)
    use(panel, "non_compactness", 1)
    assert settle(panel)[20, 20, 30] == 0
    panel.workbench.context.edit_look(anatomy=0)
    (rows, columns), voxels = naive.rays(viewer, result, image.shape, every=2)
    rods, block = naive.sampled(result.data, voxels) > 128, naive.sampled(image - result.data, voxels) > 60
    expected = naive.composited((50.0 * rods, RED), (50.0 * block, BLUE)).argmax(-1)
    is_both = ndimage.binary_erosion(rods.any(-1) & block.any(-1))
    assert set(expected[is_both]) == {0, 2}
    assert picture(panel)[rows, columns][is_both][:, 0].min() > 250
    panel.workbench.context.edit_look(anatomy=0.8)
    red = picture(panel)[rows, columns][..., 0]
    assert red[is_both & (expected == 2)].max() < 10
    assert red[is_both & (expected == 0)].min() > 40


@pytest.mark.parametrize("scale", [(1, 1, 1), (3, 1, 1)])
def test_a_ball_is_lit_as_a_ball_at_any_spacing(viewer, panel, scale):
    shape = np.divide(48, scale).astype(int)
    distance = np.linalg.norm((np.moveaxis(np.indices(shape), 0, -1) - (shape - 1) / 2) * scale, axis=-1)
    image = (255 * (0.5 + (16 - distance) / 12).clip(0, 1)).astype(np.uint8)
    look = Look((CurvePoint(0.49, 0, RED), CurvePoint(0.5, 1, RED)), 50, clears_haze=False)
    result = show(panel, image, look, scale, zoom=4)
    pixels, centre = picture(panel), pixel_of(viewer, result, (shape - 1) / 2)
    down, right = (np.indices(pixels.shape[:2]) + 0.5 - np.array(centre)[::-1, None, None]) / (4 * 16)
    is_inner = np.hypot(right, down) < 0.9
    normals = np.stack([right, -down, -np.sqrt((1 - right**2 - down**2).clip(0))], -1)[is_inner]
    lambert = (
        0.2
        + 0.72 * (normals @ (-0.38, 0.48, -0.79)).clip(0)
        + 0.24 * (normals @ (0.72, -0.36, -0.59)).clip(0)
    )
    diffuse = (pixels[..., 0] - pixels[..., 1])[is_inner]  # the glint is white
    assert np.corrcoef(diffuse, lambert)[0, 1] > 0.95
    assert np.count_nonzero(pixels[..., 0] > 12) == pytest.approx(np.pi * 64**2, rel=0.04)


@pytest.mark.parametrize("view", ["lit", "anatomy", "perspective", "mip", "minip"])
def test_skipping_empty_space_changes_no_pixel(viewer, panel, view):
    image = blobs((30, 70, 150), seed=1)
    look = replace(LOOKS["glass"].look, anatomy=0.4 * (view == "anatomy"))
    show(panel, image, look, (2, 1, 1), threshold=60, zoom=2)
    camera(viewer).perspective = 50 * (view == "perspective")
    if view in ("mip", "minip"):
        panel.workbench.pages.widgets["View"].views[view].click()
    skipping, caster = picture(panel), viewer_singleton(viewer, Screen).layers.caster
    caster.skips = False
    try:
        differences = np.abs(picture(panel) - skipping)
    finally:
        caster.skips, camera(viewer).perspective = True, 0
    assert view == "minip" or skipping.max() > 50
    assert np.quantile(differences, 0.999) <= 2
    assert differences.max() <= 8


@pytest.mark.pyqt6
@pytest.mark.parametrize("dark", [False, True])
def test_our_projection_is_naparis(viewer, panel, dark):
    image = blobs((30, 50, 70))
    result = show(panel, 255 - image if dark else image, plain(1), (2, 1, 1), zoom=3)
    panel.workbench.pages.widgets["View"].views["minip" if dark else "mip"].click()
    result.colormap, result.gamma, layers = "viridis", 0.8, viewer_singleton(viewer, Screen).layers
    ours = picture(panel)
    assert layers.draws_all()
    layers.failure = "off"
    theirs, layers.failure = on_canvas(viewer), ""
    assert np.mean(np.abs(ours - theirs).max(-1) > 2) < 0.003


def test_napari_stands_in_where_the_shader_fails(viewer, panel, monkeypatch):
    monkeypatch.setattr(ray_shaders, "LIT", ray_shaders.LIT + "no such word")
    layers = viewer_singleton(viewer, Screen).layers
    try:
        show(panel, blobs(), plain(1))
        on_canvas(viewer)
        wait_until(lambda: "napari's own stands in" in panel.workbench.session.message)
        pixels = on_canvas(viewer)
        assert pixels.max() > 200
        assert (pixels[..., 0] == pixels[..., 2]).all()
    finally:
        layers.failure = ""


def two_beads():
    """Along z, a bright one hides behind a dim one."""
    image = np.zeros((40, 24, 24), np.uint8)
    image[30:36, 9:15, 9:15], image[4:10, 9:15, 9:15] = 150, 250
    return image


def test_a_click_picks_what_is_seen_and_shows_it(viewer, panel):
    result = show(panel, two_beads(), plain(5), angles=(0, 0, 0))
    session, place = panel.workbench.session, pixel_of(viewer, result, (20, 12, 12))
    front = naive.rays(viewer, result, (40, 24, 24), every=50)[1][0, 0, 0, 0]
    assert front > 20

    def picked_slice():
        session.pick = None
        picture(panel)
        drag(canvas(viewer), place)
        settle(panel)
        return session.pick.voxel[0]

    assert picked_slice() in range(30, 36)
    assert tuple(picture(panel)[round(place[1]), round(place[0])]) == pytest.approx((0, 217, 255), abs=4)
    turn_to(panel, "Clip").kinds["Plane"].click()
    assert picked_slice() in range(4, 10)


def test_the_cut_face_shows_the_scan_and_the_handle_moves_it(viewer, panel):
    image = np.broadcast_to(np.arange(40, 240, 5, dtype=np.uint8)[:, None, None], (40, 24, 24)).copy()
    image[:, :8] = 0
    result = show(panel, image, plain(0), angles=(0, 0, 0))
    viewer.layers[0].contrast_limits = 0, 255
    page = turn_to(panel, "Clip")
    click(page.kinds["Plane"])
    x, y = map(round, pixel_of(viewer, result, (20, 16, 12)))
    assert picture(panel)[y, x].tolist() == pytest.approx([137.5] * 3, abs=2)
    assert page.handle.isVisible()
    drag(page.handle, (10, 10), (10, -90))
    assert panel.workbench.session.appearance.clip.position == pytest.approx(0.75)
    assert picture(panel)[y, x].tolist() == pytest.approx([87.5] * 3, abs=2)
    click(page.kinds["Off"])
    assert picture(panel).max() == 0
    assert not page.handle.isVisible()
    assert not result.experimental_clipping_planes


def test_a_projection_is_clipped_too(viewer, panel):
    result = show(panel, two_beads(), plain(1), (2, 1, 1), angles=(0, 0, 0))
    panel.workbench.pages.widgets["View"].views["mip"].click()
    page = turn_to(panel, "Clip")
    click(page.kinds["Slab"])
    for position, brightest in (0.18, 150), (0.5, 0), (0.82, 250):
        page.position.setValue(round(500 * position))
        assert picture(panel).max() == pytest.approx(brightest, abs=1)
    assert result.data.max() == 250


def test_labels_and_surfaces_lie_at_their_depth(viewer, panel):
    image = two_beads()
    result = show(panel, image, plain(5), angles=(0, 0, 0))
    labels = viewer.add_labels(np.zeros_like(image), colormap={None: "lime", 0: "transparent"})
    on_canvas(viewer)  # its controls may make the window grow
    x, y = map(round, pixel_of(viewer, result, (20, 12, 12)))
    for depth, colour in (20, (255, 0, 0)), (38, (0, 255, 0)):
        data = np.zeros_like(image)
        data[depth - 1 : depth + 2, 2:22, 2:22] = 1
        labels.data = data
        pixels = picture(panel)
        assert pixels[y, x].tolist() == pytest.approx(colour, abs=5)
        assert pixels[y, x + 35].tolist() == pytest.approx((0, 255, 0), abs=5)
    labels.visible = False
    for depth, colour in (20, (255, 0, 0)), (38, (0, 0, 255)):
        corners = np.array([[depth, 0, 0], [depth, 0, 40], [depth, 40, 0]], float)
        viewer.add_surface(
            (corners, np.array([[0, 1, 2]])), vertex_colors=np.array([BLUE] * 3), shading="none"
        )
        assert picture(panel)[y, x].tolist() == pytest.approx(colour, abs=5)


def test_slices_show_the_result_in_colour_over_the_scan(viewer, panel):
    image = rod_through_a_block()
    result = show(panel, image, plain(5), (2, 1, 1))
    use(panel, "non_compactness", 1)
    viewer.layers[0].contrast_limits = 0, 255
    page = turn_to(panel, "View")
    click(page.views[None])
    click(page.planes[2])
    viewer.dims.set_point(2, 30)

    def colour_at(voxel):
        x, y = pixel_of(viewer, result, voxel)
        return picture(panel)[int(y), int(x)].tolist()

    assert colour_at((20, 20, 30)) == [0, 0, 0]
    page.anatomy.setValue(100)
    assert colour_at((20, 20, 30)) == [120, 120, 120]
    assert colour_at((4, 19, 30)) == pytest.approx([253, 75, 75], abs=2)
    assert colour_at((4, 25, 30)) == [0, 0, 0]


def test_the_curve_is_dragged_and_presets_replace_it(viewer, panel):
    show(panel, two_beads(), plain(5), angles=(0, 90, 0))
    page, session = turn_to(panel, "Look"), panel.workbench.session
    assert len(spots(picture(panel)[..., 0])) == 2
    assert np.flatnonzero(page.curve.counts).tolist() == [150 // 4, 250 // 4]
    start, end = (page.curve.place_of(CurvePoint(shade, 0, RED)) for shade in (0.2, 0.7))
    drag(page.curve, (start.x(), start.y()), (end.x(), end.y() + 5))
    assert len(spots(picture(panel)[..., 0])) == 1
    place = QPoint(round(start.x()), 30)
    QTest.mouseDClick(page.curve, Qt.MouseButton.LeftButton, pos=place)
    assert [round(each.shade, 1) for each in session.appearance.look.curve] == [0.2, 0.7, 1]
    QTest.mouseClick(page.curve, Qt.MouseButton.RightButton, pos=place)
    assert len(session.appearance.look.curve) == 2
    click(page.presets["fluorescence"])
    assert picture(panel).sum(axis=(0, 1)).argmax() == 1
    viewer.layers[-1].colormap = "blue"
    assert picture(panel).sum(axis=(0, 1)).argmax() == 2
    viewer.layers[-1].rendering = "iso"
    assert not session.appearance.lit


def test_a_figure_and_a_workspace_hold_the_lit_view(viewer, panel, tmp_path, monkeypatch):
    show(panel, blobs(), LOOKS["glass"].look)
    session = panel.workbench.session
    panel.workbench.context.edit_appearance(clip=Clip((1, 0.5, 0), 0.4, spares_result=True))
    before, appearance = picture(panel), session.appearance
    capture = Capture(viewer, 900, None, False)  # of several tiles
    list(capture.steps())
    figure = np.asarray(capture.pages[0].convert("RGB")).astype(int)
    for pixels in figure, before:
        assert (pixels[..., 0] > pixels[..., 2] + 60).mean() > 0.001
    assert figure[figure.any(-1)].mean(0) == pytest.approx(before[before.any(-1)].mean(0), rel=0.1)
    answer_dialogs(monkeypatch, path := tmp_path / "a.maxtree")
    panel.workbench.workspaces.ask_save()
    settle(panel)
    viewer.layers.clear()
    session.appearance = Appearance()
    panel.workbench.workspaces.open(next(path.parent.glob("a.maxtree*")))
    settle(panel)
    assert session.appearance == appearance


def test_an_empty_result_says_why(viewer, panel):
    viewer.add_image(rod_through_a_block() + np.pad(np.ones((38, 38, 62), np.uint8), 1))
    notice = panel.workbench.empty_notice
    for threshold, rule, words in (1, "min", "under Min"), (1e6, "direct", "Lower λ"):
        use(panel, "non_compactness", threshold, rule)
        wait_until(lambda words=words: words in notice.label.text())
    assert not np.ptp(settle(panel))
