"""Open, Save, presets and sweeps, from the panel's buttons."""

import shlex

import nibabel
import numpy as np
import pytest
from gui.panel_tools import ROD, answer_dialogs, assert_shows, click, noise, scene, settle, turn_to, use
from PIL import Image
from qtpy.QtWidgets import QApplication

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.job.built import Pin

IMAGE = noise(dtype=np.int16) - np.int16(20)
SPACING = (2, 0.5, 0.5)


@pytest.fixture
def page(panel, tmp_path, monkeypatch):
    mt.write(tmp_path / "my scan.nii", mt.Volume(IMAGE, SPACING, "mm"))
    answer_dialogs(monkeypatch, tmp_path / "my scan.nii")
    panel.open.menu().actions()[0].trigger()
    use(panel, "volume", 6, "max")
    settle(panel)
    turn_to(panel, "Save")
    return panel.save_page


def test_the_result_and_the_residue_overlay_their_source(viewer, panel, page, tmp_path, monkeypatch):
    viewer.dims.ndisplay = 3
    panel.threshold.value = 7
    result = mt.MaxTree(IMAGE, spacing=SPACING).filter("volume", 7, "max")
    for button, expected in (page.result, result), (page.residue, (IMAGE - result).astype(np.uint16)):
        answer_dialogs(monkeypatch, tmp_path / "out.nii")
        click(button)
        settle(panel)
        saved = nibabel.load(tmp_path / "out.nii", mmap=False)
        np.testing.assert_array_equal(np.asarray(saved.dataobj).T, expected, strict=True)
        np.testing.assert_array_equal(saved.affine, nibabel.load(tmp_path / "my scan.nii").affine)


def test_a_preset_and_the_copied_command_give_what_the_panel_showed(panel, page, tmp_path, monkeypatch):
    panel.connectivity.value, panel.dark.value, panel.tree_page.links.value = 18, True, "bridge"
    panel.filter_page.more.click()
    panel.filter_page.rows[0].threshold.value = 20
    shown = settle(panel)
    answer_dialogs(monkeypatch, tmp_path / "mine.toml")
    click(page.save_preset)
    click(page.copy)

    monkeypatch.chdir(tmp_path)
    words = shlex.split(QApplication.clipboard().text())
    assert main(words[1:]) == 0
    np.testing.assert_array_equal(mt.read(words[3]).data, shown, strict=True)
    assert main(["filter", "my scan.nii", "preset.nii", "--preset", "mine.toml"]) == 0
    np.testing.assert_array_equal(mt.read("preset.nii").data, shown, strict=True)

    panel.task.value = "specks"
    assert not np.array_equal(settle(panel), shown)
    click(page.load_preset)
    assert_shows(panel, shown)
    assert (panel.connectivity.value, panel.attribute.value, panel.threshold.value) == (18, "volume", 6)


def test_a_bad_preset_or_folder_gets_a_message_and_changes_nothing(panel, page, tmp_path, monkeypatch):
    before = settle(panel)
    (tmp_path / "bad.toml").write_text("not = [toml")
    for button, path in [
        (page.load_preset, tmp_path / "bad.toml"),
        (page.save_preset, tmp_path / "nowhere" / "a.toml"),
        (page.sheet, tmp_path / "nowhere" / "b.png"),
    ]:
        answer_dialogs(monkeypatch, path)
        click(button)
        assert_shows(panel, before)
        assert path.name in panel.message.text()
        assert "Saved" not in panel.message.text()


def test_pins_are_saved_in_a_volume_and_said_to_be_missing_from_a_preset(
    viewer, panel, tmp_path, monkeypatch
):
    viewer.add_image(scene())
    assert settle(panel)[ROD].all()
    panel.job.change(pins=(Pin((10, 6, 20), 100, keep=False),))
    turn_to(panel, "Save")
    for button, name in (panel.save_page.result, "a.npy"), (panel.save_page.save_preset, "a.toml"):
        answer_dialogs(monkeypatch, tmp_path / name)
        click(button)
        settle(panel)
    assert not np.load(tmp_path / "a.npy").any()
    assert "leaves out the pins" in panel.message.text()


def test_sweeps_are_exported(panel, page, tmp_path, monkeypatch):
    for button, name, animated in (page.sheet, "sheet.png", False), (page.animation, "sweep.gif", True):
        answer_dialogs(monkeypatch, tmp_path / name)
        click(button)
        settle(panel)
        with Image.open(tmp_path / name) as picture:
            assert (picture.n_frames > 1) == animated
            assert np.ptp(np.asarray(picture.convert("L"))) > 100
