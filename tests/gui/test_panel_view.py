"""Comparing, projections and colours, checked on what the canvas draws."""

import numpy as np
import pytest
from gui.panel_tools import (
    CUBE,
    HOLE,
    ROD,
    canvas,
    choose,
    click,
    drag,
    pixel_of,
    scene,
    settle,
    turn_to,
    use,
    wait_until,
)
from gui.view_tools import pixels_of
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from napari_maxtree.filter.settings import Criterion
from napari_maxtree.session.colouring import PALETTE
from napari_maxtree.tree.catalog import ATTRIBUTES
from napari_maxtree.widgets.base.viewer_parts import camera, grid, grid_cell

IN_ROD, IN_CUBE = (10, 6.5, 20), (10, 26, 14)


@pytest.fixture
def page(viewer, panel):
    viewer.add_image(scene(), name="a", contrast_limits=(0, 120))
    settle(panel)
    viewer.dims.set_point(0, 10)
    turn_to(panel, "View")
    return panel.workbench.pages.widgets["View"]


def drawn(viewer, voxel, layer="a filtered"):
    """The colour on the screen where a layer has this voxel."""
    wait_until(lambda: all(each.loaded for each in viewer.layers))
    x, y = pixel_of(viewer, viewer.layers[layer], voxel)
    return list(canvas(viewer).grabFramebuffer().pixelColor(round(x), round(y)).getRgb()[:3])


@pytest.mark.pyqt6
def test_holding_a_key_shows_the_original(viewer, page):
    assert drawn(viewer, IN_CUBE) == [0] * 3
    QTest.keyPress(canvas(viewer), Qt.Key.Key_H)
    QTest.keyRelease(canvas(viewer), Qt.Key.Key_H)  # a repeat that Qt has not recognised
    assert viewer.layers["a"].visible
    QTest.keyPress(canvas(viewer), Qt.Key.Key_H)
    assert drawn(viewer, IN_CUBE, "a") == [191] * 3
    QTest.keyRelease(canvas(viewer), Qt.Key.Key_H)
    wait_until(lambda: viewer.layers["a filtered"].visible)
    assert (drawn(viewer, IN_CUBE), drawn(viewer, IN_ROD)) == ([0] * 3, [255] * 3)


@pytest.mark.drawn
def test_side_by_side_and_picking_in_the_original(viewer, panel, page):
    click(page.side_by_side)
    assert (drawn(viewer, IN_CUBE, "a"), drawn(viewer, IN_CUBE)) == ([191] * 3, [0] * 3)
    drag(canvas(viewer), pixel_of(viewer, viewer.layers["a"], IN_CUBE))
    settle(panel)
    assert viewer.layers["a picked"].data[CUBE].all()
    assert [grid_cell(viewer, layer) for layer in viewer.layers] == [(0, 1), (0, 0), (0, 0)]
    turn_to(panel, "View")
    click(page.side_by_side)
    assert not grid(viewer).enabled
    assert not viewer.layers["a"].visible


def test_the_removed_part_in_a_second_colour(viewer, panel, page):
    click(page.removed)
    result = settle(panel)
    np.testing.assert_array_equal(viewer.layers["a removed"].data + result, scene())
    red, green, blue = drawn(viewer, IN_CUBE)
    assert red == blue > 100
    assert green == 0
    viewer.layers.remove("a removed")
    assert not page.removed.value


