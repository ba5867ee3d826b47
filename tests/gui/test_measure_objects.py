"""The Objects page and the tables' dock, driven with the mouse."""

from dataclasses import replace
from importlib.metadata import version

import numpy as np
import pytest
from gui.panel_tools import (
    answer_dialogs,
    canvas,
    choose,
    click,
    drag,
    noise,
    pixel_of,
    set_level,
    settle,
    turn_to,
    type_into,
    use,
)
from gui.table_tools import answer_question, click_row, rows_in, saved, shown
from qtpy.QtWidgets import QApplication
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.__main__ import main
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.mask.settings import Masking
from napari_maxtree.objects.measuring import Measuring
from napari_maxtree.prepare.region import Bitmap, Region

SPACING = (2.0, 0.5, 0.25)
CUBE = np.s_[1:4, 2:14, 4:28]  # 6 mm each way
ROD = np.s_[6:7, 3:6, 0:40]


@pytest.fixture
def panel(viewer):
    return viewer.window.add_plugin_dock_widget("napari-maxtree", "Segment and measure")[1]


@pytest.fixture
def page(panel):
    return panel.workbench.pages.widgets["Objects"]


@pytest.fixture
def scan(viewer):
    image = np.full((8, 16, 40), 10, np.uint8)
    image[CUBE], image[ROD] = 100, 200
    return viewer.add_image(image, name="<b>scan", scale=SPACING, translate=(5, -3, 1), units="mm")


@pytest.fixture
def film(panel, tmp_path):
    """Channel 0 has t + 1 squares at time t. Channel 1 is flat, at 50 + t."""
    data = np.zeros((3, 2, 12, 20), np.uint8)
    for time in range(3):
        data[time, 1] = 50 + time
        for square in range(time + 1):
            data[time, 0, 2:6, 6 * square + 1 : 6 * square + 5] = 100
    mt.write(tmp_path / "film.ome.tif", mt.Volume(data, (0.5, 0.5), "µm", axes="TCYX"))
    panel.workbench.opener.open([tmp_path / "film.ome.tif"])
    settle(panel)
    use(panel, "area", 4)
    return data


def find(panel):
    click(turn_to(panel, "Objects").find)
    settle(panel)
    return panel.workbench.pages.widgets["Objects"].output.layer


def test_the_table_is_right_on_shapes_of_known_size(viewer, panel, page, scan, builds):
    labels = find(panel)
    np.testing.assert_array_equal(labels.data, ndimage.label(scan.data > 10)[0])
    np.testing.assert_array_equal(labels.extent.world, scan.extent.world)
    assert (labels.name, labels.units, scan.visible, builds) == ("<b>scan objects", scan.units, True, [])
    assert page.tab.line.text() == "2 objects, 246 mm³ in all (19.2% of the image), mean 123, median 123."
    assert page.form.smallest.text.native.placeholderText() == "auto: 2.25"
    rod_shape = (2**2 + 1.5**2 + 10**2) / 12 / 30 ** (2 / 3)
    assert dict(list(shown(page.tab).items())[:15]) == {
        "Label": ["1", "2"],
        "Voxels": ["864", "120"],
        "Volume (mm³)": ["216", "30"],
        "Mean intensity": ["100", "200"],
        "Non-compactness": ["0.25", f"{rod_shape:.4g}"],
        "Inscribed radius (mm)": ["3", "1"],
        "Centroid z (mm)": ["4", "12"],
        "Centroid y (mm)": ["3.75", "2"],
        "Centroid x (mm)": ["3.875", "4.875"],
        "First z": ["1", "6"],
        "Last z": ["3", "6"],
        "First y": ["2", "3"],
        "Last y": ["13", "5"],
        "First x": ["4", "0"],
        "Last x": ["27", "39"],
    }


