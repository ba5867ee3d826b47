"""Centrelines and meshes in the viewer, driven with the mouse and compared with the commands' files."""

import shlex
from dataclasses import replace

import numpy as np
import pytest
import trimesh
from gui.panel_tools import (
    answer_dialogs,
    canvas,
    choose,
    click,
    close_panel,
    drag,
    open_panel,
    pixel_of,
    set_level,
    settle,
    turn_to,
    type_into,
    use,
)
from gui.table_tools import click_row, rows_in, saved, shown
from gui.view_tools import pixels_of
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.prepare.region import Bitmap, Region
from napari_maxtree.scene.slices import OUTLINE
from napari_maxtree.widgets.base.geometry import layer_order
from napari_maxtree.widgets.view.facing import face, marks_of

# The file's axes lie along the world's y, -x and z, and are turned a little.
_COS, _SIN = np.cos(0.2), np.sin(0.2)
AFFINE = np.array([[1, 0, 0, 7], [0, _COS, -_SIN, -20], [0, _SIN, _COS, 3], [0, 0, 0, 1]]) @ np.array(
    [[0, 0, 0.5, 0], [1, 0, 0, 0], [0, -0.5, 0, 0], [0, 0, 0, 1]]
)
START, NECK, END, SIDE, APART = (8, 20, 8), (8, 20, 24), (8, 20, 62), (8, 38, 44), (8, 48, 14)


def vessels():
    """A trunk of 6 mm that narrows to 3, a side branch, a stub, and a tube that touches nothing."""
    z, y, x = np.indices((17, 56, 72)) * np.reshape([1, 0.5, 0.5], (3, 1, 1, 1))
    trunk = np.hypot(z - 8, y - 10) <= 3 - 1.5 * np.exp(-(((x - 12) / 3) ** 2))
    side = (np.hypot(z - 8, x - 22) <= 1.6) & (y > 10)
    stub = (np.hypot(z - 8, x - 28) <= 1.1) & (y < 10) & (y > 1)
    apart = (np.hypot(z - 8, y - 24) <= 1.1) & (x < 14)
    return np.where(trunk | side | stub | apart, np.uint8(200), np.uint8(10))


def done(panel):
    """Until the lines are drawn too."""
    for _ in range(2):
        settle(panel)
        QApplication.processEvents()


@pytest.fixture
def file(panel, tmp_path):
    mt.write(tmp_path / "scan.nrrd", mt.Volume(vessels(), None, "mm", AFFINE))
    panel.workbench.opener.open([tmp_path / "scan.nrrd"])
    settle(panel)
    panel.workbench.session.take(mt.Recipe())
    use(panel, "area", 2)
    done(panel)
    assert layer_order(panel.workbench.context.source.layer) == (2, 0, 1)
    return tmp_path / "scan.nrrd"


def find(panel):
    page = turn_to(panel, "Vessels")
    click(page.find)
    done(panel)
    return page


def press(panel, voxel):
    """On a voxel in the file's order."""
    viewer, layer = panel.workbench.context.viewer, panel.workbench.outputs.layers()["filtered"]
    drag(canvas(viewer), pixel_of(viewer, layer, np.take(voxel, layer_order(layer))))
    done(panel)


def replay(recipe, source, output, *more):
    """Run the command of a table's recipe column."""
    _, command, *flags = shlex.split(recipe)
    assert not main([command, str(source), str(output), *flags, *more, "--overwrite"])


def assert_same_numbers(ours, theirs):
    assert (len(ours), list(ours[0])) == (len(theirs), list(theirs[0]))
    for one, other in zip(ours, theirs, strict=True):
        for name in set(one) - {"recipe"}:
            assert one[name] == other[name] or float(one[name]) == pytest.approx(float(other[name]), abs=1e-6)


def coloured_pixels(viewer):
    picture = viewer.screenshot(flash=False)[..., :3].astype(int)
    return int((np.ptp(picture, axis=-1) > 80).sum())


