"""The Mask page, masks as scans, and the same numbers by every way."""

import shlex

import numpy as np
import pytest
from gui.panel_tools import answer_dialogs, choose, click, drag, scene, settle, turn_to, type_into, use
from gui.table_tools import click_row, rows_in, saved, shown
from napari.layers import Image, Labels
from qtpy.QtWidgets import QApplication
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.__main__ import main


def mask_on_show(panel):
    QApplication.processEvents()
    settle(panel)
    return panel.workbench.pages.widgets["Mask"].overlay.layer


def opened(panel, path):
    panel.workbench.opener.open([path])
    settle(panel)
    return panel.workbench.context.source.layer


@pytest.mark.pyqt6
def test_the_level_moves_the_outline_over_the_scan_and_recomputes_nothing_before(
    viewer, panel, builds, monkeypatch
):
    scan = viewer.add_image(scene(), name="scan", scale=(2, 1, 1), units="mm")
    use(panel, "area", 2)
    filtered, result = settle(panel).copy(), viewer.layers["scan filtered"]
    page = turn_to(panel, "Mask")
    mask = mask_on_show(panel)
    np.testing.assert_array_equal(mask.data, filtered > 10)
    assert page.level.box.text.native.placeholderText() == "auto: 10"
    assert page.summary.text() == "1,312 mm³, 2.05% of the image."
    assert (scan.visible, result.visible, mask.visible, mask.contour) == (True, False, True, 1)

    monkeypatch.setattr(mt.MaxTree, "filter", None)
    for control in page.level.slider, page.level.histogram:
        drag(control, *((control.width() * share, 8) for share in (0.5, 0.7, 0.87)))
        assert 90 < page.level.box.value < 100
        np.testing.assert_array_equal(mask_on_show(panel).data, filtered > page.level.box.value)
        click(panel.workbench.footer.undo)
        np.testing.assert_array_equal(mask_on_show(panel).data, filtered > 10)
    monkeypatch.undo()
    choose(page.level.side, True)
    type_into(page.level.box, "5")
    np.testing.assert_array_equal(mask_on_show(panel).data, filtered < 5)
    assert len(builds) == 1

    viewer.dims.ndisplay = 3
    assert (scan.visible, result.visible, mask.visible, mask.contour) == (False, False, True, 0)
    turn_to(panel, "Objects")
    assert (mask_on_show(panel), scan.visible, result.visible, len(viewer.layers)) == (None, False, True, 2)


def test_cleaning_is_in_the_scans_unit_and_reaches_the_objects(viewer, panel):
    image = scene()
    image[9, 24, 12] = 0
    viewer.add_image(image, scale=(2, 1, 1), units="mm")
    use(panel, "area", 1)
    page = turn_to(panel, "Mask")
    type_into(page.cleaning["largest_hole"], "2")
    type_into(page.cleaning["smallest_piece"], "2.1")
    expected = ndimage.binary_fill_holes(image > 10) & (image != 120)
    np.testing.assert_array_equal(mask_on_show(panel).data, expected)
    click(page.keep)
    click((objects := turn_to(panel, "Objects")).find)
    assert mask_on_show(panel).visible
    np.testing.assert_array_equal(objects.output.layer.data > 0, expected)
    panel.threshold.value = 200
    assert mask_on_show(panel).data.sum() == 8**3


@pytest.mark.parametrize(
    ("values", "voxels"), [(np.uint8([255] * 3), 3), (np.float32([1] * 3), 3), (np.int16([4, 4, 7]), 2)]
)
def test_a_mask_opens_unfiltered_as_labels(viewer, panel, builds, monkeypatch, tmp_path, values, voxels):
    data = np.zeros((6, 12, 30), values.dtype)
    for place, value in enumerate(values):
        data[1:4, 2:6, 8 * place + 1 : 8 * place + 7] = value
    mt.write(tmp_path / "mask.nii", mt.Volume(data, 0.5, "mm"))
    layer = opened(panel, tmp_path / "mask.nii")
    assert (type(layer), layer.visible, list(viewer.layers), panel.workbench.session.task) == (
        Labels,
        True,
        [layer],
        "none",
    )
    click((page := turn_to(panel, "Objects")).find)
    settle(panel)
    assert (len(page.tab.report.table), builds) == (voxels, [])
    np.testing.assert_array_equal(
        page.tab.report.table["volume"], mt.analyse(tmp_path / "mask.nii").objects["volume"]
    )

    panel.workbench.workspaces.save(panel.workbench.context.source, tmp_path / "work.maxtree")
    settle(panel)
    assert panel.workbench.session.message == "Saved work.maxtree."
    assert type(opened(panel, tmp_path / "work.maxtree")) is Labels

    choose(panel.workbench.header.task, "specks")
    assert settle(panel) is not None
    choose(panel.workbench.header.task, "none")
    settle(panel)
    assert (panel.workbench.outputs.layers(), panel.workbench.context.source.layer.visible) == ({}, True)
    np.save(tmp_path / "grey.npy", scene())
    assert (type(opened(panel, tmp_path / "grey.npy")), panel.workbench.session.task) == (Image, "vessels")