@pytest.mark.pyqt6
def test_sorting_selecting_copying_and_saving(viewer, panel, page, scan, monkeypatch, tmp_path):
    labels, tab = find(panel), page.tab
    header = tab.view.horizontalHeader()
    drag(header.viewport(), (header.sectionViewportPosition(1) + 20, 10))
    assert shown(tab)["Label"] == ["2", "1"]
    for row, label in (0, 2), (1, 1):
        click_row(tab, row)
        settle(panel)
        assert labels.selected_label == labels.get_value(viewer.dims.point, world=True) == label
    labels.selected_label = 2
    assert tab.view.selected() == 1
    drag(canvas(viewer), pixel_of(viewer, labels, (2, 8, 16)))
    assert (labels.selected_label, tab.view.selected()) == (1, 0)
    click(page.output.alone)
    assert labels.show_selected_label

    rows = saved(panel, tab.save, tmp_path / "table.csv", monkeypatch)
    assert [(row["label"], row["volume"]) for row in rows] == [("2", "30.0"), ("1", "216.0")]
    assert list(rows[0].values())[16:20] == [
        "layer <b>scan",
        "",
        "napari-maxtree measure --task none --threshold 10 --smallest 2.25",
        version("napari-maxtree"),
    ]
    click(tab.copy)
    copied = [line.split("\t") for line in QApplication.clipboard().text().splitlines()]
    assert copied == [list(rows[0]), *(list(row.values()) for row in rows)]
    saved(panel, tab.save, tmp_path / "gone" / "table.csv", monkeypatch)
    assert "its folder does not exist" in panel.workbench.footer.message.text()
    assert saved(panel, tab.save, tmp_path / "table.png", monkeypatch) is None
    assert "Export > Pictures" in panel.workbench.footer.message.text()


def test_limits_are_in_the_recipe_and_can_be_undone(viewer, panel, page, scan):
    labels, form = find(panel), page.form
    for change, left, words in [
        (lambda: type_into(form.smallest, "31"), "864", "1 under 31 mm³"),
        (lambda: type_into(form.largest, "30"), "120", "1 over 30 mm³"),
        (lambda: choose(form.border, "drop"), "864", "1 on the border"),
    ]:
        change()
        settle(panel)
        assert shown(page.tab)["Voxels"] == [left]
        assert (labels.data.max(), np.count_nonzero(labels.data)) == (1, int(left))
        assert page.tab.line.text().startswith("1 object, ")
        assert page.tab.line.text().endswith(f"Left out: {words}.")
        click(panel.workbench.footer.undo)
        settle(panel)
        assert shown(page.tab)["Voxels"] == ["864", "120"]
    assert (form.smallest.value, form.largest.value, form.border.value) == (None, None, "keep")
    type_into(form.largest, "5")
    type_into(form.smallest, "6")
    assert (form.smallest.value, panel.workbench.session.recipe.measuring.smallest) == (None, None)
    assert "above the largest" in panel.workbench.footer.message.text()


def test_the_numbers_follow_the_filter_the_region_and_the_data(viewer, panel, page, scan):
    labels, session = find(panel), panel.workbench.session
    use(panel, "non_compactness", 0.1, "subtractive")
    settle(panel)
    session.set_dragging(True)
    panel.threshold.value = 0.8
    settle(panel)
    assert (page.tab.banner.text(), labels.visible) == ("Out of date: the filter has changed.", False)
    assert page.tab.banner.isVisible()
    session.set_dragging(False)
    settle(panel)
    assert (page.tab.stale, labels.visible) == ("", True)
    assert (shown(page.tab)["Voxels"], shown(page.tab)["Mean intensity"]) == (["120"], ["200"])

    use(panel, "area", 2)
    session.change(region=replace(session.recipe.region, box=((0, 8), (0, 16), (0, 10))))
    settle(panel)
    assert shown(page.tab)["Voxels"] == ["216", "30"]
    assert "of the region" in page.tab.line.text()
    scan.data = scan.data // 2
    settle(panel)
    assert shown(page.tab)["Mean intensity"] == ["50", "100"]
    scan.scale, scan.translate = (1, 1, 1), (0, 0, 7)
    settle(panel)
    assert shown(page.tab)["Volume (mm³)"] == ["216", "30"]
    np.testing.assert_array_equal(page.output.layer.extent.world, scan.extent.world)


