import csv
import threading

import numpy as np
import pytest
from gui.panel_tools import answer_dialogs, choose, click, drag, settle, type_into, use, wait_until
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.widgets.measure import operations

SPACING = (2.0, 0.5, 0.25)
CUBE = np.s_[1:4, 2:14, 4:28]  # 6 mm each way
ROD = np.s_[6:7, 3:6, 0:40]


@pytest.fixture
def panel(viewer):
    return viewer.window.add_plugin_dock_widget("napari-maxtree", "Segment and measure")[1].measure_page


@pytest.fixture
def scan(viewer):
    image = np.full((8, 16, 40), 10, np.uint8)
    image[CUBE], image[ROD] = 100, 200
    return viewer.add_image(image, name="<b>scan", scale=SPACING, translate=(5, -3, 1), units="mm")


def finish(panel):
    wait_until(lambda: not panel.worker.busy and not panel.saver.busy)


def run(panel, operation=None):
    if operation:
        choose(panel.form.operation, operation)
    click(panel.run)
    finish(panel)


def shown(panel):
    """The table as the user reads it: each header with its cells."""
    model = panel.table.model()
    return {
        model.headerData(column, panel.table.horizontalHeader().orientation()).replace("\n", " "): [
            model.index(row, column).data() for row in range(model.rowCount())
        ]
        for column in range(model.columnCount())
    }


def click_row(panel, row):
    cell = panel.table.visualRect(panel.table.model().index(row, 0)).center()
    drag(panel.table.viewport(), (cell.x(), cell.y()))


