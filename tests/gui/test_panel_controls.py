"""Every control, driven by the mouse and the keys, against the library's own result."""

import html

import numpy as np
import pytest
from gui.panel_tools import (
    CORE,
    CUBE,
    HOLE,
    ROD,
    SPECK,
    assert_shows,
    canvas,
    choose,
    click,
    drag,
    noise,
    scene,
    settle,
    turn_to,
    type_into,
    use,
)
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QAbstractSlider, QComboBox, QLabel, QLineEdit, QSlider, QWidget
from scipy import ndimage

import napari_maxtree as mt
from napari_maxtree.tree.catalog import ATTRIBUTES, RULES
from napari_maxtree.widgets.controls.progress import ProgressRow


@pytest.fixture
def image(viewer, panel):
    image = noise()
    viewer.add_image(image)
    settle(panel)
    return image


def test_every_attribute_and_rule_on_one_tree(panel, image, builds):
    tree = mt.MaxTree(image)
    turn_to(panel, "Criteria")
    assert (panel.attribute.choices, panel.rule.choices) == (tuple(ATTRIBUTES), tuple(RULES))
    for attribute in ATTRIBUTES:
        choose(panel.attribute, attribute)
        settle(panel)
        assert tree.attribute(attribute).min() < panel.threshold.value < tree.attribute(attribute).max()
        assert ATTRIBUTES[attribute].summary[:20] in html.unescape(panel.attribute.native.toolTip())
        for rule in RULES:
            choose(panel.rule, rule)
            assert_shows(panel, tree.filter(attribute, panel.threshold.value, rule))
    assert builds == []
    assert panel.workbench.header.task.current_choice == "Custom"


@pytest.mark.parametrize(("shape", "counts"), [((10, 18, 22), (6, 18, 26)), ((30, 30), (4, 8))])
def test_every_connectivity_bright_and_dark(viewer, panel, shape, counts):
    image = viewer.add_image(noise(shape)).data
    use(panel, "area", 12)
    turn_to(panel, "Connect")
    assert panel.connectivity.choices == counts
    for dark, kind in (False, mt.MaxTree), (True, mt.MinTree):
        choose(panel.workbench.header.dark, dark)
        for count in counts:
            choose(panel.connectivity, count)
            assert_shows(panel, kind(image, count).filter("area", 12))


def test_links_and_a_mask_layer(viewer, panel):
    image = np.zeros((30, 40), np.uint8)
    image[4:9, 5:18] = image[4:9, 21:35] = 100  # a broken bar of 65 and 70 pixels
    image[15:24, 5:14] = image[15:24, 20:29] = image[19, 14:20] = 50  # two squares of 81 on a thread
    source = viewer.add_image(image)
    use(panel, "area", 100)
    page = panel.workbench.pages.widgets["Connect"]
    turn_to(panel, "Connect")

    def kept():
        result = settle(panel)
        return result[6, 10], result[19, 9]

    assert kept() == (0, 50)
    choose(page.links, "cut")
    assert kept() == (0, 0)
    choose(page.links, "bridge")
    assert kept() == (0, 50)
    QTest.keyClick(page.radius.native, Qt.Key.Key_Up)
    assert kept() == (100, 50)

    viewer.add_labels(np.zeros((5, 5), np.uint8))
    mask = viewer.add_image(ndimage.grey_opening(image, 3))
    panel.image.value = source
    assert panel.workbench.context.sources.links.choices == (None, mask)
    choose(panel.workbench.context.sources.links, mask)
    assert kept() == (0, 0)
    mask.data = np.full_like(image, 100)
    assert kept() == (100, 50)
    choose(panel.workbench.context.sources.links, None)
    choose(page.links, "cut")
    assert kept() == (0, 0)
    choose(panel.workbench.context.sources.links, mask)
    viewer.layers.remove(mask)
    assert kept() == (0, 0)
    choose(page.links, "none")
    assert kept() == (0, 50)


