"""The layers that the panel makes, among the viewer's others and as its own inputs."""

import numpy as np
import pytest
from gui.panel_tools import at_rest, canvas, click, drag, pixel_of, set_level, settle, turn_to
from napari.layers import Surface

import napari_maxtree as mt
from napari_maxtree.widgets.base.geometry import layer_tilt

BRIGHT, FAINT = np.s_[4:7, 7:10, 2:38], np.s_[4:7, 27:30, 2:38]


def rods():
    image = np.full((11, 40, 40), 10, np.uint8)
    image[BRIGHT], image[FAINT] = 120, 80
    return image


def start(viewer, panel, image):
    viewer.add_image(image, name="scan")
    settle(panel)
    panel.workbench.session.take(mt.Recipe.from_dict({"mask": {"level": 50}}))
    at_rest(panel)


def menu_for(panel, use):
    pages = panel.workbench.pages.widgets
    if use == "links":
        return panel.workbench.context.sources.links
    return pages["Objects"].form.vessels if use == "vessels" else pages["Region"].inside


@pytest.mark.parametrize("use", ["links", "vessels", "region"])
@pytest.mark.parametrize("made", ["objects", "mask"])
def test_a_result_that_becomes_an_input_stops_changing(viewer, panel, made, use):
    start(viewer, panel, rods())
    pages = panel.workbench.pages.widgets
    pages["Mask"].overlay.keep(True)
    pages["Objects"].find.click()
    at_rest(panel)
    layer = viewer.layers[f"scan {made}"]
    before = layer.data.copy()
    np.testing.assert_array_equal(before != 0, rods() > 50)

    menu_for(panel, use).value = layer
    at_rest(panel)
    set_level(panel, "100")
    at_rest(panel)
    assert layer in viewer.layers
    np.testing.assert_array_equal(layer.data, before)
    if use != "links":
        np.testing.assert_array_equal(pages["Objects"].labels.layer.data != 0, rods() > 100)
        np.testing.assert_array_equal(pages["Mask"].overlay.layer.data != 0, rods() > 100)


def test_a_layer_can_be_added_beside_centrelines(viewer, panel, tmp_path):
    mt.write(tmp_path / "scan.nrrd", rods())
    panel.workbench.opener.open([tmp_path / "scan.nrrd"])
    settle(panel)
    panel.workbench.session.take(mt.Recipe.from_dict({"mask": {"level": 50}}))
    panel.workbench.pages.widgets["Vessels"].find.click()
    at_rest(panel)
    assert any(isinstance(each, Surface) for each in viewer.layers)
    scan = viewer.layers["scan"]
    drawn = viewer.add_labels(np.zeros(scan.data.shape, np.uint8), scale=scan.scale, units=scan.units)
    assert layer_tilt(drawn) == layer_tilt(scan) == np.eye(3).tolist()


def test_a_stroke_before_the_mask_is_back_corrects_nothing(viewer, panel):
    start(viewer, panel, rods())
    overlay = turn_to(panel, "Correct").tools.overlay
    overlay.keep(True)
    at_rest(panel)
    overlay.follower.forget()
    overlay.layer.events.paint(value=[])
    at_rest(panel)
    assert panel.workbench.session.recipe.corrections == ()
    np.testing.assert_array_equal(overlay.layer.data, rods() > 50)


@pytest.mark.drawn
def test_a_frame_of_a_series_is_erased_in_3d(viewer, panel):
    start(viewer, panel, np.stack([rods()] * 2))
    page = turn_to(panel, "Correct")
    viewer.dims.ndisplay = 3
    at_rest(panel)
    click(page.erase)
    layer = page.tools.overlay.layer
    layer.brush_size = 7
    drag(canvas(viewer), pixel_of(viewer, layer, (5, 28, 20)))
    at_rest(panel)
    assert not layer.data[4:7, 28, 20].any()
    assert layer.data[BRIGHT].all()


@pytest.mark.parametrize("use", ["intensity", "vessels", "links", "region"])
def test_a_series_that_is_an_input_can_be_deleted(viewer, panel, use):
    series = viewer.add_image(np.stack([rods() // 2] * 2), name="series")
    start(viewer, panel, rods())
    page = panel.workbench.pages.widgets["Objects"]
    if use == "intensity":
        panel.workbench.session.edit_measuring(intensity_layer="series")
    else:
        menu_for(panel, use).value = series
    page.find.click()
    viewer.dims.set_current_step(0, 1)
    at_rest(panel)

    viewer.layers.remove(series)
    at_rest(panel)
    assert viewer.dims.ndim == 3
    panel.workbench.session.take(mt.Recipe.from_dict({"mask": {"level": 50}}))
    page.find.click()
    at_rest(panel)
    assert sorted(page.tab.report.table["mean_intensity"]) == [80, 120]