def test_stale_numbers_are_saved_only_on_request(viewer, panel, page, scan, monkeypatch, tmp_path):
    labels = find(panel)
    viewer.add_image(np.eye(5), name="other")
    settle(panel)
    assert (page.tab.stale, labels.visible) == ("this was made from <b>scan", False)
    asked = answer_question(monkeypatch, "Cancel")
    QApplication.clipboard().setText("before")
    click(page.tab.copy)
    assert saved(panel, page.tab.save, tmp_path / "old.csv", monkeypatch) is None
    assert (len(asked), QApplication.clipboard().text()) == (2, "before")
    answer_question(monkeypatch, "Save")
    rows = saved(panel, page.tab.save, tmp_path / "old.csv", monkeypatch)
    assert {row["file"] for row in rows} == {"layer <b>scan"}
    assert "out of date" in panel.workbench.footer.message.text()
    choose(panel.image, scan)
    settle(panel)
    assert (page.tab.stale, labels.visible) == ("", True)


def test_a_film_follows_its_slider_and_is_saved_whole(viewer, panel, page, film, monkeypatch, tmp_path):
    viewer.dims.set_point((0, 1), (0, 0))
    labels, tab = find(panel), page.tab
    choose(page.form.intensity, 1)
    viewer.dims.set_point(0, 2)
    assert tab.stale == "another time point or channel is shown"
    settle(panel)
    assert tab.line.text().startswith("T=2 C=0: 3 objects")
    assert (labels.data.max(), shown(tab)["Mean intensity"], shown(tab)["Pixels"]) == (
        3,
        ["52"] * 3,
        ["16"] * 3,
    )
    assert [row["frame"] for row in saved(panel, tab.save, tmp_path / "a.csv", monkeypatch)] == [
        "T=2 C=0"
    ] * 3
    assert "of T=2 C=0 only" in panel.workbench.footer.message.text()

    choose(tab.scope.menu, "times")
    totals = saved(panel, tab.save_totals, tmp_path / "totals.csv", monkeypatch)
    assert [(row["time"], row["objects"], row["volume"]) for row in totals] == [
        ("0", "1", "4.0"),
        ("1", "2", "8.0"),
        ("2", "3", "12.0"),
    ]
    rows = saved(panel, tab.save, tmp_path / "all.csv", monkeypatch)
    assert [row["mean_intensity"] for row in rows] == ["50.0", "51.0", "51.0", "52.0", "52.0", "52.0"]

    answer_dialogs(monkeypatch, tmp_path / "p.toml")
    click(turn_to(panel, "Save").save_preset)
    files = [str(tmp_path / name) for name in ("film.ome.tif", "cli.csv", "p.toml")]
    assert main(["measure", *files[:2], "--preset", files[2], "--channel", "0"]) == 0
    assert rows_in(tmp_path / "cli.csv") == rows