def test_window_second_criterion_and_residue(panel, image):
    tree, page = mt.MaxTree(image), panel.workbench.pages.widgets["Criteria"]
    turn_to(panel, "Criteria")
    type_into(panel.threshold, "0.300000001")
    type_into(page.upper, "6e-1")
    for nonsense in "nan", "two", "":
        type_into(panel.threshold, nonsense)
    assert panel.threshold.text.value == "0.300000001"
    window = tree.select("non_compactness", 0.300000001, 0.6)
    assert_shows(panel, tree.filter(window, rule="subtractive"))

    panel.workbench.header.control.slider.setValue(panel.workbench.header.control.slider.maximum())
    assert panel.threshold.value == 0.6
    panel.threshold.value = 0.300000001

    click(page.more)
    click(page.more)
    choose(page.rows[1].attribute, "height")
    type_into(page.rows[1].threshold, "2")
    type_into(page.rows[1].upper, "6")
    click(page.rows[0].remove)
    both = window & tree.select("height", 2, 6)
    assert_shows(panel, tree.filter(both, rule="subtractive"))
    assert "from 2 to 6" in panel.workbench.footer.summary.text()
    click(page.residue)
    assert_shows(panel, tree.residue(both, rule="subtractive"))


def test_peaks_by_every_ranking(panel, image):
    tree, page = mt.MaxTree(image), panel.workbench.pages.widgets["Criteria"]
    use(panel, "area", 1)
    turn_to(panel, "Criteria")
    type_into(page.peaks, "3")
    type_into(page.peaks, "-1")
    for attribute in page.peaks_by.choices:
        choose(page.peaks_by, attribute)
        assert_shows(panel, tree.filter(tree.select_peaks(3, attribute)))
    type_into(page.peaks, "")
    assert_shows(panel, image)


def test_every_task_does_what_it_says(viewer, panel):
    viewer.add_image(scene())
    seen = {}
    for task in panel.workbench.header.task.choices[:-1]:
        choose(panel.workbench.header.task, task)
        result = settle(panel)
        seen[task] = [int(result[part].min()) for part in (ROD, CUBE, SPECK, HOLE)]
        assert panel.workbench.header.task.value == task
    assert seen["vessels"] == [90, 0, 0, 0]
    assert seen["specks"] == [100, 90, 10, 0]
    assert seen["holes"] == [100, 90, 120, 10]
    assert seen["round"] == [0, 80, 0, 0]
    choose(panel.workbench.header.task, None)
    assert panel.workbench.pages.widgets["Criteria"].isVisible()


def test_a_task_chooses_anew_for_the_next_image_unless_it_was_tuned(viewer, panel):
    choose(panel.workbench.header.task, "holes")
    thresholds = []
    for size in 30, 60:
        viewer.add_image(noise((size, size)))
        settle(panel)
        thresholds.append(panel.threshold.value)
    assert thresholds[1] == 4 * thresholds[0] > 8
    panel.threshold.value = 7
    image = viewer.add_image(noise((40, 40))).data
    assert_shows(panel, mt.MinTree(image).filter("area", 7))


@pytest.mark.pyqt6
def test_keys_step_lambda(viewer, panel, image):
    panel.threshold.value = before = 0.5
    for target, key, sign in [
        (canvas(viewer), Qt.Key.Key_Period, 1),
        (canvas(viewer), Qt.Key.Key_Up, 1),
        (panel.workbench.header.open, Qt.Key.Key_Comma, -1),
        (canvas(viewer), Qt.Key.Key_Down, -1),
    ]:
        QTest.keyClick(target, key)
        assert np.sign(panel.threshold.value - before) == sign
        before = panel.threshold.value
        assert_shows(panel, mt.MaxTree(image).filter("non_compactness", before, "subtractive"))


def test_dragging_the_spectrums_marker_moves_the_slider_beneath_it(panel, image):
    plot, slider = panel.workbench.header.control.plot, panel.workbench.header.control.slider
    drag(plot, (200, 30), (150, 30), (100, 30))
    assert_shows(panel, mt.MaxTree(image).filter("non_compactness", panel.threshold.value, "subtractive"))
    assert 9 + (slider.width() - 18) * slider.value() / slider.maximum() == pytest.approx(100, abs=1.5)