def test_every_view_and_colour_table_is_one_click(viewer, panel, page):
    pair = viewer.layers["a"], viewer.layers["a filtered"]
    colours = set()
    for name, button in page.colour_tables.items():
        click(button)
        assert [layer.colormap.name for layer in pair] == [name] * 2
        assert [each for each in page.colour_tables.values() if each.isChecked()] == [button]
        colours.add(tuple(drawn(viewer, IN_ROD)))
    assert len(colours) == len(page.colour_tables)
    click(page.colour_tables["gray"])
    for rendering in "mip", "minip", "attenuated_mip", "iso", None:
        # A projection's background must stay black, and not let a light canvas through.
        viewer.theme = "dark" if rendering in ("iso", None) else "light"
        click(page.views[rendering])
        camera(viewer).zoom = 3  # few pixels, for a software renderer
        assert viewer.dims.ndisplay == (3 if rendering else 2)
        assert [name for name, each in page.views.items() if each.isChecked()] == [rendering]
        assert not rendering or [layer.rendering for layer in pair] == [rendering] * 2
        rod, cube = drawn(viewer, IN_ROD), drawn(viewer, IN_CUBE)
        assert (max(rod) > 60) == (rendering != "minip"), rendering
        assert cube == [0] * 3, rendering


def test_colour_by_every_attribute_with_a_legend(viewer, panel, page):
    use(panel, "area", 100)
    for attribute in ATTRIBUTES:
        choose(page.colour_by, attribute)
        settle(panel)
        assert ATTRIBUTES[attribute].label.lower() in panel.workbench.footer.legend.title
        assert panel.workbench.footer.legend.isVisible()
    choose(page.colour_by, "area")
    settle(panel)
    colours = viewer.layers["a coloured"].data[..., :3]
    assert (panel.workbench.footer.legend.labels[0], panel.workbench.footer.legend.labels[-1]) == (
        "144",
        "512",
    )
    np.testing.assert_allclose(colours[ROD], np.broadcast_to(PALETTE[0], (2, 2, 36, 3)), atol=2)
    np.testing.assert_allclose(colours[CUBE], np.broadcast_to(0.9 * PALETTE[-1], (8, 8, 8, 3)), atol=2)
    assert drawn(viewer, IN_ROD) == PALETTE[0].tolist()
    choose(page.colour_by, None)
    settle(panel)
    assert "a coloured" not in viewer.layers
    assert not panel.workbench.footer.legend.isVisible()


@pytest.mark.drawn
def test_the_page_follows_naparis_own_controls(viewer, page):
    viewer.layers["a filtered"].colormap = "viridis"
    viewer.layers["a filtered"].rendering = "attenuated_mip"
    viewer.dims.ndisplay = 3
    wait_until(lambda: page.views["attenuated_mip"].isChecked() and page.colour_tables["viridis"].isChecked())
    assert page.planes[0].isChecked()
    camera(viewer).angles = (20, 30, 40)
    wait_until(lambda: not page.planes[0].isChecked())


def test_dark_structures_get_the_minimum_projection_and_their_residue_the_maximum(viewer, panel, page):
    click(page.views["mip"])
    camera(viewer).zoom = 3
    use(panel, "area", 1)
    panel.workbench.session.edit_tree(dark=True)
    settle(panel)
    assert viewer.layers["a filtered"].rendering == "minip"
    assert max(drawn(viewer, HOLE)) + 8 < min(drawn(viewer, (10, 15, 30)))
    panel.workbench.session.edit(residue=True)
    settle(panel)
    assert [layer.rendering for layer in viewer.layers] == ["mip", "mip"]


def test_the_map_colours_only_what_meets_the_other_criteria_and_can_be_enlarged(viewer, panel, page):
    maps = turn_to(panel, "Map")
    assert maps.plot.frame().height() > 180
    click(maps.larger)
    plot = maps.large.plot

    def blue_pixels(*criteria):
        panel.workbench.session.edit(criteria=(Criterion("volume", 0), *criteria))
        settle(panel)
        pixels = pixels_of(plot.grab(plot.frame().toRect()).toImage())
        return np.count_nonzero(pixels[..., 2] > pixels[..., 0] + 50)

    assert blue_pixels() > blue_pixels(Criterion("area", 100)) > blue_pixels(Criterion("area", 100_000)) == 0
    frame = plot.frame()
    drag(plot, (frame.left(), frame.center().y()), (frame.right() + 5, frame.top() - 3))
    assert settle(panel)[ROD].min() > settle(panel)[CUBE].max()
    maps.large.close()
