"""Work that outlasts the window: saving, reopening, replaying, recovering, and being asked."""

import shutil

import numpy as np
import pytest
from gui.panel_tools import (
    answer_dialogs,
    assert_shows,
    click,
    close_panel,
    drop,
    noise,
    open_panel,
    settle,
    use,
    wait_until,
)
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QMessageBox

import napari_maxtree as mt
from napari_maxtree.filter.pins import Pin
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.prepare.region import Bitmap
from napari_maxtree.recipe.workspace import StoredImage, Workspace, checksum, load_workspace, save_workspace
from napari_maxtree.widgets.base.viewer_parts import camera
from napari_maxtree.widgets.workspace import recovery
from napari_maxtree.widgets.workspace.closing import CloseGuard

# Sagittal slices, so that the layer's axes are not the file's.
AFFINE = np.array([[0, -1, 0, 5], [0, 0, 1.5, 0], [2, 0, 0, -3], [0, 0, 0, 1]])


@pytest.fixture
def shown(viewer, panel, tmp_path):
    """The result of some work at every step."""
    mt.write(tmp_path / "scan.nrrd", mt.Volume(noise(), affine=AFFINE, units="mm"))
    use(panel, "area", 6)
    panel.workbench.opener.open([tmp_path / "scan.nrrd"])
    image = settle(panel)
    panel.workbench.session.edit_region(
        mask=Bitmap.of(np.indices(image.shape)[2] > 1), box=((1, 15), (0, 20), (0, 9))
    )
    panel.workbench.session.edit_preparation(floor=10)
    plain = settle(panel)
    voxel = tuple(map(int, np.unravel_index(plain.argmax(), plain.shape)))
    panel.workbench.session.change(pins=(Pin(voxel, float(plain.max()), keep=False),))
    assert settle(panel)[voxel] < plain[voxel]
    return settle(panel)


def start_afresh(viewer, panel):
    panel.workbench.recovery.keep_all()
    close_panel(panel)
    viewer.layers.clear()
    again = open_panel(viewer)
    assert again.workbench.session is not panel.workbench.session
    again.workbench.pages.show_page("Criteria")
    settle(again)
    return again


def save(panel, monkeypatch, path):
    answer_dialogs(monkeypatch, path)
    click(panel.workbench.footer.save_work)
    settle(panel)
    assert panel.workbench.footer.message.text().startswith("Saved")


def copies():
    return recovery._disk.submit(lambda: list(recovery.recovery_folder().glob("*"))).result()


@pytest.mark.pyqt6
def test_a_workspace_is_reopened_by_a_drop_and_replayed(viewer, panel, shown, tmp_path, monkeypatch):
    from napari_maxtree.__main__ import main

    viewer.dims.ndisplay = 3
    camera(viewer).angles, camera(viewer).zoom, camera(viewer).center = (10, 20, 30), 3.5, (1, 2, 3)
    recipe = panel.workbench.session.recipe
    save(panel, monkeypatch, tmp_path / "a.maxtree")
    settle(panel)
    viewer.layers["scan filtered"].save(str(tmp_path / "shown.nrrd"), plugin="napari-maxtree")
    viewer.dims.ndisplay = 2
    panel = start_afresh(viewer, panel)
    assert not panel.workbench.recovery.isVisible()

    panel.workbench.opener.take_drops()
    drop(viewer, tmp_path / "a.maxtree")
    assert_shows(panel, shown)
    assert (panel.workbench.session.recipe, panel.workbench.session.history, viewer.dims.ndisplay) == (
        recipe,
        (False, False, False),
        3,
    )
    np.testing.assert_allclose([*camera(viewer).angles, camera(viewer).zoom], [10, 20, 30, 3.5], atol=1e-4)
    np.testing.assert_allclose(camera(viewer).center, (1, 2, 3))
    assert main(["filter", str(tmp_path / "a.maxtree"), str(tmp_path / "out.nrrd")]) == 0
    np.testing.assert_array_equal(mt.read(tmp_path / "out.nrrd").data, mt.read(tmp_path / "shown.nrrd").data)


def test_a_moved_scan_is_asked_for_and_a_changed_one_is_named(viewer, panel, shown, tmp_path, monkeypatch):
    save(panel, monkeypatch, tmp_path / "a.maxtree")
    viewer.layers.clear()
    (tmp_path / "scan.nrrd").rename(tmp_path / "other.nrrd")
    viewer.open(tmp_path / "a.maxtree", plugin="napari-maxtree")
    assert settle(panel) is None
    assert "scan.nrrd has been moved" in panel.workbench.workspaces.label.text()
    answer_dialogs(monkeypatch, tmp_path / "other.nrrd")
    click(panel.workbench.workspaces.locate)
    assert_shows(panel, shown)

    mt.write(tmp_path / "scan.nrrd", noise((4, 5, 6)))
    panel.workbench.opener.open([tmp_path / "a.maxtree"])
    assert settle(panel).shape == (4, 5, 6)
    assert "scan.nrrd has changed" in panel.workbench.footer.message.text()
    assert "left out" in panel.workbench.footer.message.text()
    assert (panel.attribute.value, panel.threshold.value) == ("area", 6)


