"""The Prepare step and the suggestions, driven by the mouse."""

import numpy as np
import pytest
from gui.panel_tools import (
    CUBE,
    ROD,
    answer_dialogs,
    assert_shows,
    canvas,
    choose,
    click,
    computed,
    drag,
    noise,
    pixel_of,
    scene,
    settle,
    turn_to,
    type_into,
    use,
    wait_until,
)
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.prepare.preparation import CT_WINDOWS, Preparation
from napari_maxtree.recipe import suggestions
from napari_maxtree.session.picking import Pick
from napari_maxtree.widgets.base.viewer_parts import camera

IMAGE = noise((10, 18, 22)) + 1


@pytest.fixture
def source(viewer, panel):
    """With a filter that keeps everything, so that the result is the prepared image."""
    layer = viewer.add_image(IMAGE, name="a", scale=(2, 1, 1), units="mm")
    use(panel, "area", 1)
    settle(panel)
    return layer


def only(inside, image=IMAGE):
    return np.where(inside, image, image[inside].min())


def box(*sides):
    inside = np.zeros(IMAGE.shape, bool)
    inside[sides] = True
    return inside


def pick_entry(menu, value):
    """`choose`, for an entry that does something and does not stay."""
    menu.native.showPopup()
    for key in Qt.Key.Key_Home, *[Qt.Key.Key_Down] * menu.choices.index(value), Qt.Key.Key_Return:
        QTest.keyClick(menu.native.view(), key)


@pytest.mark.pyqt6
@pytest.mark.parametrize("ndisplay", [2, 3])
def test_a_box_is_dragged_in_the_viewer_and_trimmed(viewer, panel, source, ndisplay):
    viewer.dims.ndisplay = ndisplay
    crop, result = turn_to(panel, "Region").crop, viewer.layers["a filtered"]
    click(crop.draw)
    QTest.qWait(200)  # a new window takes its size late
    viewer.fit_to_view()
    assert source.visible
    before = camera(viewer).center, camera(viewer).angles
    drag(canvas(viewer), *(pixel_of(viewer, result, (5, y, x)) for y, x in [(12, 4), (8, 9), (3, 15)]))
    assert_shows(panel, only(box(slice(None), slice(3, 13), slice(4, 16))))
    np.testing.assert_allclose((camera(viewer).center, camera(viewer).angles), before, atol=1e-6)
    assert (source.visible, result.opacity, camera(viewer).mouse_pan) == (False, 1, True)

    slider = crop.sliders[0]
    drag(slider, *[(x, slider.height() / 2) for x in (8, slider.width() / 4, slider.width() / 2)])
    assert_shows(panel, only(box(slice(5, None), slice(3, 13), slice(4, 16))))
    click(panel.workbench.footer.undo)
    assert slider.value() == (0, 10)
    click(crop.clear)
    assert_shows(panel, IMAGE)


def test_a_labels_layer_is_followed_grown_and_inverted(viewer, panel, source):
    inside = box(slice(2, 8), slice(5, 12), slice(5, 12))
    labels, page = (
        viewer.add_labels(3 * inside.astype(np.uint8), scale=(2, 1, 1), units="mm"),
        turn_to(panel, "Region"),
    )
    choose(page.inside, labels)
    assert_shows(panel, only(inside))
    labels.paint((4, 2, 18), 1)
    assert_shows(panel, only(inside := labels.data > 0))
    type_into(page.grow.box, "2")
    grown = ndimage.distance_transform_edt(~inside, (2, 1, 1)) <= 2
    assert_shows(panel, only(grown))
    click(page.invert)
    viewer.layers.remove(labels)
    assert_shows(panel, only(~grown))
    choose(page.inside, "whole")
    assert_shows(panel, IMAGE)


