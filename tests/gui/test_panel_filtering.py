"""The main session: a layer comes, its tree is built once, and the slider filters it."""

import gc
import threading
import weakref

import dask.array
import numpy as np
import pytest
from gui.panel_tools import CUBE, ROD, assert_shows, click, drag, drop, noise, scene, settle, use, wait_until
from napari.layers import Image, Layer
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

import napari_maxtree as mt
from napari_maxtree.filter.settings import TreeSettings
from napari_maxtree.session.rendering import RenderRequest
from napari_maxtree.widgets.controls import progress
from napari_maxtree.widgets.workbench.filter_panel import FilterPanel


def default_result(image, **options):
    return mt.MaxTree(image, **options).filter("non_compactness", 2, "subtractive")


@pytest.fixture
def held_build(monkeypatch):
    """Builds wait half-way until they are cancelled, or this event is set."""
    release, build = threading.Event(), TreeSettings.build

    def held(self, *arguments, **options):
        options["progress"](0.5)
        while not (release.is_set() or options["cancel"].wait(0.01)):
            pass
        return build(self, *arguments, **options)

    monkeypatch.setattr(TreeSettings, "build", held)
    yield release
    release.set()


@pytest.mark.pyqt6
def test_drop_a_file_and_drag_the_slider(viewer, panel, builds, tmp_path):
    image, spacing = scene(), (1.5, 1, 1)
    mt.write(tmp_path / "scan.nii.gz", mt.Volume(image, spacing, "mm"))
    panel.workbench.opener.take_drops()
    drop(viewer, tmp_path / "scan.nii.gz")

    scan = mt.read(tmp_path / "scan.nii.gz")
    assert_shows(panel, mt.suggest(scan).apply(scan).data)
    assert panel.workbench.header.task.value == "vessels"
    panel.workbench.session.take(mt.Recipe())
    result = settle(panel)
    builds.clear()
    assert (panel.attribute.value, panel.rule.value, panel.threshold.value) == (
        "non_compactness",
        "subtractive",
        2,
    )
    expected = np.zeros_like(image)
    expected[ROD] = 90
    np.testing.assert_array_equal(result, expected)

    layer, slider = viewer.layers["scan filtered"], panel.workbench.header.control.slider
    drag(slider, (slider.width() / 3, slider.height() / 2))
    assert slider.value() / slider.maximum() == pytest.approx(1 / 3, abs=0.02)
    start = slider.width() / 3
    drag(slider, *[(x, slider.height() / 2) for x in np.linspace(start, 0, 8)])
    assert panel.threshold.value < 0.3
    assert_shows(panel, image)
    assert [each.name for each in viewer.layers] == ["scan", "scan filtered"]
    assert viewer.layers[-1] is layer
    assert tuple(layer.scale) == spacing
    assert layer.contrast_limits == pytest.approx([0, 120], abs=0.1)
    assert builds == []
    assert "6 nodes" in panel.workbench.footer.status.text()


def test_the_latest_value_wins_and_nothing_queues(viewer, panel, monkeypatch):
    image = noise()
    viewer.add_image(image)
    use(panel, "area", 1)
    settle(panel)
    rendered, render, gate = [], RenderRequest.render, threading.Event()

    def slow(self, buffers):
        gate.wait(120)
        rendered.append((self.settings.criteria[0].threshold, threading.current_thread().name))
        return render(self, buffers)

    monkeypatch.setattr(RenderRequest, "render", slow)
    for threshold in range(2, 60):
        panel.threshold.value = threshold
    gate.set()
    assert_shows(panel, mt.MaxTree(image).filter("area", 59))
    assert rendered == [(2, "napari-maxtree worker"), (59, "napari-maxtree worker")]


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int16, np.float64])
def test_the_layer_and_the_gpu_get_the_exact_values_in_3d(viewer, panel, dtype):
    image = noise() > 25 if dtype is bool else noise(dtype=dtype) - dtype(0 if dtype is np.uint8 else 20)
    viewer.dims.ndisplay = 3
    viewer.add_image(image)
    viewer.dims.order = (2, 0, 1)
    tree, held = mt.MaxTree(image), {}
    for threshold in (2, 5, 9, 14, 30):
        use(panel, "area", threshold)
        wait_until(lambda: not panel.workbench.busy and viewer.layers[-1].loaded)
        layer = viewer.layers[-1]
        on_gpu = viewer.window._qt_viewer.layer_to_visual[layer].node._last_data
        np.testing.assert_array_equal(on_gpu, tree.filter("area", threshold).transpose(2, 0, 1))
        held[threshold] = layer.data
    for threshold, data in held.items():  # and no later frame has overwritten an earlier one
        np.testing.assert_array_equal(data, tree.filter("area", threshold), strict=True)
    assert type(Layer.create(*layer.as_layer_data_tuple())) is Image


