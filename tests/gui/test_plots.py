import numpy as np
import pytest
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication

from napari_maxtree import MaxTree
from napari_maxtree.files.phantom import vessel_phantom
from napari_maxtree.filter.settings import Criterion, FilterSettings
from napari_maxtree.filter.spectra import LogAxis, SizeShapeMap, Spectrum
from napari_maxtree.widgets.plots import SizeShapePlot, SpectrumPlot

pytestmark = pytest.mark.pyqt6

LEFT = Qt.MouseButton.LeftButton
# Every bin is full, and each quarter of the axis is a decade.
FLAT = Spectrum("area", LogAxis(1, 10_000), np.arange(9))


def spot(plot, across, up=0.5):
    frame = plot.frame()
    return QPoint(round(frame.left() + across * frame.width()), round(frame.bottom() - up * frame.height()))


def drag(qtbot, plot, *spots, button=LEFT):
    qtbot.mousePress(plot, button, pos=spots[0])
    for place in map(QPointF, spots[1:]):  # Qt 5's QTest.mouseMove forgets the button
        move = QMouseEvent(
            QEvent.Type.MouseMove,
            place,
            place,
            Qt.MouseButton.NoButton,
            button,
            Qt.KeyboardModifier.NoModifier,
        )
        QApplication.sendEvent(plot, move)
    qtbot.mouseRelease(plot, button, pos=spots[-1])


def colour(plot, place):
    picture = plot.grab().toImage()
    return picture.pixelColor(place * picture.devicePixelRatio())


def is_blue(plot, place):
    found = colour(plot, place)
    return found.blue() > found.red() + 50


def heard(signal):
    values = []
    signal.connect(values.append)
    return values


def in_panel_width(qtbot, plot):
    qtbot.addWidget(plot)
    plot.setFixedSize(280, plot.minimumHeight())
    return plot


@pytest.fixture
def plot(qtbot):
    plot = in_panel_width(qtbot, SpectrumPlot())
    plot.set_margins(10, 30)
    plot.set_spectrum(FLAT)
    return plot


@pytest.fixture
def size_shape(qtbot):
    return in_panel_width(qtbot, SizeShapePlot())


def test_dragging_the_marker_gives_thresholds_and_stops_at_the_ends(plot, qtbot):
    thresholds = heard(plot.threshold_dragged)
    drag(qtbot, plot, QPoint(70, 20), QPoint(130, 20), QPoint(900, 20), QPoint(-50, 200))
    drag(qtbot, plot, QPoint(70, 20), QPoint(130, 20), button=Qt.MouseButton.RightButton)
    plot.set_window(50)
    assert thresholds == [10, 100, 10_000, 1]


def test_the_nearer_marker_moves_and_never_passes_the_other(plot, qtbot):
    thresholds, uppers = heard(plot.threshold_dragged), heard(plot.upper_dragged)
    plot.set_window(10, 5000)
    drag(qtbot, plot, spot(plot, 0.75), spot(plot, 0))
    drag(qtbot, plot, spot(plot, 0.5))  # from two markers in one place
    drag(qtbot, plot, spot(plot, 0), spot(plot, 1))
    assert (thresholds, uppers) == ([1, 100], [1000, 10, 100])


def test_only_what_passes_is_blue(plot):
    places = [spot(plot, across) for across in (0.1, 0.4, 0.6, 0.9)]
    plot.set_window(100)
    assert [is_blue(plot, place) for place in places] == [False, False, True, True]
    plot.set_window(10, 100)
    assert [is_blue(plot, place) for place in places] == [False, True, False, False]


def test_what_fails_a_further_criterion_is_grey(plot):
    plot.set_spectrum(Spectrum("area", FLAT.axis, FLAT.sums, eligible=np.array([1, 1, 1, 1, 0, 0, 1, 1])))
    plot.set_window(10)
    assert [is_blue(plot, spot(plot, across)) for across in (0.1, 0.4, 0.6, 0.9)] == [
        False,
        True,
        False,
        True,
    ]


def test_without_data_the_plots_are_blank_and_silent(plot, size_shape, qtbot):
    plot.set_spectrum(None)
    for each, signal in (plot, plot.threshold_dragged), (size_shape, size_shape.criteria_dragged):
        with qtbot.assertNotEmitted(signal):
            drag(qtbot, each, spot(each, 0.2, 0.2), spot(each, 0.8, 0.8))
        assert not is_blue(each, spot(each, 0.9))


@pytest.mark.drawn
def test_the_marker_stands_out_in_both_themes(viewer):
    plot = SpectrumPlot()
    plot.set_spectrum(FLAT)
    plot.set_window(100)
    viewer.window.add_dock_widget(plot)
    for theme, lightness in ("dark", range(200, 256)), ("light", range(60)):
        viewer.theme = theme
        QApplication.processEvents()
        assert colour(plot, QPoint(spot(plot, 0.5).x(), 1)).lightness() in lightness


def test_a_rectangle_on_the_map_keeps_the_structures_under_it(size_shape, qtbot):
    image = np.zeros((64, 64), np.uint8)
    square, rod, short_rod, speck = np.s_[2:12, 2:12], np.s_[20:22, 2:52], np.s_[30, 2:8], np.s_[40, 40]
    for part in square, rod, short_rod, speck:
        image[part] = 9
    tree = MaxTree(image)
    size_shape.set_map(SizeShapeMap.of(tree), "px²")
    windows = heard(size_shape.criteria_dragged)
    for start, stop, part in [
        ((0.7, 0.7), (1.2, 1.2), rod),
        ((1.2, 0.2), (0.7, -0.2), square),
        ((0.2, 0.6), (0.6, 0.2), short_rod),
        ((0.1, 0.1), (-0.1, -0.1), speck),
    ]:
        drag(qtbot, size_shape, spot(size_shape, *start), spot(size_shape, *stop))
        expected = np.zeros_like(image)
        expected[part] = 9
        assert np.array_equal(FilterSettings(criteria=windows[-1]).apply(tree), expected)
    assert [(each.attribute, each.upper) for each in windows[0]] == [
        ("non_compactness", None),
        ("volume", None),
    ]

    drag(qtbot, size_shape, QPoint(100, 50), QPoint(101, 51))
    assert len(windows) == 4


def test_the_map_has_size_across_and_shape_up_and_colours_what_passes(size_shape):
    axis = LogAxis(1, 100)
    size_shape.set_map(SizeShapeMap("volume", "non_compactness", axis, axis, np.array([[5, 5], [0, 5]])))
    quarters = [spot(size_shape, across, up) for across in (0.25, 0.75) for up in (0.25, 0.75)]
    for criteria, expected in [
        ([Criterion("height", 50)], [True, True, False, True]),
        ([Criterion("non_compactness", 10), Criterion("volume", 0, 10)], [False, True, False, False]),
        ([Criterion("volume", 50), Criterion("volume", 0, 2)], [False] * 4),
    ]:
        size_shape.set_criteria(criteria)
        assert [is_blue(size_shape, place) for place in quarters] == expected


def test_the_sample_opens_with_the_image_selected_and_its_mask_hidden(viewer):
    viewer.open_sample("napari-maxtree", "phantom")
    image, vessels = vessel_phantom()
    mask = viewer.layers["true vessels"]
    assert np.array_equal(viewer.layers.selection.active.data, image)
    assert np.array_equal(mask.data, vessels)
    assert not mask.visible