def test_a_region_is_painted_on_the_scan(viewer, panel, source):
    pick_entry(turn_to(panel, "Region").inside, "paint")
    labels = viewer.layers["a region"]
    drag(canvas(viewer), *(pixel_of(viewer, labels, (4, 9, x)) for x in (5, 10, 15)))
    assert 10 < labels.data.sum() < labels.data.size / 4
    assert_shows(panel, only(labels.data > 0))
    assert source.visible
    viewer.layers.selection.active = viewer.layers["a filtered"]
    assert not source.visible


def test_a_file_in_its_scans_stored_order_and_a_picked_structure(viewer, panel, tmp_path, monkeypatch):
    sagittal = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1.0]])
    mt.write(tmp_path / "a.nrrd", mt.Volume(scene(), affine=sagittal))
    use(panel, "area", 1)
    panel.workbench.opener.open([tmp_path / "a.nrrd"])
    image, page = settle(panel), turn_to(panel, "Region")
    for mask, message in (np.ones((3, 3)), "shape"), (0 * scene(), "0 everywhere"), (scene() >= 90, ""):
        np.save(tmp_path / "mask.npy", mask)
        answer_dialogs(monkeypatch, tmp_path / "mask.npy")
        pick_entry(page.inside, "file")
        assert_shows(panel, image if message else only(image >= 90, image))
        assert message in panel.workbench.footer.message.text()
        assert page.inside.current_choice == ("The whole image" if message else "mask.npy")
    choose(page.inside, "whole")
    settle(panel)
    panel.workbench.session.pick = Pick.at(
        panel.workbench.session.built, tuple(np.argwhere(image == 110)[0].tolist())
    )
    settle(panel)
    pick_entry(turn_to(panel, "Region").inside, "pick")
    assert_shows(panel, only((image == 90) | (image == 110), image))


def test_a_mask_to_connect_by_is_explained_and_becomes_the_region(viewer, panel, source):
    inside = box(slice(2, 8))
    labels, page = (
        viewer.add_labels(inside.astype(np.uint8), scale=(2, 1, 1), units="mm"),
        turn_to(panel, "Connect"),
    )
    choose(panel.workbench.context.sources.links, labels)
    settle(panel)
    assert "looks like a mask" in page.notice.label.text()
    click(page.as_region)
    assert_shows(panel, only(inside))
    assert panel.workbench.pages.widgets["Region"].inside.value is labels


def test_the_grey_window_is_dragged_on_the_histogram(panel, source):
    page = turn_to(panel, "Grey window")
    settle(panel)
    plot = page.histogram
    assert plot.histogram.counts.tolist() == np.bincount(IMAGE.ravel())[1:].tolist()
    assert not page.usual.native.isVisible()
    drag(plot, *[(plot.x_of(level), 30) for level in (2, 6, 12)])
    drag(plot, *[(plot.x_of(level), 30) for level in (39, 30)])
    assert_shows(panel, IMAGE.clip(12, 30))
    drag(plot, (plot.x_of(12), 30), (0, 30))
    assert (page.clip_below.value, page.clip_above.value) == (None, 30)
    type_into(page.clip_below, "35")
    settle(panel)
    assert "must be above the lower" in panel.workbench.footer.message.text()
    click(panel.workbench.footer.undo)
    assert_shows(panel, IMAGE.clip(None, 30))


def test_each_enhancement_is_in_the_scans_unit(panel, source):
    page = turn_to(panel, "Enhance")
    type_into(page.smoothing.box, "2")
    type_into(page.smoothing.box, "-1")
    assert np.abs(settle(panel) - mt.smooth(IMAGE, 2, (2, 1, 1))).max() <= 0.51
    assert (page.smoothing.unit.text(), page.smoothing.slider.value()) == ("mm", 63)
    drag(page.smoothing.slider, (0, 8))
    type_into(page.background.box, "5")
    assert_shows(panel, ndimage.white_tophat(IMAGE, (3, 5, 5), mode="nearest") + IMAGE.min())
    click(page.slicewise)
    assert_shows(panel, ndimage.white_tophat(IMAGE, (1, 5, 5), mode="nearest") + IMAGE.min())
    type_into(page.tubeness.box, "40")
    for text in "1.5, 3", " x":
        QTest.keyClicks(page.scales, text)
        QTest.keyClick(page.scales, Qt.Key.Key_Return)
    assert "lengths above 0" in panel.workbench.footer.message.text()
    assert panel.workbench.session.recipe.preparation == Preparation(0, None, None, 5, 0.4, (1.5, 3), True)
    assert_shows(panel, panel.workbench.session.recipe.apply(mt.Volume(IMAGE, (2, 1, 1))).data)


