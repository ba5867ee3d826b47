"""Painting, repairing, naming and comparing with the mouse, and that none of it is lost."""

import numpy as np
import pytest
from gui.panel_tools import (
    answer_dialogs,
    at_rest,
    canvas,
    choose,
    click,
    drag,
    pixel_of,
    settle,
    turn_to,
    type_into,
)
from gui.table_tools import answer_question, rows_in
from gui.test_workspaces import AFFINE, save, start_afresh
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.base.segments import segments_of
from napari_maxtree.separation.marks import Mark, Separation

LEFT, RIGHT, GAP = np.s_[4:7, 7:10, 2:17], np.s_[4:7, 7:10, 23:38], np.s_[4:7, 7:10, 17:23]
OTHER = np.s_[4:7, 27:30, 2:38]


def vessels():
    image = np.full((11, 40, 40), 10, np.uint8)
    image[LEFT], image[RIGHT], image[GAP], image[OTHER] = 100, 100, 40, 120
    return image


@pytest.fixture
def page(viewer, panel, tmp_path):
    """The Correct page, on a scan whose file has other axes than its layer."""
    stored = mt.Volume(vessels().transpose(2, 0, 1), affine=AFFINE, units="mm")
    mt.write(tmp_path / "scan.nrrd", stored)
    panel.workbench.opener.open([tmp_path / "scan.nrrd"])
    settle(panel)
    panel.workbench.session.take(mt.Recipe.from_dict({"mask": {"level": 50}}))
    scan = viewer.layers["scan"]
    np.testing.assert_array_equal(scan.data, vessels())
    viewer.dims.set_point(0, scan.data_to_world((5, 0, 0))[0])
    page = turn_to(panel, "Correct")
    mask(panel)
    return page


def mask(panel):
    at_rest(panel)
    return panel.workbench.pages.widgets["Mask"].overlay.layer


def press(panel, *voxels):
    viewer, layer = panel.workbench.context.viewer, mask(panel)
    drag(canvas(viewer), *(pixel_of(viewer, layer, each) for each in voxels))
    return mask(panel).data


def counts(panel):
    totals = panel.workbench.pages.widgets["Vessels"].tab.report.totals.columns
    return int(totals["branches"][0]), int(totals["components"][0])