def test_trees_are_kept_per_layer_rebuilt_and_freed(viewer, panel, builds):
    first = viewer.add_image(scene(), name="first")
    settle(panel)
    tree = weakref.ref(panel.workbench.session.built.tree)
    second = viewer.add_image(noise((20, 30)), name="second")
    assert panel.image.value is second
    assert_shows(panel, default_result(second.data))
    assert panel.connectivity.choices == (4, 8)
    panel.image.value = first
    assert_shows(panel, default_result(first.data))
    assert [layer.name for layer in viewer.layers if layer.visible] == ["first filtered"]
    assert len(builds) == 2

    panel.image.value = second
    second.data = noise((25, 12), np.int16, seed=1)
    assert_shows(panel, default_result(second.data))
    assert len(builds) == 3
    viewer.layers.remove(first)
    settle(panel)
    gc.collect()
    assert tree() is None


def test_the_result_follows_its_sources_place_and_name(viewer, panel, builds):
    affine = np.array([[-3, 0, 0, 5], [0, 0, 1, -4], [0, 2, 0, 7], [0, 0, 0, 1.0]])
    source = viewer.add_image(scene(), name="<b>a</b>", affine=affine, units="um", axis_labels=list("zyx"))
    assert_shows(panel, default_result(source.data, spacing=(3, 2, 1)))
    result = viewer.layers["<b>a</b> filtered"]
    source.translate, source.name = (1, 2, 3), "b"
    settle(panel)
    assert len(builds) == 1
    source.scale = (1, 1, 0.1)
    assert_shows(panel, default_result(source.data, spacing=(3, 2, 0.1)))
    assert (result.name, result.units, result.axis_labels) == ("b filtered", source.units, source.axis_labels)
    np.testing.assert_allclose(result.data_to_world((1, 2, 3)), source.data_to_world((1, 2, 3)))
    assert panel.image.current_choice == "b"
    panel.attribute.value = "volume"
    assert panel.workbench.session.unit("volume") == "µm³"


def test_contrast_follows_the_result_until_the_user_sets_it(viewer, panel):
    viewer.add_image(scene())
    use(panel, "area", 2)
    settle(panel)
    result = viewer.layers[-1]
    assert result.contrast_limits == pytest.approx([0, 110], abs=0.1)
    result.contrast_limits = 5, 50
    panel.threshold.value = 10
    settle(panel)
    assert result.contrast_limits == [5, 50]


def test_removing_either_layer_does_no_harm(viewer, panel):
    source = viewer.add_image(scene(), name="a")
    settle(panel)
    viewer.layers.remove("a filtered")
    assert source.visible
    panel.threshold.value = 0.1
    assert_shows(panel, source.data)
    viewer.layers.remove(source)
    panel.threshold.value = 3
    settle(panel)
    assert panel.image.value is None
    np.testing.assert_array_equal(viewer.layers["a filtered"].data, source.data)