def test_the_automatic_mask_has_one_slider_a_fit_and_ranges(viewer, panel, monkeypatch, tmp_path):
    away = np.abs(np.indices((60, 120))[0] - 30)
    image = 100 * np.exp(-((away / 4) ** 2)) + np.random.default_rng(0).normal(0, 2, away.shape)
    np.save(tmp_path / "scan.npy", image)
    opened(panel, tmp_path / "scan.npy")
    page, session = turn_to(panel, "Mask"), panel.workbench.session
    usual = mask_on_show(panel).data.copy()
    np.testing.assert_array_equal(usual, mt.analyse(image).mask.data)
    assert (page.level.histogram.isVisible(), page.fitting.fit.isEnabled()) == (False, False)
    drag(page.level.slider, *((page.level.slider.width() * share, 8) for share in (0.5, 0.3, 0.02)))
    assert 0 < mask_on_show(panel).data.sum() < usual.sum()

    viewer.add_labels((away <= 4).astype(np.uint8), name="drawn")
    click(page.fitting.fit)
    settle(panel)
    assert session.recipe.mask == mt.fit(image, away <= 4).mask
    assert (mask_on_show(panel).data == (away <= 4)).mean() > 0.99
    assert session.message.startswith("Dice with the example")

    click((vessels := turn_to(panel, "Vessels")).find)
    settle(panel)
    assert "Stricter to more generous: length 119 to 119" in vessels.tab.line.text()
    (totals,) = saved(panel, vessels.tab.save_totals, tmp_path / "totals.csv", monkeypatch)
    assert float(totals["volume_low"]) <= float(totals["volume"]) <= float(totals["volume_high"])


def test_painted_labels_are_measured_as_they_change(viewer, panel, monkeypatch, tmp_path):
    film = np.zeros((3, 4, 6, 6), np.uint8)
    labels = viewer.add_labels(film, name="film")
    viewer.dims.set_point(0, 2)
    click((page := turn_to(panel, "Objects")).find)
    settle(panel)
    labels.data_setitem(tuple(np.array([(2, 3, 1, 1), (2, 3, 4, 4)]).T), 5)
    QApplication.processEvents()
    settle(panel)
    assert (shown(page.tab)["Label"], shown(page.tab)["Voxels"], list(viewer.layers)) == (
        ["5"],
        ["2"],
        [labels],
    )
    click_row(page.tab, 0)
    assert viewer.dims.point == (2, 3, 1, 1)
    choose(page.tab.scope.menu, "all")
    totals = saved(panel, page.tab.save_totals, tmp_path / "totals.csv", monkeypatch)
    assert [(row["frame"], row["objects"]) for row in totals] == [("T=0", "0"), ("T=1", "0"), ("T=2", "1")]


@pytest.mark.parametrize("name", ["head_mr", "aorta", "liver", "nuclei_3d"])
def test_a_tuned_result_is_the_same_by_every_way(viewer, panel, shared_data, monkeypatch, tmp_path, name):
    scan, session = next(shared_data.glob(f"**/{name}.*")), panel.workbench.session
    opened(panel, scan)
    panel.threshold.value *= 1.1
    page = turn_to(panel, "Mask")
    mask_on_show(panel)
    page.level.slider.setValue(200)
    type_into(page.cleaning["smallest_piece"], "30")
    command, page = (
        ("measure", turn_to(panel, "Objects")) if "nuclei" in name else ("network", turn_to(panel, "Vessels"))
    )
    click(page.find)
    settle(panel)
    save = page.tab.save if command == "measure" else page.save
    key = "label" if command == "measure" else "branch"
    rows = sorted(saved(panel, save, tmp_path / "panel.csv", monkeypatch), key=lambda row: int(row[key]))
    exports = turn_to(panel, "Save")
    for button, file in (
        (exports.mask, "panel.nii"),
        (exports.save_preset, "p.toml"),
        (panel.workbench.footer.save_work, "w.maxtree"),
    ):
        answer_dialogs(monkeypatch, tmp_path / file)
        click(button)
        settle(panel)
        assert session.message.startswith(f"Saved {file}")
    monkeypatch.chdir(tmp_path)
    mask = mt.read("panel.nii").data
    assert len(rows) > 1

    for words in (
        ["w.maxtree"],
        [str(scan), "--preset", "p.toml"],
        [str(scan), *shlex.split(rows[0]["recipe"])[2:]],
    ):
        assert not main([command, *words, "--output-dir", "out", "--overwrite"])
        (table,) = (each for each in (tmp_path / "out").iterdir() if each.name != "totals.csv")
        assert rows_in(table) == rows
        table.unlink()
    assert not main(["segment", "w.maxtree", "command.nii"])
    analysis = mt.analyse(mt.read(scan), mt.Recipe.load("p.toml"))
    np.testing.assert_array_equal(mt.read("command.nii").data, mask)
    np.testing.assert_array_equal(analysis.mask.data, mask)
    column, table = (
        ("volume", analysis.objects) if command == "measure" else ("length", analysis.network.branches)
    )
    assert table[column].tolist() == [float(row[column]) for row in rows]