@pytest.mark.drawn
@pytest.mark.pyqt6
def test_strokes_outlast_the_level_and_are_undone_with_the_recipe(viewer, panel, page):
    session, plain = panel.workbench.session, vessels() > 50
    panel.workbench.pages.widgets["Vessels"].find.click()
    click(page.paint)
    mask(panel).brush_size = 7
    type_into(page.limit, "20")
    painted = plain.copy()
    painted[5, 7:10, 17:23] = True
    np.testing.assert_array_equal(press(panel, (5, 8, 15), (5, 8, 20), (5, 8, 25)), painted)
    assert counts(panel) == (2, 2)

    click(page.erase)
    mask(panel).brush_size, mask(panel).n_edit_dimensions = 9, 3
    erased = press(panel, (5, 28, 20)).copy()
    assert not erased[4:7, 27:30, 19:22].any()
    assert counts(panel) == (3, 3)
    session.edit_mask(level=5)
    assert mask(panel).data[5, 20, 20] == 1
    assert mask(panel).data[5, 31, 20] == 0  # background under the eraser

    viewer.window._qt_viewer.setFocus()
    for expected in erased, painted, plain:
        QTest.keyClick(canvas(viewer), Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
        np.testing.assert_array_equal(mask(panel).data, expected)
    click(panel.workbench.footer.redo)
    np.testing.assert_array_equal(mask(panel).data, painted)


def test_naparis_other_tools_count_until_the_layer_is_renamed(viewer, panel, page):
    layer, session, expected = mask(panel), panel.workbench.session, (vessels() > 50).astype(int)
    layer.n_edit_dimensions = 3
    layer.fill((5, 8, 5), 0)
    layer.n_edit_dimensions = 2
    layer.paint_polygon([(5, 15, 5), (5, 15, 9), (5, 18, 9), (5, 18, 5)], 1)
    layer.data_setitem((np.array([0, 1]),) * 3, [7, 1])
    expected[LEFT], expected[5, 15:19, 5:10], expected[0, 0, 0], expected[1, 1, 1] = 0, 1, 7, 1
    now = panel.workbench.context.snapshot()
    np.testing.assert_array_equal(now.pipeline().mask(now.recipe).labels, expected)
    np.testing.assert_array_equal(mask(panel).data, expected)
    recipe, layer.name = session.recipe, "mine"
    layer.paint((5, 35, 35), 1)
    assert (session.recipe, layer.data[5, 35, 35]) == (recipe, 1)
    click(page.clear)
    np.testing.assert_array_equal(mask(panel).data, vessels() > 50)


@pytest.mark.drawn
@pytest.mark.parametrize("ndisplay", [2, 3])
def test_each_repair_takes_a_click_or_two(viewer, panel, page, ndisplay):
    viewer.dims.ndisplay = ndisplay
    panel.workbench.pages.widgets["Vessels"].find.click()
    click(page.join)
    press(panel, (5, 8, 15))
    assert press(panel, (5, 8, 24))[5, 8, 17:23].all()
    assert counts(panel) == (2, 2)
    click(page.cut)
    assert not press(panel, (5, 28, 20))[4:7, 27:30, 20].any()
    click(page.branch)
    assert not press(panel, (5, 28, 8))[4:7, 27:30, :20].any()
    press(panel, (5, 18, 20))
    assert panel.workbench.session.message == "The mask is not there. Click on it."
    click(page.others)
    assert not press(panel, (5, 8, 8))[OTHER].any()
    assert counts(panel) == (1, 1)
    assert len(viewer.layers["scan branches"].features["length"]) == 1
    click(page.piece)
    assert not press(panel, (5, 8, 8)).any()


def test_gaps_are_stepped_through_and_the_comparison_follows(viewer, panel, page):
    compare, truth = turn_to(panel, "Compare"), (vessels() > 20).astype(np.uint8)
    choose(
        compare.reference, viewer.add_labels(truth, name="<b>", **panel.workbench.context.source.geometry())
    )
    mask(panel)
    np.testing.assert_array_equal(viewer.layers["scan comparison"].data, 2 * truth + (vessels() > 50))
    assert compare.tab.report.table["components"].tolist() == [3, 2]
    assert compare.scores.text().startswith(f"Dice {2 * 594 / (594 + 648):.3f}")
    click(turn_to(panel, "Correct").gaps.find)
    mask(panel)
    assert page.gaps.choice.currentText() == "1/1: 12 mm"
    click(page.gaps.accept)
    assert mask(panel).data[5, 8, 17:23].all()
    assert compare.tab.report.table["components"].tolist() == [2, 2]
    viewer.layers.remove("<b>")
    mask(panel)
    assert "scan comparison" not in viewer.layers


@pytest.mark.drawn
def test_segments_come_back_from_the_workspace_recovery_files_and_commands(
    viewer, panel, page, tmp_path, monkeypatch
):
    segments = turn_to(panel, "Segments")
    click(segments.piece)
    press(panel, (5, 28, 20))
    segments.names.currentItem().setText("<i>aorta")
    click(segments.new)
    click(segments.brush)
    mask(panel).brush_size, mask(panel).n_edit_dimensions = 15, 3
    expected = press(panel, (5, 8, 33)).copy()
    np.testing.assert_array_equal(expected != 0, vessels() > 50)
    assert (expected[5, 8, 5], expected[5, 28, 5], expected[5, 8, 35]) == (1, 2, 3)
    click(segments.table)
    names, lengths = ["unnamed", "<i>aorta", "segment 3"], mask(panel).features["length"].tolist()
    answer_dialogs(monkeypatch, tmp_path / "ctrl s.seg.nrrd")
    viewer.window._qt_viewer._save_layers_dialog(selected=True)
    assert [each.name for each in segments_of(mt.read(tmp_path / "ctrl s.seg.nrrd"))] == names
    save(panel, monkeypatch, work := tmp_path / "a.maxtree")
    panel.workbench.session.edit_measuring(mesh_smoothing=3)

    assert not main(["network", str(work), str(tmp_path / "b.csv"), "--segments", str(tmp_path / "s.csv")])
    assert [float(row["length"]) for row in rows_in(tmp_path / "s.csv")] == lengths
    for way in "recovery", "workspace", "file":
        panel = start_afresh(viewer, panel)
        if way == "recovery":
            click(panel.workbench.recovery.restore)
        else:
            panel.workbench.opener.open([work if way == "workspace" else tmp_path / "scan.nrrd"])
        settle(panel)
        segments = turn_to(panel, "Segments")
        mask(panel)
        if way == "file":
            answer_dialogs(monkeypatch, tmp_path / "ctrl s.seg.nrrd")
            click(segments.load)
        click(segments.table)
        np.testing.assert_array_equal(mask(panel).data, expected)
        table = segments.tab.report.table
        assert (table["segment"].tolist(), table["length"].tolist()) == (names, lengths)


def test_save_work_keeps_the_users_layers_and_names_what_it_cannot(
    viewer, panel, page, tmp_path, monkeypatch
):
    session, marks = panel.workbench.session, turn_to(panel, "Marks")
    session.change(separation=Separation((Mark(((5, 28, 20),), keep=True),)))
    settle(panel)
    session.edit_tree(connectivity=26)
    click(marks.marks.extract)  # while the tree is built again
    session.edit_tree(connectivity=18)
    settle(panel)
    extracted = viewer.layers["scan kept"]
    assert extracted.data[OTHER].all()
    viewer.add_points([(1, 2, 3)], name="notes")
    asked = answer_question(monkeypatch, "Save")
    save(panel, monkeypatch, tmp_path / "a.maxtree")
    assert asked[0].startswith("A workspace cannot hold notes.")
    assert (session.message, session.work.unsaved) == ("Saved a.maxtree, with 1 layer of yours in it.", False)
    saved = extracted.data.copy()
    extracted.paint((5, 18, 20), 4)
    mask(panel)
    assert session.work.unsaved

    panel = start_afresh(viewer, panel)
    click(panel.workbench.recovery.restore)
    settle(panel)
    np.testing.assert_array_equal(viewer.layers["scan kept"].data, extracted.data)
    panel = start_afresh(viewer, panel)
    panel.workbench.opener.open([tmp_path / "a.maxtree"])
    mask(panel)
    again = viewer.layers["scan kept"]
    np.testing.assert_array_equal(again.data, saved)
    np.testing.assert_allclose(again.data_to_world((1, 2, 3)), extracted.data_to_world((1, 2, 3)))
    assert (panel.workbench.context.source.layer.name, panel.workbench.session.work.unsaved) == (
        "scan",
        False,
    )


def test_a_reopened_label_file_is_measured_on_its_scan(viewer, panel, page, tmp_path):
    labels = np.digitize(vessels(), [50, 110]).astype(np.uint8).transpose(2, 0, 1)
    mt.write(tmp_path / "labels.seg.nrrd", mt.Volume(labels, affine=AFFINE, units="mm"))
    panel.workbench.opener.open([tmp_path / "labels.seg.nrrd"])
    settle(panel)
    click(turn_to(panel, "Objects").find)
    mask(panel)
    features = viewer.layers["labels.seg"].features
    assert features[["index", "mean_intensity"]].to_numpy().tolist() == [[1, 100], [2, 120]]


def test_a_new_region_says_what_the_task_chose_and_offers_the_way_back(viewer, panel):
    from napari_maxtree.files.phantom import vessel_phantom

    session, notice = panel.workbench.session, panel.workbench.choice_notice
    image = viewer.add_image(vessel_phantom((40, 48, 48)).image)
    session.choose_task("vessels")
    settle(panel)
    before, region = session.recipe, np.zeros(image.data.shape, np.uint8)
    region[5:30, 5:30, 5:30] = 1
    turn_to(panel, "Region").masks.use_layer(viewer.add_labels(region))
    settle(panel)
    assert session.recipe.preparation != before.preparation
    assert "\nNow: " in notice.label.text()
    click(notice.back)
    assert (session.recipe.preparation, session.recipe.settings) == (before.preparation, before.settings)
    assert session.recipe.region.mask is not None
    assert not notice.isVisible()