@pytest.mark.pyqt6
def test_progress_cancel_and_build_again(viewer, panel, held_build, monkeypatch):
    viewer.add_image(scene())
    row = panel.workbench.footer.progress[panel.workbench.builder]
    wait_until(lambda: row.isVisible() and row.bar.value() == 50)
    monkeypatch.setattr(progress, "is_compiling", lambda: True)
    wait_until(lambda: "compiling" in row.message.text())
    click(row.cancel)
    panel.threshold.value = 2.5
    assert settle(panel) is None
    assert not row.isVisible()
    held_build.set()
    click(panel.workbench.footer.retry)
    assert settle(panel)[ROD].min() == 90


def test_switching_and_removing_in_mid_build(viewer, panel, held_build):
    viewer.add_image(noise(), name="a")
    kept = viewer.add_image(scene(), name="b")
    viewer.layers.remove(viewer.add_image(noise(), name="c"))
    held_build.set()
    assert_shows(panel, default_result(kept.data))
    assert [layer.name for layer in viewer.layers] == ["a", "b", "b filtered"]


def test_a_closed_panel_lets_go_and_a_new_one_takes_over(viewer, panel, held_build):
    source = viewer.add_image(scene(), name="a")
    viewer.window.remove_dock_widget(panel)
    held_build.set()
    viewer.add_image(noise(), name="b")
    QTest.qWait(100)
    assert not panel.workbench.busy
    assert len(viewer.layers) == 2
    assert not viewer.keymap

    for threshold in 2, 0.1:
        viewer.layers.selection.active = source
        again = FilterPanel(viewer)
        viewer.window.add_dock_widget(again)
        again.threshold.value = threshold
        assert settle(again)[CUBE].any() == (threshold < 2)
        viewer.window.remove_dock_widget(again)
    assert [layer.name for layer in viewer.layers] == ["a", "a filtered", "b"]


def test_a_time_series_follows_the_dims_slider(viewer, panel, builds):
    series = noise((3, 2, 6, 12, 14))
    viewer.add_image(dask.array.from_array(series, chunks=(1, 1, 3, 12, 14)), scale=(5, 1, 1, 1, 1))
    use(panel, "area", 8)
    for time, channel in (0, 0), (2, 1):
        viewer.dims.current_step = (time, channel, 3, 0, 0)
        assert_shows(panel, mt.MaxTree(series[time, channel]).filter("area", 8))
    count = len(builds)
    viewer.dims.set_current_step(2, 1)
    settle(panel)
    assert len(builds) == count


def test_a_multiscale_layer_is_filtered_at_full_resolution(viewer, panel):
    image = scene()
    viewer.add_image([image, image[::2, ::2, ::2]], multiscale=True)
    assert_shows(panel, default_result(image))


def test_a_colour_image_gets_a_message(viewer, panel):
    viewer.add_image(noise((40, 40, 3)), rgb=True, name="<i>photo")
    assert settle(panel) is None
    assert panel.workbench.footer.message.text().startswith("<i>photo is a colour image")
    assert panel.workbench.footer.message.textFormat() == Qt.TextFormat.PlainText


def test_a_rule_that_cannot_be_applied_says_so_and_another_can_be_chosen(viewer, panel):
    image = noise((20, 20), np.float32)
    image[3, 3], image[9, 9] = np.inf, np.nan
    viewer.add_image(image, contrast_limits=(0, 40))
    assert settle(panel) is None
    assert "infinit" in panel.workbench.footer.message.text()
    assert panel.workbench.header.control.slider.isEnabled()
    use(panel, "area", 1)
    assert_shows(panel, image)
    assert not panel.workbench.footer.message.isVisible()


@pytest.mark.parametrize("shape", [(1, 1), (1, 9, 9), (5, 6, 7)])
def test_a_constant_image(viewer, panel, shape):
    viewer.add_image(np.full(shape, 7, np.uint8))
    panel.workbench.pages.show_page("Map")
    assert_shows(panel, np.full(shape, 7, np.uint8))
    assert not panel.workbench.session.message