def test_layers_from_no_file_are_saved_inside(viewer, panel, tmp_path, monkeypatch):
    links = viewer.add_image(noise(seed=1), name="links", scale=(2, 1, 1))
    viewer.add_image(noise(), name="<b>mine", scale=(2, 1, 1))
    panel.workbench.context.sources.links.value = links
    use(panel, "volume", 12)
    shown = settle(panel)
    save(panel, monkeypatch, tmp_path / "a.maxtree")
    assert "copy of the scan" in panel.workbench.footer.message.text()
    viewer.layers.clear()
    panel.workbench.opener.open([tmp_path / "a.maxtree"])
    assert_shows(panel, shown)
    assert (panel.image.value.name, panel.workbench.context.sources.links.value.name) == ("<b>mine", "links")
    workspace = load_workspace(tmp_path / "a.maxtree")
    np.testing.assert_array_equal(workspace.recipe.run(*workspace.volumes()).data, shown)


def test_unsaved_work_is_offered_at_the_next_start_and_after_a_deletion(viewer, panel, shown):
    wait_until(lambda: copies() and load_workspace(copies()[0]).recipe.pins)  # unasked
    panel = start_afresh(viewer, panel)
    for _ in range(2):
        assert panel.workbench.recovery.label.text().startswith("Your work on scan was not saved")
        click(panel.workbench.recovery.restore)
        assert_shows(panel, shown)
        assert not panel.workbench.recovery.isVisible()
        assert len(copies()) == 1
        viewer.layers.clear()
        settle(panel)
    click(panel.workbench.recovery.discard)
    settle(panel)
    assert not panel.workbench.recovery.isVisible()
    assert copies() == []


class CloseByHand(QEvent):
    def __init__(self):
        super().__init__(QEvent.Type.Close)

    def spontaneous(self):
        return True


@pytest.mark.parametrize("answer", ["Cancel", "Discard", "Save"])
def test_closing_the_window_asks(viewer, panel, shown, tmp_path, monkeypatch, qtbot, answer):
    asked, closed, window = [], [], viewer.window._qt_window
    reply = getattr(QMessageBox.StandardButton, answer)
    monkeypatch.setattr(
        QMessageBox, "exec", lambda box: asked.append(box.text()) or getattr(reply, "value", reply)
    )
    monkeypatch.setattr(window, "close", lambda: closed.append(True))
    answer_dialogs(monkeypatch, tmp_path / "a.maxtree")
    closing = panel.workbench.context.findChild(CloseGuard)
    assert not closing.eventFilter(window, QEvent(QEvent.Type.Close))  # a script's
    assert closing.eventFilter(window, CloseByHand())
    qtbot.wait(10)
    assert asked == ["Save your work on scan before closing?"]
    assert (bool(closed), bool(copies())) == (answer != "Cancel", answer == "Cancel")
    assert (tmp_path / "a.maxtree").exists() == (answer == "Save")


@pytest.mark.parametrize("name", ["scan 0.5mm", "scan.left", "a.maxtree.old"])
def test_a_name_with_a_dot_gets_the_suffix(panel, shown, tmp_path, monkeypatch, name):
    save(panel, monkeypatch, tmp_path / name)
    assert load_workspace(tmp_path / f"{name}.maxtree").recipe.pins


def test_workspaces_opened_together_all_appear_or_are_asked_about(viewer, panel, tmp_path):
    for threshold, name in enumerate("abcdef", 2):
        image = noise(seed=threshold)
        mt.write(tmp_path / f"{name}.npy", image)
        recipe = mt.Recipe(FilterSettings(criteria=(Criterion("area", threshold),), rule="direct"))
        scan = StoredImage(name, checksum(image), (tmp_path / f"{name}.npy",))
        save_workspace(tmp_path / f"{name}.maxtree", Workspace(scan, recipe))
    for name in "be":
        (tmp_path / f"{name}.npy").unlink()
    panel.workbench.opener.open(sorted(tmp_path.glob("*.maxtree")))
    settle(panel)
    for name in "be":
        assert f"{name}.npy has been moved" in panel.workbench.workspaces.label.text()
        click(panel.workbench.workspaces.skip)
    assert not panel.workbench.workspaces.isVisible()
    for name, threshold in ("a", 2), ("c", 4), ("d", 5), ("f", 7):
        panel.image.value = viewer.layers[name]
        assert_shows(panel, mt.MaxTree(noise(seed=threshold)).filter("area", threshold))


@pytest.mark.parametrize("deleted_meanwhile", [False, True])
def test_a_recovery_copy_that_failed_is_tried_again(viewer, panel, shown, deleted_meanwhile):
    folder = recovery.recovery_folder()
    panel.workbench.recovery.keep_all()
    recovery._disk.submit(shutil.rmtree, folder).result()
    folder.write_text("in the way, as a full disk is")
    try:
        panel.threshold.value = 7
        wait_until(lambda: "No recovery copy" in panel.workbench.footer.message.text())
        if deleted_meanwhile:
            viewer.layers.clear()
            assert copies() == []
    finally:
        folder.unlink()
    wait_until(copies)
    assert load_workspace(copies()[0]).recipe.settings.criteria[0].threshold == 7
    wait_until(
        lambda: (
            not panel.workbench.footer.message.text()
            and panel.workbench.recovery.isVisible() == deleted_meanwhile
        )
    )


def test_an_offer_is_withdrawn_with_its_file(viewer, panel, shown):
    viewer.layers.clear()
    wait_until(panel.workbench.recovery.isVisible)
    copies()[0].unlink()
    wait_until(lambda: not panel.workbench.recovery.isVisible())
    assert "No such file" not in panel.workbench.footer.message.text()