def test_branches_paths_and_files_of_a_turned_scan(viewer, panel, file, monkeypatch, tmp_path):
    page = find(panel)
    tab, paths, session = page.tab, page.paths, panel.workbench.session
    type_into(page.prune.length, "1")
    done(panel)
    assert tab.line.text().startswith("6 branches, 2 junctions, 6 ends, 0 loops, 2 pieces.")
    assert page.histogram.lengths.sum() == pytest.approx(tab.report.table["length"].sum())

    # The lines lie in the vessels, and are seen through them from each side.
    layer, scan = page.lines.layer, panel.workbench.context.source.layer
    for plane in 0, 2, 1:
        face(viewer, plane, False, 3)
        done(panel)
        assert coloured_pixels(viewer) > 100
    voxels = np.rint([scan.world_to_data(layer.data_to_world(each)) for each in layer.vertices[3::7]])
    assert (scan.data[tuple(voxels.astype(int).T)] == 200).mean() > 0.95
    choose(page.colour_by, "length")
    done(panel)
    assert marks_of(viewer).key.title == "Length in mm"

    press(panel, SIDE)
    assert panel.workbench.pages.current == "Vessels"
    assert session.pick is None
    assert tab.report.table["diameter"][tab.view.selected()] == pytest.approx(3.2, rel=0.12)

    click(page.path)
    press(panel, START)
    press(panel, APART)
    assert session.message.startswith("No path joins")
    press(panel, END)
    route = paths.route
    assert route.length == pytest.approx(27, abs=0.8)
    assert route.points[route.narrowest] == pytest.approx(NECK, abs=2)
    assert route.diameters.min() == pytest.approx(3, rel=0.15)
    assert paths.plot.isVisible()
    profile = saved(panel, paths.tab.save, tmp_path / "path.csv", monkeypatch)
    replay(profile[0]["recipe"], file, tmp_path / "theirs.csv", "--profile", str(tmp_path / "profile.csv"))
    assert_same_numbers(profile, rows_in(tmp_path / "profile.csv"))

    ours = saved(panel, page.save, tmp_path / "ours.csv", monkeypatch)
    assert ours[0]["file"] == str(file)
    replay(ours[0]["recipe"], file, tmp_path / "theirs.csv", "--also", "swc")
    assert_same_numbers(ours, rows_in(tmp_path / "theirs.csv"))
    for name in "ours.swc", "ours.vtk", "ours.graphml", "ours.stl":
        answer_dialogs(monkeypatch, tmp_path / name)
        click(page.save)
        done(panel)
        assert (tmp_path / name).exists() == (name != "ours.stl")
    assert "Export > Mesh" in session.message
    np.testing.assert_allclose(*(np.loadtxt(tmp_path / f"{n}.swc") for n in ("ours", "theirs")), atol=1e-5)

    # The slider takes the stub, in one step of Undo, and the path stays.
    slider = page.prune.slider
    drag(slider, *[(share * slider.width(), slider.height() / 2) for share in (0.7, 0.8, 0.9)])
    done(panel)
    assert len(tab.report.table) < 6
    assert (tab.stale, paths.route.length) == ("", pytest.approx(route.length, abs=0.6))
    click(panel.workbench.footer.undo)
    done(panel)
    assert (len(tab.report.table), session.recipe.measuring.prune, page.prune.length.value) == (6, 1, 1)

    # A slice shows the lines of the vessels that it cuts, and a row leads to its slice.
    face(viewer, 1, False, 2)
    click(page.clear)
    for row, is_cut in (10, True), (14, False):
        viewer.dims.set_point(1, scan.data_to_world((0, row, 0))[1])
        done(panel)
        assert (coloured_pixels(viewer) > 100) == is_cut
    click_row(tab, 0)
    done(panel)
    assert round(scan.world_to_data(viewer.dims.point)[1]) == 8
    assert page.picker.row == tab.report.table["length"].argmax()

    # Numbers are marked while they are of another result, and then follow it.
    session.set_dragging(True)
    use(panel, "area", 1000)
    done(panel)
    assert (tab.stale, page.save.isEnabled(), coloured_pixels(viewer)) == ("the filter has changed", False, 0)
    session.set_dragging(False)
    done(panel)
    assert (tab.stale, tab.report.totals.columns["components"].tolist()) == ("", [1])
    before = tab.report.rows.columns["start_z"]
    scan.translate = np.add(scan.translate, (5, 0, 0))
    done(panel)
    np.testing.assert_allclose(tab.report.rows.columns["start_z"], before + 5)

    turn_to(panel, "Objects")
    press(panel, START)
    assert session.pick is not None
    viewer.layers.remove(page.lines.layer)
    done(panel)
    assert tab.report is None
    assert not [each for each in viewer.layers if each.name.endswith(("centrelines", "selection"))]


