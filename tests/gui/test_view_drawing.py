"""Drafts, the texture limit, the way without private names, async slicing, stereo, figures and turntables."""

import numpy as np
import pytest
from gui.panel_tools import (
    answer_dialogs,
    canvas,
    choose,
    click,
    drag,
    noise,
    settle,
    turn_to,
    use,
    wait_until,
)
from gui.view_tools import on_canvas, open_scan, spots
from napari.layers import Image
from napari.settings import get_settings
from PIL import Image as Picture
from PIL import ImageSequence
from qtpy.QtWidgets import QProgressDialog

import napari_maxtree as mt
from napari_maxtree.widgets.base import napari_private
from napari_maxtree.widgets.base.viewer_parts import camera, viewer_singleton
from napari_maxtree.widgets.view import capture, drafts
from napari_maxtree.widgets.view.pictures import PictureExport
from napari_maxtree.widgets.view.screen import Screen

pytestmark = pytest.mark.drawn

ZOOM = 4


def on_gpu(viewer, layer):
    return viewer.window._qt_viewer.layer_to_visual[layer].node._last_data


def two_cubes():
    """Seen from the feet, the upper one is 16 voxels before the middle, and the smaller one 16 behind."""
    image = np.zeros((40, 24, 24), np.uint8)
    image[2:6, 3:7, 10:14], image[35:37, 17:19, 11:13] = 200, 200
    return image


@pytest.fixture
def cubes(viewer, panel, tmp_path):
    """A patient, seen from the feet in 3-D."""
    result = open_scan(panel, tmp_path / "a.nii", mt.Volume(two_cubes(), units="mm"))
    click(turn_to(panel, "View").views["mip"])
    camera(viewer).zoom = ZOOM
    return result


@pytest.fixture
def slow(monkeypatch):
    """As if frames were slow, and the user paused only when told."""
    monkeypatch.setattr(drafts, "SLOW_SECONDS", -1)
    monkeypatch.setattr(drafts, "_SIDE_IF_DRAWING_IS_SLOW", 12)
    monkeypatch.setattr(drafts, "_REST_SECONDS", (60, 60))
    monkeypatch.setattr("napari_maxtree.widgets.view.screen.SLOW_SECONDS", -1)
    monkeypatch.setattr("napari_maxtree.widgets.view.screen._SHRINKS", (2, 2))


def move(panel, threshold):
    panel.threshold.value = threshold
    wait_until(lambda: not panel.workbench.outputs.worker.busy)


def rest(panel):
    panel.workbench.outputs.drafts.stop()
    panel.workbench.outputs.drafts.rested.emit()
    settle(panel)


@pytest.mark.pyqt6
@pytest.mark.parametrize("dtype", [np.uint8, np.int16])
def test_a_draft_keeps_thin_things_in_place_while_the_data_stay_exact(viewer, panel, slow, dtype):
    image = np.zeros((24, 24, 36), dtype)
    image[7, 4, 3:33], image[13, 19, 10], image[3:5, 12:15, 21:24] = 100, 100, 100
    viewer.dims.ndisplay = 3
    viewer.add_image(image)
    use(panel, "area", 1)
    settle(panel)
    camera(viewer).zoom = 8
    result, tree = viewer.layers[-1], mt.MaxTree(image)
    whole = spots(on_canvas(viewer)[..., 0], 60)
    for threshold, count in (0.5, 3), (5, 2), (20, 1):
        move(panel, threshold)
        assert on_gpu(viewer, result).shape == (8, 8, 12)
        np.testing.assert_allclose(spots(on_canvas(viewer)[..., 0])[:, :2], whole[:count, :2], atol=2.5)
        assert viewer_singleton(viewer, Screen).shrink == 2
        np.testing.assert_array_equal(result.data, tree.filter("area", threshold), strict=True)
        assert panel.workbench.busy
    rest(panel)
    np.testing.assert_array_equal(on_gpu(viewer, result), tree.filter("area", 20))
    np.testing.assert_array_equal(spots(on_canvas(viewer)[..., 0], 60), whole[:1])


def test_no_ray_of_a_draft_misses_a_thin_sheet(viewer, panel, slow, monkeypatch):
    monkeypatch.setattr(drafts, "_SIDE_IF_DRAWING_IS_SLOW", 96)
    image = np.zeros((96, 8, 12), np.uint8)
    image[np.arange(96), *np.indices((8, 12)).reshape(2, -1)] = 100  # each column's is at another depth
    viewer.dims.ndisplay = 3
    viewer.add_image(image)
    use(panel, "area", 1)
    settle(panel)
    camera(viewer).zoom = 8
    move(panel, 0.5)
    lit = on_canvas(viewer)[..., 0] > 128
    assert viewer.layers[-1].is_draft
    assert lit.sum() == pytest.approx(96 * 8 * 8, rel=0.02)


