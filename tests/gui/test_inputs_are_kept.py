"""Nothing that is open can be written over, and what is painted over a scan is saved on it."""

import nibabel
import numpy as np
import pytest
from gui.panel_tools import answer_dialogs, click, noise, settle, turn_to

import napari_maxtree as mt


def contents(folder):
    return {each: each.read_bytes() for each in folder.rglob("*") if each.is_file()}


@pytest.mark.parametrize("spelling", ["scan.tif", "sub/../scan.tif", "link.tif", "hard.tif", "link.maxtree"])
def test_no_button_replaces_the_scan(viewer, panel, tmp_path, monkeypatch, spelling):
    mt.write(tmp_path / "scan.tif", noise())
    (tmp_path / "sub").mkdir()
    (tmp_path / "hard.tif").hardlink_to(tmp_path / "scan.tif")
    for name in "link.tif", "link.maxtree":
        (tmp_path / name).symlink_to(tmp_path / "scan.tif")
    panel.workbench.opener.open([tmp_path / "scan.tif"])
    settle(panel)
    before = contents(tmp_path)
    answer_dialogs(monkeypatch, tmp_path / spelling)
    for page, find in [
        ("Save", lambda page: panel.workbench.footer.save_work),
        ("Save", lambda page: page.result),
        ("Save", lambda page: page.save_preset),
        ("Pictures", lambda page: page.view.figure),
        ("Pictures", lambda page: page.sheet),
    ]:
        panel.workbench.session.say("")
        click(find(turn_to(panel, page)))
        settle(panel)
        assert "is an input" in panel.workbench.footer.message.text()
    assert contents(tmp_path) == before


def test_naparis_save_replaces_no_file_of_any_open_layer(viewer, tmp_path):
    (tmp_path / "slices").mkdir()
    for number, plane in enumerate(noise()):
        mt.write(tmp_path / "slices" / f"{number}.tif", plane)
    for name in "a.mhd", "b.ome.zarr":
        mt.write(tmp_path / name, noise())
    (tmp_path / "a.mhd").rename(tmp_path / "renamed.mhd")  # its data file is still a.mhd.raw
    for name in "slices", "renamed.mhd", "b.ome.zarr":
        viewer.open(tmp_path / name, plugin="napari-maxtree")
    other, before = viewer.add_image(noise(seed=1)), contents(tmp_path)
    for name in "slices/3.tif", "renamed.mhd", "a.mhd", "b.ome.zarr", "b.ome.zarr/0/inner.nii":
        with pytest.raises(OSError, match="an input"):
            other.save(str(tmp_path / name), plugin="napari-maxtree")
    assert contents(tmp_path) == before
    viewer.layers.remove("renamed")
    other.save(str(tmp_path / "renamed.mhd"), plugin="napari-maxtree")
    np.testing.assert_array_equal(mt.read(tmp_path / "renamed.mhd").data, other.data)


def test_a_region_and_a_workspace_are_kept_but_work_may_be_saved_again(viewer, panel, tmp_path, monkeypatch):
    mt.write(tmp_path / "region.npy", noise() > 5)
    viewer.add_image(noise(), name="first")
    turn_to(panel, "Region").masks.use_file(tmp_path / "region.npy")
    settle(panel)
    with pytest.raises(ValueError, match="is an input"):
        mt.write(tmp_path / "region.npy", noise())
    answer_dialogs(monkeypatch, tmp_path / "a.maxtree")
    click(panel.workbench.footer.save_work)
    settle(panel)
    viewer.layers.clear()
    panel.workbench.opener.open([tmp_path / "a.maxtree"])
    settle(panel)
    click(panel.workbench.footer.save_work)
    settle(panel)
    assert panel.workbench.footer.message.text().startswith("Saved a.maxtree")

    viewer.add_image(noise(seed=1), name="second")
    settle(panel)
    before = contents(tmp_path)
    click(panel.workbench.footer.save_work)
    settle(panel)
    assert "is an input" in panel.workbench.footer.message.text()
    assert contents(tmp_path) == before


COS, SIN = np.cos(np.radians(15)), np.sin(np.radians(15))
TURNS = {
    "axial": np.eye(3),
    "oblique": [[1, 0, 0], [0, COS, -SIN], [0, SIN, COS]],
    "sagittal": [[0, 0, 1], [1, 0, 0], [0, 1, 0]],
}


@pytest.mark.parametrize("alone", [True, False], ids=["one layer selected", "two selected"])
@pytest.mark.parametrize("turn", TURNS)
def test_new_labels_are_saved_where_they_were_painted(viewer, tmp_path, turn, alone):
    scan = np.zeros((20, 24, 28), "i2")
    scan[5, 17, 21] = 1000
    affine = nibabel.affines.from_matvec(TURNS[turn] @ np.diag([0.5, 0.6, 2]), (-80, -100, 60))
    image = nibabel.Nifti1Image(scan, affine)
    image.header.set_xyzt_units("mm")
    nibabel.save(image, tmp_path / "scan.nii")
    layers = [viewer.open(tmp_path / "scan.nii", plugin="napari-maxtree")[0] for _ in range(2 - alone)]
    viewer.layers.selection = layers
    viewer._new_labels()
    labels, bright = viewer.layers[-1], layers[0].data_to_world(np.argwhere(layers[0].data)[0])
    labels.data[tuple(np.rint(labels.world_to_data(bright)).astype(int))] = 1
    for layer in layers:
        viewer.layers.remove(layer)
    labels.save(str(tmp_path / "labels.nii"), plugin="napari-maxtree")
    saved = nibabel.load(tmp_path / "labels.nii")
    np.testing.assert_allclose(
        nibabel.affines.apply_affine(saved.affine, np.argwhere(saved.get_fdata())[0]),
        nibabel.affines.apply_affine(affine, (5, 17, 21)),
        atol=0.01,
    )
    assert saved.shape == scan.shape or not alone