@pytest.mark.drawn
def test_named_paths_and_a_root_are_edited_undone_and_saved(viewer, panel, file, monkeypatch, tmp_path):
    page, session = find(panel), panel.workbench.session
    paths = page.paths
    face(viewer, 1, False, 3)
    click(page.path)
    for voxel in START, END, SIDE, END:
        press(panel, voxel)
    assert [paths.names.itemText(row) for row in range(paths.names.count())] == ["path 1", "path 2"]
    paths.names.activated.emit(0)
    paths.names.lineEdit().selectAll()
    QTest.keyClicks(paths.names.lineEdit(), "<trunk>")
    QTest.keyClick(paths.names.lineEdit(), Qt.Key.Key_Return)
    done(panel)
    assert [each.name for each in session.recipe.paths] == ["<trunk>", "path 2"]
    assert paths.route.narrowing == pytest.approx(0.45, abs=0.05)  # the neck's voxels make a circle of 3.3 mm

    # The section is that of the place under the cursor, and is outlined.
    shares = []
    for place in paths.plot.lesion_at, 2:
        drag(paths.straightened, (paths.plot.pixel_at(place).x(), 5))
        assert paths.section.place == pytest.approx(place, abs=1)
        pixels = pixels_of(paths.section.grab().toImage())
        assert (pixels == OUTLINE).all(axis=-1).any()
        shares.append((pixels[: min(pixels.shape[:2]) * 4 // 5] > 230).all(axis=-1).sum())
    assert shares[0] / shares[1] == pytest.approx(0.3, abs=0.1)

    # A reference that is dragged into the narrowing's flank leaves less of it.
    square, flank = (
        paths.plot.pixel_at(each) for each in (paths.plot.references[1], paths.plot.lesion_at + 4)
    )
    drag(paths.plot, (square.x(), square.y()), (flank.x(), flank.y()))
    done(panel)
    assert paths.route.narrowing < 0.35
    click(panel.workbench.footer.undo)
    done(panel)
    assert session.recipe.paths[0].references is None

    click(page.root)
    press(panel, (8, 50, 44))
    network = page.follower.result.drawn.network
    assert network.branches["generation"][network.nearest((8, 50, 44)).row] == 0
    for save, name in (
        (paths.figure.click, "paths.png"),
        (panel.workbench.workspaces.ask_save, "work.maxtree"),
    ):
        answer_dialogs(monkeypatch, tmp_path / name)
        save()
        done(panel)
    assert (tmp_path / "paths.png").stat().st_size > 10_000
    again = mt.analyse(tmp_path / "work.maxtree")
    np.testing.assert_array_equal(again.network.branches["generation"], network.branches["generation"])
    np.testing.assert_allclose(again.paths["<trunk>"].diameters, paths.route.diameters)
    click(paths.delete)
    done(panel)
    assert (paths.chosen, len(session.recipe.paths)) == ("path 2", 1)


@pytest.mark.pyqt6
def test_dark_vessels_in_2d_with_a_region_and_with_none(viewer, panel, monkeypatch, tmp_path):
    image = np.full((41, 61), 200, np.uint8)
    image[18:23], image[:, 28:33] = 20, 20
    viewer.add_image(image, name="<b>eye")
    use(panel, "area", 1)
    choose(turn_to(panel, "Mask").level.side, True)
    page = find(panel)
    assert shown(page.tab)["Length (px)"] == ["30", "30", "20", "20"]
    assert "network --task none --threshold 200 --dark --prune" in page.tab.report.rows.origin.recipe
    assert coloured_pixels(viewer) > 100
    assert not panel.workbench.pages.widgets["Mesh"].display.isEnabled()
    press(panel, (5, 30))
    assert page.tab.report.table["length"][page.tab.view.selected()] == pytest.approx(20)

    left = np.zeros(image.shape, bool)
    left[:, :20] = True
    panel.workbench.session.take(replace(panel.workbench.session.recipe, region=Region(mask=Bitmap.of(left))))
    done(panel)
    (totals,) = saved(panel, page.tab.save_totals, tmp_path / "totals.csv", monkeypatch)
    assert (totals["branches"], float(totals["volume_fraction"])) == ("1", pytest.approx(5 / 41))

    set_level(panel, "0")
    done(panel)
    assert page.tab.line.text().endswith("The mask is empty: no voxel is below the threshold, 0.")
    press(panel, (20, 10))
    assert coloured_pixels(viewer) == 0


def test_time_points_cancelling_renaming_and_closing(viewer, panel, monkeypatch, tmp_path):
    film = np.zeros((2, 30, 40), np.uint8)
    film[:, 5:10], film[1, 20:25] = 100, 100
    viewer.add_image(film, name="film", axis_labels=("t", "y", "x"))
    viewer.dims.set_point(0, 0)
    use(panel, "area", 1)
    page = find(panel)
    viewer.dims.set_point(0, 1)
    done(panel)
    assert page.tab.line.text().startswith("T=1: 2 branches")
    choose(page.tab.scope.menu, "all")
    rows = saved(panel, page.tab.save, tmp_path / "all.csv", monkeypatch)
    assert [(row["frame"], float(row["length"])) for row in rows] == [(f"T={t}", 39) for t in (0, 1, 1)]

    type_into(page.prune.length, "3")
    page.follower.worker.cancel()
    assert (page.tab.stale, page.save.isEnabled()) == ("the pruning has changed", False)
    click(page.tab.again)
    done(panel)
    assert page.tab.report.rows.origin.recipe.endswith("--prune 3 --time 1")

    kept = page.lines.layer
    kept.name, vertices = "mine", kept.vertices
    viewer.dims.set_point(0, 0)
    done(panel)
    np.testing.assert_array_equal(kept.vertices, vertices)
    assert page.lines.layer.vertices[:, 0].max() < 10

    close_panel(panel)
    QApplication.processEvents()
    assert coloured_pixels(viewer) > 100
    panel = open_panel(viewer)
    done(panel)
    assert (page.tab.isVisible(), page.tab.stale, len(page.tab.report.table)) == (True, "", 1)


def test_meshes_lie_on_their_scan_and_equal_the_command(viewer, panel, file, monkeypatch, tmp_path):
    page, scan = turn_to(panel, "Mesh"), panel.workbench.context.source.layer

    def save(name):
        answer_dialogs(monkeypatch, tmp_path / name)
        click(page.save)
        done(panel)

    def assert_equal_files(ours, theirs):
        one, other = (trimesh.load_mesh(tmp_path / name, process=False) for name in (ours, theirs))
        np.testing.assert_allclose(one.vertices, other.vertices, atol=1e-4)
        np.testing.assert_array_equal(one.faces, other.faces)

    set_level(panel, "100")
    type_into(page.smoothing, "5")
    click(page.display)
    done(panel)
    layer = page.surface.layer
    assert viewer.dims.ndisplay == 3
    assert coloured_pixels(viewer) > 1000
    inside = np.argwhere(scan.data == 200)
    corners = np.sort(
        [scan.data_to_world(each) for each in (inside.min(0) - 0.5, inside.max(0) + 0.5)], axis=0
    )
    np.testing.assert_allclose(layer.extent.world, corners, atol=0.3)
    for suffix in "stl", "ply", "obj", "glb":
        save(f"ours.{suffix}")
        flags = ["--threshold", "100", "--smoothing", "5"]
        assert not main(["mesh", str(file), str(tmp_path / f"theirs.{suffix}"), *flags])
        assert_equal_files(f"ours.{suffix}", f"theirs.{suffix}")

    set_level(panel, "250")
    assert not layer.visible
    assert "out of date" in page.note.text()
    save("none.stl")
    assert panel.workbench.session.message == "There is no surface: no voxel is above the threshold, 250."
    click(panel.workbench.footer.undo)
    assert layer.visible

    choose(page.subject, "picked")
    assert not page.save.isEnabled()
    face(viewer, 1, False, 3)
    press(panel, APART)
    turn_to(panel, "Mesh")
    save("picked.ply")
    picked = trimesh.load_mesh(tmp_path / "picked.ply")
    assert picked.is_watertight
    assert picked.volume == pytest.approx(panel.workbench.session.pick.mask().sum() / 4, rel=0.15)

    answer_dialogs(monkeypatch, tmp_path / "labels.nrrd")
    click(turn_to(panel, "Save").labels)
    done(panel)
    turn_to(panel, "Mesh")
    choose(page.subject, "objects")
    done(panel)
    assert page.note.text().strip().endswith("for 2 objects.")
    save("each.stl")
    flags = ["--labels", "--smoothing", "5"]
    assert not main(["mesh", str(tmp_path / "labels.nrrd"), str(tmp_path / "part.stl"), *flags])
    for label in 1, 2:
        assert_equal_files(f"each_{label}.stl", f"part_{label}.stl")
    save("each.stl")
    assert panel.workbench.session.message.startswith("Nothing was saved: each_1.stl exists")