def test_no_draft_outlasts_slices_a_rename_or_a_figure(viewer, panel, cubes, slow):
    panel.workbench.session.colour_by, panel.workbench.session.show_removed = "area", True
    wait_until(lambda: not panel.workbench.outputs.worker.busy)
    for threshold, end in (
        (2, lambda: list(capture.Capture(viewer, 200, None, False).steps())),
        (3, lambda: setattr(viewer.dims, "ndisplay", 2)),
        (4, lambda: setattr(cubes, "name", "mine")),
    ):
        viewer.dims.ndisplay = 3
        move(panel, threshold)
        assert all(layer.is_draft for layer in panel.workbench.outputs.layers().values())
        end()
        wait_until(lambda: not cubes.is_draft)
    np.testing.assert_array_equal(on_gpu(viewer, cubes), two_cubes())


@pytest.mark.pyqt6
@pytest.mark.parametrize("trouble", ["a name is missing", "async slicing"])
def test_results_are_exact_in_another_napari(viewer, panel, monkeypatch, slow, trouble):
    if trouble == "async slicing":
        monkeypatch.setattr(get_settings().experimental, "async_", True)
    else:
        monkeypatch.setitem(napari_private.CLASS_NAMES, Image, ("_no_such_name",))
    image = noise(dtype=np.int16) - 20
    viewer.add_image(image)
    settle(panel)
    result, tree = viewer.layers[-1], mt.MaxTree(image)
    assert result.quick == (trouble == "async slicing")
    viewer.dims.ndisplay, camera(viewer).zoom = 3, 2
    for threshold in 3, 9, 30:
        use(panel, "area", threshold)
        wait_until(lambda: not panel.workbench.outputs.worker.busy)
        np.testing.assert_array_equal(result.data, tree.filter("area", threshold), strict=True)
    rest(panel)
    wait_until(lambda: result.loaded)
    np.testing.assert_array_equal(on_gpu(viewer, result), tree.filter("area", 30))


@pytest.mark.pyqt6
@pytest.mark.parametrize("multiscale", [False, True])
def test_a_volume_beyond_the_texture_limit_keeps_its_thin_structures(viewer, monkeypatch, multiscale):
    monkeypatch.setattr("napari._vispy.layers.base.get_max_texture_sizes", lambda: (4096, 32))
    viewer_singleton(viewer, Screen)
    image = np.full((4, 8, 90), 100, np.uint8)
    image[1, 2, 31], image[2, 5, 76] = 255, 0
    data = [image.repeat(2, 1).repeat(2, 2), image] if multiscale else image
    viewer.dims.ndisplay = 3
    layer = viewer.add_image(data, contrast_limits=(0, 255), interpolation3d="nearest", rgb=False)
    wait_until(lambda: layer.loaded)
    camera(viewer).zoom = 2 if multiscale else 4
    pixels = on_canvas(viewer)[..., 0]
    assert on_gpu(viewer, layer).shape == (4, 8, 30)
    assert spots(pixels, 200)[0, 0] - pixels.shape[1] / 2 == pytest.approx(4 * (31.5 - 45), abs=1.5)
    layer.rendering = "minip"
    assert on_gpu(viewer, layer)[2, 5, 25] == 0


@pytest.mark.pyqt6
def test_stereo_puts_near_things_before_the_screen_while_lambda_stays_live(viewer, panel, cubes):
    stereo = panel.workbench.pages.widgets["View"].stereo
    stereo.eyes.setValue(120)
    parallax = ZOOM * 16 * 120 / 600  # the left eye sees a near point further right
    choose(stereo.mode, "red-cyan")
    pixels = on_canvas(viewer)
    assert spots(pixels[..., 0])[:, 0] - spots(pixels[..., 2])[:, 0] == pytest.approx(
        [parallax, -parallax], abs=1.5
    )
    for mode, sign in ("crossed", -1), ("parallel", 1):
        choose(stereo.mode, mode)
        pixels = on_canvas(viewer)[..., 0]
        half = pixels.shape[1] // 2
        left, right = spots(pixels[:, :half]), spots(pixels[:, half:])
        apart = sign * parallax * min(1, half / min(pixels.shape))
        assert left[:, 0] - right[:, 0] == pytest.approx([apart, -apart], abs=1.5)
        np.testing.assert_array_equal(left[:, 1], right[:, 1])
    panel.threshold.value = 20
    settle(panel)
    assert len(spots(on_canvas(viewer)[..., 0])) == 2
    stereo.eyes.setValue(0)
    drag(canvas(viewer), spots(on_canvas(viewer)[..., 0])[-1, :2])
    settle(panel)
    assert viewer.layers["a picked"].data[2:6, 3:7, 10:14].all()


