"""The workspace file, with no viewer."""

import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import napari_maxtree as mt
from napari_maxtree.filter.pins import Pin
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.prepare.region import Bitmap, Region
from napari_maxtree.recipe.workspace import StoredImage, Workspace, checksum, load_workspace, save_workspace

IMAGE = np.array([[0, 5, 5, 0, 7, 0, 0, 0], [0, 5, 5, 0, 0, 0, 3, 0], [0, 0, 0, 0, 9, 9, 0, 8]], np.uint8)
RECIPE = mt.Recipe(
    FilterSettings(criteria=(Criterion("area", 2),), rule="direct"),
    Region(mask=Bitmap.of(np.indices(IMAGE.shape)[1] > 1, "drawn")),
    pins=(Pin((1, 6), 3, keep=True),),
)
RESULT = [[0, 0, 5, 0, 0, 0, 0, 0], [0, 0, 5, 0, 0, 0, 3, 0], [0, 0, 0, 0, 9, 9, 0, 0]]


def replay(path):
    workspace = load_workspace(path)
    return workspace.recipe.run(*workspace.volumes()).data.tolist()


@pytest.fixture
def saved(tmp_path):
    (folder := tmp_path / "study" / "scans").mkdir(parents=True)
    np.save(folder / "ä.npy", IMAGE)
    stored = StoredImage("a", checksum(IMAGE), (folder / "ä.npy",), {"spacing": (2.0, 1.0)})
    save_workspace(tmp_path / "study" / "a.maxtree", Workspace(stored, RECIPE))
    return tmp_path / "study" / "a.maxtree"


def test_a_stored_file_of_version_1_opens_whole():
    path = Path(__file__).parents[1] / "data" / "version_1.maxtree"
    workspace = load_workspace(path)
    assert workspace.recipe == RECIPE
    assert (workspace.scan.volume.spacing, workspace.scan.volume.units) == ((2, 1), "mm")
    assert workspace.view["zoom"] == 40
    assert replay(path) == RESULT


def test_it_moves_with_its_folder_or_alone(saved, tmp_path):
    assert load_workspace(saved).volumes()[0].spacing == (2, 1)
    assert replay(shutil.copy(saved, tmp_path / "alone.maxtree")) == RESULT
    moved = saved.parent.rename(tmp_path / "moved")
    assert replay(moved / "a.maxtree") == RESULT
    (moved / "scans" / "ä.npy").rename(moved / "ä.npy")
    assert replay(moved / "a.maxtree") == RESULT
    with pytest.raises(FileNotFoundError, match=r"ä\.npy has been moved or deleted"):
        replay(tmp_path / "alone.maxtree")


def test_a_changed_scan_is_not_replayed(saved):
    np.save(saved.parent / "scans" / "ä.npy", IMAGE[::-1])
    with pytest.raises(ValueError, match=r"ä\.npy has changed"):
        replay(saved)


def test_one_colour_of_a_picture_is_found_again(tmp_path):
    Image.fromarray(np.dstack([IMAGE // 2, IMAGE, 0 * IMAGE])).save(tmp_path / "a.png")
    stored = StoredImage("a green", checksum(IMAGE), (tmp_path / "a.png",))
    save_workspace(tmp_path / "a.maxtree", Workspace(stored, RECIPE))
    assert replay(tmp_path / "a.maxtree") == RESULT


def test_the_checksum_ignores_layout_and_notices_one_voxel():
    image = np.random.default_rng(0).integers(0, 999, (4, 5, 6)).astype(np.int16)
    assert checksum(image) == checksum(np.asfortranarray(image)) == checksum(image.astype(">i2"))
    other = image.copy()
    other[3, 4, 5] += 1
    assert (
        len({checksum(each) for each in (image, other, image.reshape(5, 4, 6), image.view(np.uint16))}) == 4
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 3", "upgrade napari-maxtree"),
        ("version = 1", "", "not a workspace"),
        ("[scan]", "[scam]", "not a workspace"),
        ("spacing =", "spicing =", "spicing"),
        ('"area"', '"aria"', "aria"),
        ("[recipe]", "[recipe", "line"),
    ],
)
def test_a_bad_index_gets_a_message(saved, old, new, cause):
    with zipfile.ZipFile(saved) as archive:
        text = archive.read("workspace.toml").decode()
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("workspace.toml", text.replace(old, new, 1))
    with pytest.raises(ValueError, match=f"a.maxtree: .*{cause}"):
        load_workspace(saved)


def test_any_damage_is_an_error_or_harmless(saved):
    workspace = load_workspace(saved)
    save_workspace(saved, replace(workspace, scan=replace(workspace.scan, volume=mt.Volume(IMAGE))))
    whole, refusals = saved.read_bytes(), []
    for at in range(0, len(whole), 7):
        for damaged in whole[:at], whole[:at] + bytes([whole[at] ^ 255]) + whole[at + 1 :]:
            saved.write_bytes(damaged)
            try:
                found = load_workspace(saved)
            except (ValueError, OSError, MemoryError) as error:
                refusals.append(str(error))
            else:
                assert (found.recipe, found.scan.volume.data.tolist()) == (RECIPE, IMAGE.tolist())
    assert refusals
    assert all(each.startswith(str(saved)) for each in refusals)


def test_no_damage_to_a_held_scan_goes_unnoticed(tmp_path):
    image = np.random.default_rng(0).integers(0, 200, (24, 40, 40)).astype("u1")
    scan = StoredImage("scan", checksum(image), volume=mt.Volume(image))
    save_workspace(tmp_path / "good.maxtree", Workspace(scan, mt.Recipe()))
    with zipfile.ZipFile(tmp_path / "good.maxtree") as good:
        index, voxels = good.read("workspace.toml"), good.read("scan.npy")
    for place in [*range(6, 80), 5000, len(voxels) - 1]:  # the array's header, and two of its voxels
        damaged = bytearray(voxels)
        damaged[place] ^= 1 << place % 3
        with zipfile.ZipFile(tmp_path / "bad.maxtree", "w") as archive:  # whose own checksums are right
            archive.writestr("workspace.toml", index)
            archive.writestr("scan.npy", bytes(damaged))
        try:
            read = load_workspace(tmp_path / "bad.maxtree").scan.read().data
        except ValueError as error:
            assert "bad.maxtree" in str(error)
        else:  # such as "|u1" to "<u1"
            np.testing.assert_array_equal(read, image, strict=True)