def test_a_workspace_gives_the_panels_table_of_a_turned_scan(viewer, panel, page, monkeypatch, tmp_path):
    affine = np.array([[0, 0, 2, 0], [0.5, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])
    mt.write(tmp_path / "turned.nii", mt.Volume(noise((9, 10, 11)), units="mm", affine=affine))
    panel.workbench.opener.open([tmp_path / "turned.nii"])
    settle(panel)
    measuring = Measuring(split=0.5, border="sides")
    region = Region(mask=Bitmap.of(np.indices((11, 9, 10))[1] < 7, "drawn"))
    panel.workbench.session.take(
        mt.Recipe(
            FilterSettings(criteria=(Criterion("area", 2),)),
            region,
            measuring=measuring,
            mask=Masking(level=30),
        )
    )
    find(panel)
    rows = saved(panel, page.tab.save, tmp_path / "panel.csv", monkeypatch)
    answer_dialogs(monkeypatch, tmp_path / "work.maxtree")
    click(panel.workbench.footer.save_work)
    settle(panel)
    assert main(["measure", str(tmp_path / "work.maxtree"), str(tmp_path / "cli.csv")]) == 0
    assert len(rows) > 3
    assert rows_in(tmp_path / "cli.csv") == sorted(rows, key=lambda row: int(row["label"]))


def test_intensities_from_another_layer(viewer, panel, page, scan):
    other = viewer.add_image(scan.data + np.uint8(1), name="stain", scale=SPACING, translate=scan.translate)
    choose(panel.image, scan)
    find(panel)
    choose(page.form.intensity, "stain")
    settle(panel)
    assert shown(page.tab)["Mean intensity"] == ["101", "201"]
    other.data = scan.data + np.uint8(2)
    settle(panel)
    assert shown(page.tab)["Mean intensity"] == ["102", "202"]
    other.name = "renamed"
    assert (page.tab.stale, page.form.intensity.current_choice) == ("", "renamed")
    viewer.layers.remove(other)
    settle(panel)
    assert page.tab.stale == "the intensities have changed"
    assert "the layer 'stain': open it" in panel.workbench.footer.message.text()


def test_the_split_follows_its_slider(viewer, panel, page):
    y, x = np.indices((25, 41))
    discs = np.minimum(np.hypot(y - 12, x - 12), np.hypot(y - 12, x - 28)) <= 10
    viewer.add_image(discs, name="discs", scale=(1e-3, 1e-3))
    labels, slider = find(panel), page.form.depth
    click(page.form.split)
    settle(panel)
    np.testing.assert_array_equal(labels.data[x != 20], (discs * (1 + (x > 20)))[x != 20])
    middle = slider.height() / 2
    drag(slider, *((slider.width() * share, middle) for share in (0.15, 0.3, 0.6, 0.9)))
    settle(panel)
    np.testing.assert_array_equal(labels.data, discs)
    click(panel.workbench.footer.undo)
    settle(panel)
    assert (labels.data.max(), len(viewer.layers), page.form.depth_text.text()) == (2, 2, "0.001 px")


def test_renamed_or_painted_labels_are_the_users(viewer, panel, page, scan):
    kept = find(panel)
    kept.name = "mine"
    set_level(panel, "150")
    settle(panel)
    painted = viewer.layers["<b>scan objects"]
    assert (kept.data.max(), painted.data.max()) == (2, 1)
    painted.paint((0, 0, 0), 9)
    assert "edited" in page.tab.stale
    set_level(panel, "50")
    settle(panel)
    assert page.tab.stale
    fresh = find(panel)
    assert (painted.data.max(), fresh.data.max(), page.tab.stale) == (9, 2, "")
    viewer.layers.remove(fresh)
    assert (shown(page.tab), page.output.tables.dock.isVisible()) == ({}, False)
    viewer.layers.clear()
    assert not page.find.isEnabled()


def test_the_dock_lies_below_the_canvas_and_goes_with_the_panel(viewer, panel, page, scan):
    QApplication.processEvents()
    height, labels, tables = panel.height(), find(panel), page.output.tables
    QApplication.processEvents()
    assert panel.height() == height
    assert (
        tables.dock.y() > canvas(viewer).mapTo(tables.dock.parent(), canvas(viewer).rect().bottomLeft()).y()
    )
    viewer.window.remove_dock_widget(panel)
    assert (tables.dock.isVisible(), labels.visible) == (False, True)
    panel = viewer.window.add_plugin_dock_widget("napari-maxtree", "Segment and measure")[1]
    settle(panel)
    assert (tables.dock.isVisible(), page.tab.stale, labels.visible) == (True, "", True)
    click(tables.close)
    set_level(panel, "150")
    settle(panel)
    assert (tables.dock.isVisible(), labels.data.max()) == (False, 2)
