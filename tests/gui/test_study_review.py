"""Reviewing a study, and the viewer's distances."""

import csv
from pathlib import Path

import numpy as np
import pytest
from gui.panel_tools import choose, click, settle, turn_to
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QInputDialog
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.base.channels import with_channel_names


def scan(count):
    """Cells, and bars along x."""
    image = np.full((2, 9, 48, 40), 10, np.uint8)
    image[0, 3:6, 40:43, 6:9] = 120
    for number in range(count):
        image[1, 3:6, 4 + 8 * number : 7 + 8 * number, 4:36] = 200
    return with_channel_names(
        mt.Volume(image, None, "µm", np.eye(4)[[0, 2, 1, 3]], axes="CZYX"), ["DAPI", "<b>CD31"]
    )


def rows():
    with Path("out/scans.csv").open(encoding="utf-8-sig") as file:
        return [
            (row["status"], row["corrected"], row["reason"], row["branches"]) for row in csv.DictReader(file)
        ]


@pytest.fixture
def review(panel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for count in 2, 3, 4:
        mt.write(f"{count}.ome.tif", scan(count))
    np.save("r.npy", np.ones((9, 48, 40), bool))
    words = "study 2.ome.tif 3.ome.tif 4.ome.tif --task none --level 99 --channel 1 --region r.npy"
    assert not main([*words.split(), "--output-dir", "out"])
    panel.workbench.opener.open(["out"])
    settle(panel)
    return panel.workbench.review


def press(viewer, panel, *keys):
    for key in keys:
        QTest.keyClick(viewer.window._qt_viewer, key)
    settle(panel)


def test_scans_are_accepted_corrected_and_excluded_and_the_tables_follow(viewer, panel, review, monkeypatch):
    overlay = panel.workbench.pages.widgets["Correct"].tools.overlay
    assert review.title.text() == "1 of 3: 2.ome.tif, not reviewed"
    np.testing.assert_array_equal(overlay.layer.data.transpose(0, 2, 1), scan(2).data[1] > 99)
    click(review.accept)
    settle(panel)
    overlay.layer.n_edit_dimensions = 3
    overlay.layer.fill((4, 20, 5), 0)
    settle(panel)
    panel.workbench.session.edit_mask(level=5.0)
    assert "keep the study's settings" in review.details.text()
    press(viewer, panel, Qt.Key.Key_PageDown)
    monkeypatch.setattr(QInputDialog, "getText", lambda *_: ("a bubble", True))
    click(review.exclude)
    settle(panel)
    assert rows() == [
        ("accepted", "no", "", "2"),
        ("measured", "yes", "", "2"),
        ("excluded", "no", "a bubble", ""),
    ]
    assert [each.name for each in viewer.layers] == ["4", "4 filtered", "4 mask"]
    assert not panel.workbench.recovery.isVisible()

    click(review.exclude)
    press(viewer, panel, Qt.Key.Key_PageUp, Qt.Key.Key_PageUp, Qt.Key.Key_PageDown)
    assert review.title.text() == "2 of 3: 3.ome.tif, not reviewed, corrected"
    np.testing.assert_array_equal(
        overlay.layer.data.transpose(0, 2, 1), mt.read("out/masks/3_mask.nii.gz").data.squeeze()
    )
    panel.workbench.session.change(corrections=())
    click(review.finish)
    settle(panel)
    assert rows()[1:] == [("measured", "no", "", "3"), ("measured", "no", "", "4")]
    assert not review.isVisible()


def test_corrections_that_cannot_be_saved_keep_their_scan_open(viewer, panel, review):
    Path("out/corrections").write_text("in the way")
    panel.workbench.pages.widgets["Correct"].tools.overlay.layer.paint((4, 20, 30), 1)
    settle(panel)
    press(viewer, panel, Qt.Key.Key_PageDown)
    assert (review.place, len(panel.workbench.session.recipe.corrections)) == (0, 1)
    assert "corrections" in panel.workbench.session.message


def test_distances_of_the_tissue_and_of_objects(viewer, panel, review):
    tissue = turn_to(panel, "Vessels").tissue
    click(tissue.find)
    settle(panel)
    expected = ndimage.distance_transform_edt(scan(2).data[1] < 99)
    np.testing.assert_allclose(tissue.map.layer.data.transpose(0, 2, 1), expected, rtol=1e-6)
    assert tissue.tab.report.table["volume"].sum() == np.count_nonzero(expected)
    viewer.dims.set_point(0, 0)
    objects = turn_to(panel, "Objects")
    choose(objects.form.vessels, 1)
    assert objects.form.vessels.native.currentText() == "Channel <b>CD31"
    click(objects.find)
    settle(panel)
    assert objects.tab.report.table["vessel_distance"] == pytest.approx([26], abs=1)
    assert objects.tab.line.text().startswith("C=0 (DAPI): 1 object")