def test_a_rectangle_on_the_map_keeps_the_cube_alone(viewer, panel):
    image = viewer.add_image(scene()).data
    turn_to(panel, "Map")
    settle(panel)
    page, tree = panel.workbench.pages.widgets["Map"], mt.MaxTree(image)

    def at(x, y):
        frame = page.plot.frame()
        return frame.left() + x * frame.width(), frame.bottom() - y * frame.height()

    drag(page.plot, at(0.5, -0.05), at(0.6, 0.2), at(0.8, 0.3))
    expected = np.zeros_like(image)
    expected[CUBE] = expected[CORE] = 80
    assert_shows(panel, expected)

    for menu in page.size_by, page.shape_by:
        for attribute in menu.choices:
            choose(menu, attribute)
            settle(panel)
            drag(page.plot, at(0.1, 0.1), at(0.8, 0.8))
            shape, size = panel.workbench.session.settings.criteria
            assert (shape.attribute, size.attribute) == (page.shape_by.value, page.size_by.value)
            both = tree.select(*vars(shape).values()) & tree.select(*vars(size).values())
            assert_shows(panel, tree.filter(both, rule="subtractive"))


def test_the_pressed_corner_stays_when_the_map_grows_during_the_drag(viewer, panel):
    viewer.add_image(scene())
    page = turn_to(panel, "Map")
    settle(panel)
    click(page.larger)
    plot, dragged = page.large.plot, []
    plot.criteria_dragged.connect(dragged.append)
    plot.criteria_dragged.connect(lambda _: plot.resize(plot.width() + 40, plot.height() + 40))
    drag(plot, (200, 300), (260, 200), (300, 100))
    first, last = ([each.threshold for each in criteria] for criteria in dragged)
    assert first == last


def test_every_control_has_a_tooltip(panel):
    panel.workbench.pages.widgets["Criteria"].more.click()
    cancels = [row.cancel for row in panel.workbench.body.findChildren(ProgressRow)]
    for control in panel.workbench.parts((QAbstractButton, QComboBox, QLineEdit, QSlider)):
        if any(map(control.parent().inherits, ("QTabBar", "QTableView", "QAbstractSpinBox"))):
            continue  # Qt's own
        assert (
            control in cancels
            or control.toolTip()
            or control.parent().toolTip()
            or control.parent().parent().toolTip()
        ), control


@pytest.mark.drawn
@pytest.mark.parametrize("theme", ["dark", "light"])
def test_every_page_fits_a_small_screen(viewer, panel, theme):
    from napari_maxtree.session.picking import Pick

    viewer.theme = theme
    window = viewer.window._qt_window
    before = window.size()
    window.resize(1280, 720 - 40)  # less a title bar
    viewer.add_image(scene(), name="a very long name " * 9, scale=(0.1, 0.1, 0.1), units="um")
    settle(panel)
    panel.workbench.pages.widgets["Criteria"].more.click()
    panel.workbench.session.pick = Pick.at(panel.workbench.session.built, (10, 6, 20))
    settle(panel)
    for title in panel.workbench.pages.widgets:
        panel.workbench.pages.show_page(title)
        settle(panel)
        QTest.qWait(30)
        assert (window.width(), window.height()) == (1280, 680)
        assert not panel.workbench.pages.areas[title].horizontalScrollBar().isVisible(), title
        assert not panel.workbench.pages.areas[title].verticalScrollBar().isVisible(), title
        for widget in panel.workbench.body.findChildren(QWidget):
            if widget.isVisible() and isinstance(widget, QAbstractButton | QAbstractSlider | QLabel):
                wraps = isinstance(widget, QLabel) and widget.wordWrap()
                assert wraps or widget.width() >= widget.sizeHint().width(), (title, widget.text())
                assert not wraps or widget.height() >= widget.heightForWidth(widget.width()), widget.text()
    window.resize(before)
