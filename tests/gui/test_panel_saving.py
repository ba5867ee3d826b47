"""Open, Save, presets and sweeps, from the panel's buttons."""

import shlex

import nibabel
import numpy as np
import pytest
from gui.panel_tools import (
    ROD,
    answer_dialogs,
    assert_shows,
    choose,
    click,
    noise,
    scene,
    set_level,
    settle,
    turn_to,
    use,
)
from PIL import Image
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.filter.pins import Pin
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.prepare.region import Region

IMAGE = noise(dtype=np.int16) - np.int16(20)
SPACING = (2, 0.5, 0.5)


@pytest.fixture
def page(panel, tmp_path, monkeypatch):
    mt.write(tmp_path / "my scan.nii", mt.Volume(IMAGE, SPACING, "mm"))
    answer_dialogs(monkeypatch, tmp_path / "my scan.nii")
    panel.workbench.header.open.menu().actions()[0].trigger()
    use(panel, "volume", 6, "max")
    settle(panel)
    turn_to(panel, "Save")
    return panel.workbench.pages.widgets["Save"]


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
    (
        panel.connectivity.value,
        panel.workbench.header.dark.value,
        panel.workbench.pages.widgets["Connect"].links.value,
    ) = 18, True, "bridge"
    panel.workbench.pages.widgets["Criteria"].more.click()
    panel.workbench.pages.widgets["Criteria"].rows[0].threshold.value = 20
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

    panel.workbench.header.task.value = "specks"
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
        (page.result, tmp_path / "nowhere" / "b.nii"),
    ]:
        answer_dialogs(monkeypatch, path)
        click(button)
        assert_shows(panel, before)
        assert path.name in panel.workbench.footer.message.text()
        assert "Saved" not in panel.workbench.footer.message.text()


def test_pins_are_saved_in_a_volume_and_said_to_be_missing_from_a_preset(
    viewer, panel, tmp_path, monkeypatch
):
    viewer.add_image(scene())
    assert settle(panel)[ROD].all()
    panel.workbench.session.change(pins=(Pin((10, 6, 20), 100, keep=False),))
    turn_to(panel, "Save")
    for button, name in (
        (panel.workbench.pages.widgets["Save"].result, "a.npy"),
        (panel.workbench.pages.widgets["Save"].save_preset, "a.toml"),
    ):
        answer_dialogs(monkeypatch, tmp_path / name)
        click(button)
        settle(panel)
    assert not np.load(tmp_path / "a.npy").any()
    assert "leaves out the marks" in panel.workbench.footer.message.text()


def test_sweeps_are_exported(panel, page, tmp_path, monkeypatch):
    page = turn_to(panel, "Pictures")
    for button, name, animated in (page.sheet, "sheet.png", False), (page.animation, "sweep.gif", True):
        answer_dialogs(monkeypatch, tmp_path / name)
        click(button)
        settle(panel)
        with Image.open(tmp_path / name) as picture:
            assert (picture.n_frames > 1) == animated
            assert np.ptp(np.asarray(picture.convert("L"))) > 100


def test_a_name_that_cannot_be_written_is_refused(panel, page, tmp_path, monkeypatch):
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    refusals = {"mesh.stl": "Export > Mesh", "a.dcm": "cannot write .dcm", "my scan.nii": "never replaced"}
    for typed, words in refusals.items():
        answer_dialogs(monkeypatch, tmp_path / typed)
        click(page.result)
        settle(panel)
        assert words in panel.workbench.footer.message.text()
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_the_sources_format_and_folder_are_suggested(panel, page, tmp_path, monkeypatch):
    offered = []

    def answer(parent, title, start, kinds):
        offered.append((start, kinds.split(" ")[0]))
        return str(tmp_path / "at 0.5mm"), kinds.split(";;")[0]

    monkeypatch.setattr(QFileDialog, "getSaveFileName", answer)
    click(page.result)
    np.testing.assert_array_equal(settle(panel), mt.read(tmp_path / "at 0.5mm.nii").data)
    assert offered == [(str(tmp_path / "my scan_filtered.nii"), "NIfTI")]


def test_all_frames_of_a_film_or_some(viewer, panel, tmp_path, monkeypatch):
    film = mt.Volume(noise((3, 4, 2, 8, 9)), SPACING, "µm", axes="TZCYX", time_step=2.0)
    mt.write(tmp_path / "film.ome.tif", film)
    panel.workbench.opener.open([tmp_path / "film.ome.tif"])
    settle(panel)
    panel.workbench.session.take(mt.Recipe(FilterSettings(criteria=(Criterion("area", 5),), rule="direct")))
    viewer.dims.set_point((0, 1), (2, 1))
    settle(panel)
    page, path = turn_to(panel, "Save"), tmp_path / "out.ome.tif"
    answer_dialogs(monkeypatch, path)
    film = mt.read(tmp_path / "film.ome.tif")
    expected = panel.workbench.session.recipe.apply(film).data
    channel = expected.take(1, film.axes.index("C"))
    assert page.scope.menu.value == "all"
    for scope, voxels, words in (
        ("all", expected, "6 frames"),
        ("times", channel, "3 frames"),
        ("one", channel[2], "T=2 C=1 only"),
    ):
        choose(page.scope.menu, scope)
        click(page.result)
        settle(panel)
        written = mt.read(path)
        np.testing.assert_array_equal(written.data.squeeze(), voxels, strict=True)
        assert (written.spacing, written.time_step) == (SPACING, None if scope == "one" else 2.0)
        assert words in panel.workbench.footer.message.text()
    set_level(panel, "30")
    click(page.labels)
    settle(panel)
    np.testing.assert_array_equal(mt.read(path).data, mt.label(channel[2] > 30))


def test_a_preset_leaves_what_was_drawn_unless_it_brings_its_own(panel, page, tmp_path, monkeypatch):
    session, path, crop = panel.workbench.session, tmp_path / "p.toml", Region(box=((0, 5), (0, 9), (0, 9)))
    session.change(region=crop)
    answer_dialogs(monkeypatch, path)
    click(page.save_preset)
    assert "leaves out the crop" in panel.workbench.footer.message.text()
    assert mt.Recipe.load(path).region == Region()
    panel.threshold.value = 9
    click(page.load_preset)
    assert (session.recipe.region, panel.threshold.value) == (crop, 6)
    own = Region(box=((1, 4), (2, 8), (3, 9)))
    mt.Recipe(region=own).save(path)
    click(page.load_preset)
    assert session.recipe.region == own
    mt.Recipe(pins=(Pin((99, 0, 0), 1, keep=True),)).save(path)
    click(page.load_preset)
    assert (session.recipe.pins, session.recipe.region) == ((), own)
    assert "leaves out the marks" in panel.workbench.footer.message.text()