def test_a_ct_gets_its_organs_and_windows_and_the_users_choice_stands(viewer, panel):
    z, y, x = np.indices((20, 48, 48))
    image = np.full(z.shape, -1000, np.int16)
    image[np.hypot(y - 22, x - 24) < 20] = 40
    lungs = (np.hypot(y - 22, np.abs(x - 24) - 9) < 7) & (z > 1) & (z < 18)
    image[lungs], image[:, 46] = -850, 300
    image[3:17, 22, 15] = 40
    viewer.add_image(image, scale=(6, 6, 6), units="mm")
    page = turn_to(panel, "Region")
    choose(panel.workbench.header.task, "vessels")
    for choice in "body", "lungs", "whole":
        settle(panel)
        choose(page.inside, choice)
        settle(panel)
        inside = computed(panel.workbench.context.snapshot(), "inside")
        assert (page.inside.value, panel.workbench.header.task.value) == (choice, "vessels")
        assert inside is None if choice == "whole" else inside[10, 22, 15] and not inside[:, 46].any()
    page = turn_to(panel, "Grey window")
    settle(panel)
    choose(page.usual, "lung")
    assert (page.clip_below.value, page.clip_above.value) == CT_WINDOWS["lung"]


@pytest.mark.pyqt6
def test_a_click_on_a_thumbnail_sets_every_control(viewer, panel):
    image = viewer.add_image(scene() + noise((20, 40, 40)) // 4).data
    tiles = turn_to(panel, "Suggest").tiles
    assert_shows(panel, mt.MaxTree(image).filter("non_compactness", 2, "subtractive"))
    offered = [tile for tile in tiles if tile.suggestion]
    assert len(offered) > 1
    assert offered[0].suggestion.recipe == mt.suggest(image)
    for tile in offered:
        click(tile)
        recipe = tile.suggestion.recipe
        assert_shows(panel, recipe.apply(image).data)
        assert [each for each in tiles if each.is_taken] == [tile]
        assert (panel.workbench.header.task.value, panel.rule.value) == ("vessels", recipe.settings.rule)
        assert panel.threshold.value == recipe.settings.criteria[0].threshold
        assert panel.workbench.pages.widgets["Enhance"].smoothing.box.value == recipe.preparation.smoothing
    choose(panel.workbench.header.task, "round")
    assert settle(panel)[CUBE].mean() > settle(panel)[ROD].mean()
    assert (tiles[0].suggestion.recipe.task, tiles[0].is_taken) == ("round", True)


def test_a_task_that_fails_is_not_named(panel, source, monkeypatch):
    def refuse(*_):
        raise ValueError("nothing to go by")

    monkeypatch.setattr(suggestions, "Survey", refuse)
    choose(panel.workbench.header.task, "round")
    assert_shows(panel, IMAGE)
    assert (panel.workbench.header.task.value, panel.workbench.footer.message.text()) == (
        None,
        "nothing to go by",
    )


def test_a_nearly_empty_result_is_said_with_the_way_back(panel, source):
    wait_until(lambda: panel.workbench.empty_notice._good)
    for empty in (
        lambda: use(panel, "area", 10**6, "subtractive"),
        lambda: panel.workbench.session.edit_preparation(floor=99),
    ):
        empty()
        wait_until(panel.workbench.empty_notice.isVisible)
        click(panel.workbench.empty_notice.back)
        assert_shows(panel, IMAGE)
        wait_until(panel.workbench.empty_notice.isHidden)