@pytest.fixture
def export(viewer, panel, qtbot):
    export = PictureExport(viewer)
    export.messages = []
    export.said.connect(export.messages.append)
    export.worker.failed.connect(export.messages.append)
    qtbot.addWidget(export)
    export.show()
    return export


def save(export, button, monkeypatch, path):
    answer_dialogs(monkeypatch, path)
    click(button)
    wait_until(lambda: not export.worker.busy)


@pytest.mark.parametrize("ndisplay", [2, 3])
def test_a_figure_has_its_size_and_a_true_scale_bar(viewer, cubes, export, monkeypatch, tmp_path, ndisplay):
    viewer.dims.ndisplay = ndisplay
    viewer.dims.set_point(0, 3)
    wait_until(lambda: all(layer.loaded or not layer.visible for layer in viewer.layers))
    monkeypatch.setattr(capture, "_TILE", 150)  # a seam runs through the cube
    export.figure_width.value, export.figure_height.value = 500, 380
    save(export, export.figure, monkeypatch, tmp_path / "figure.png")
    assert export.messages == ["Saved figure.png, 500 × 380 pixels."]
    with Picture.open(tmp_path / "figure.png") as figure:
        grey = np.asarray(figure.convert("L"))
    assert grey.shape == (380, 500)
    x, y, width, height = max(spots(grey), key=lambda spot: min(spot[2:]))  # the 4 mm cube
    assert (x, height) == pytest.approx((250, width), abs=1)
    assert y < 120
    assert max(spots(grey[-30:, 300:], 250)[:, 2]) == pytest.approx(width * 10 / 4, abs=3)
    assert grey[175:205, :25].any()  # R
    assert max(len(np.unique(row)) for row in grey[-40:, :150]) > 100  # the legend


def test_a_turntable_goes_once_round_and_leaves_the_view_as_it_was(
    viewer, cubes, export, monkeypatch, tmp_path
):
    before, letters = on_canvas(viewer), []
    compose = capture.Page.compose
    monkeypatch.setattr(
        capture.Page, "compose", lambda *given: letters.append(given[2].letters) or compose(*given)
    )
    export.movie_width.value, export.frames.value = 240, 8
    save(export, export.movie, monkeypatch, tmp_path / "turn.gif")
    with Picture.open(tmp_path / "turn.gif") as movie:
        frames = [np.asarray(frame.convert("L")) for frame in ImageSequence.Iterator(movie)]
    frames = [frame[16:-32, 16:-16] for frame in frames]  # without the marks
    cube = np.array(
        [max(spots(frame), key=lambda spot: min(spot[2:])) for frame in frames]
    )  # the inferior one
    across = (cube[:, 0] - 104) / cube[0, 2] * 4
    np.testing.assert_allclose(np.abs(across), np.abs(16 * np.sin(np.arange(8) * np.pi / 4)), atol=1)
    assert across[2] == pytest.approx(-across[6], abs=1)
    assert letters[2][int(across[2] > 0)] == "I"
    np.testing.assert_array_equal(on_canvas(viewer), before)


def test_pictures_that_cannot_be_made_say_why_and_leave_no_file(viewer, cubes, export, monkeypatch, tmp_path):
    folder = tmp_path / "pictures"
    folder.mkdir()
    export.figure_width.value = export.movie_width.value = 1
    save(export, export.movie, monkeypatch, folder / "a.mp4")
    save(export, export.figure, monkeypatch, folder / "missing" / "a.png")
    with monkeypatch.context() as patch:
        patch.setattr(QProgressDialog, "wasCanceled", lambda _: True)
        save(export, export.movie, patch, folder / "a.gif")
    viewer.dims.ndisplay = 2
    save(export, export.movie, monkeypatch, folder / "a.gif")
    cubes.visible = False
    save(export, export.figure, monkeypatch, folder / "a.png")
    causes = ".mp4", "folder does not exist", "needs a 3-D view", "no layer is visible"
    assert [cause in said for cause, said in zip(causes, export.messages, strict=True)] == [True] * 4
    assert not any(folder.iterdir())