def test_the_table_is_right_on_shapes_of_known_size(viewer, panel, scan):
    run(panel)
    labels = viewer.layers["<b>scan objects"]
    np.testing.assert_array_equal(labels.data, ndimage.label(scan.data > 10)[0])
    np.testing.assert_array_equal(labels.extent.world, scan.extent.world)
    assert labels.units == scan.units
    assert panel.status.text() == "2 objects, from voxels above 10."
    rod_shape = (2**2 + 1.5**2 + 10**2) / 12 / 30 ** (2 / 3)
    assert shown(panel) == {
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


def test_sorting_selecting_and_saving(viewer, panel, scan, monkeypatch, tmp_path):
    run(panel)
    labels, header = viewer.layers[-1], panel.table.horizontalHeader()
    drag(header.viewport(), (header.sectionViewportPosition(1) + 20, 10))
    assert shown(panel)["Label"] == ["2", "1"]

    for row, label in ((0, 2), (1, 1)):
        click_row(panel, row)
        assert labels.selected_label == label
        assert labels.get_value(viewer.dims.point, world=True) == label
    labels.selected_label = 2
    assert [index.row() for index in panel.table.selectionModel().selectedRows()] == [0]
    click(panel.alone)
    assert labels.show_selected_label

    answer_dialogs(monkeypatch, tmp_path / "table.csv")
    click(panel.save)
    finish(panel)
    rows = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert [(row["label"], row["volume"]) for row in rows] == [("2", "30.0"), ("1", "216.0")]
    answer_dialogs(monkeypatch, tmp_path / "gone" / "table.csv")
    click(panel.save)
    finish(panel)
    assert "its folder does not exist" in panel.status.text()


def test_the_split_follows_its_slider(viewer, panel):
    y, x = np.indices((25, 41))
    discs = np.minimum(np.hypot(y - 12, x - 12), np.hypot(y - 12, x - 28)) <= 10
    viewer.add_image(discs, name="discs", scale=(1e-3, 1e-3))
    run(panel)
    labels = viewer.layers["discs objects"]
    click(panel.form.split)
    finish(panel)
    assert panel.form.depth.enabled
    np.testing.assert_array_equal(labels.data[x != 20], (discs * (1 + (x > 20)))[x != 20])
    assert len(shown(panel)["Label"]) == 2
    for depth in (2, 3, 6):
        panel.form.depth.value = depth
    finish(panel)
    np.testing.assert_array_equal(labels.data, discs)
    assert len(viewer.layers) == 2


def test_the_other_operations(viewer, panel):
    image = np.random.default_rng(13).integers(0, 6, (12, 14), np.uint8)
    viewer.add_image(image, name="a", scale=(2, 3))
    markers = viewer.add_labels((image == 0) * np.arange(14), name="seeds")
    form = panel.form
    choose(form.connectivity, 8)

    type_into(form.threshold, "0.5")
    run(panel, "distance")
    expected = ndimage.distance_transform_edt(image, (2, 3))
    np.testing.assert_allclose(viewer.layers["a distance"].data, expected, rtol=1e-7)

    form.background.value = False
    run(panel, "components")
    np.testing.assert_array_equal(
        viewer.layers["a components"].data, mt.label(image, 8, zero_is_background=False)
    )

    form.method.value, form.markers.value, form.lines.value = "immersion", markers, False
    run(panel, "watershed")
    expected = mt.watershed(image, 8, "immersion", markers.data, lines=False)
    np.testing.assert_array_equal(viewer.layers["a watershed"].data, expected)

    run(panel, "topological")
    np.testing.assert_array_equal(
        viewer.layers["a topological watershed"].data, mt.topological_watershed(image, 8)
    )

    choose(form.image, markers)
    run(panel, "labels")
    assert sorted(map(int, shown(panel)["Label"])) == np.unique(markers.data)[1:].tolist()
    assert len(viewer.layers) == 6


def test_a_result_is_replaced_unless_it_was_edited(viewer, panel, scan):
    run(panel)
    type_into(panel.form.threshold, "150")
    run(panel)
    [_, labels] = viewer.layers
    assert labels.data.max() == 1
    labels.paint((0, 0, 0), 9)
    assert "edited" in panel.status.text()
    run(panel)
    assert labels in viewer.layers
    viewer.layers.clear()
    assert shown(panel) == {}
    assert not panel.run.isEnabled()
    assert not panel.save.isEnabled()


def test_the_time_point_on_show_is_measured(viewer, panel):
    film = np.zeros((3, 4, 6, 6), np.uint8)
    film[2, 3, 1:3, 1:3] = 5
    viewer.add_labels(film, name="film")
    viewer.dims.set_point(0, 2)
    run(panel, "labels")
    click_row(panel, 0)
    assert viewer.dims.point == (2, 3, 1, 1)
    run(panel, "objects")
    np.testing.assert_array_equal(viewer.layers["film objects [2]"].data, film[2] > 0)


def test_it_takes_up_the_filtered_layer_and_its_sources_intensities(viewer, panel, scan):
    filtering = viewer.window.add_plugin_dock_widget("napari-maxtree", "Max-tree filter")[1]
    settle(filtering)
    use(filtering, "non_compactness", 0.8, "subtractive")
    settle(filtering)
    panel.run.click()
    finish(panel)
    assert viewer.layers[-1].name == "<b>scan filtered objects"
    assert (shown(panel)["Voxels"], shown(panel)["Mean intensity"]) == (["120"], ["200"])


def test_a_run_can_be_cancelled(viewer, panel, scan, monkeypatch):
    stopped = threading.Event()

    def held_up(*arguments, cancel):
        cancel.wait(120)
        with pytest.raises(mt.Cancelled):
            mt.label(*arguments, cancel=cancel)
        stopped.set()
        raise mt.Cancelled

    monkeypatch.setattr(operations, "label", held_up)
    click(panel.run)
    wait_until(panel.progress.isVisible)
    click(panel.progress.cancel)
    wait_until(stopped.is_set)
    assert list(viewer.layers) == [scan]


def test_bad_input_is_explained(viewer, panel):
    colour = viewer.add_image(np.zeros((40, 40, 3), np.uint8), rgb=True, name="photo")
    run(panel)
    assert panel.status.text().startswith("photo is a colour image")
    viewer.layers.remove(colour)
    viewer.add_image(np.full((4, 4), 0.5))
    run(panel, "labels")
    assert "must be whole numbers" in panel.status.text()
    panel.form.threshold.value = 0
    run(panel, "distance")
    assert "no background" in panel.status.text()
    assert len(viewer.layers) == 1
