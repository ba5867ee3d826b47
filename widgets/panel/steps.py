"""The panel's steps and their pages. A new page is one row here."""

from collections.abc import Callable
from typing import NamedTuple

from qtpy.QtWidgets import QWidget

from napari_maxtree.widgets.measure.measure_page import MeasurePage
from napari_maxtree.widgets.panel.context import Context
from napari_maxtree.widgets.panel.filter_page import FilterPage
from napari_maxtree.widgets.panel.map_page import MapPage
from napari_maxtree.widgets.panel.pick_page import PickPage
from napari_maxtree.widgets.panel.save_page import SavePage
from napari_maxtree.widgets.panel.tree_page import TreePage
from napari_maxtree.widgets.panel.view_page import ViewPage


class Page(NamedTuple):
    title: str  # no two alike
    name: str  # the workbench's attribute
    make: Callable[[Context], QWidget]
    tooltip: str


class Step(NamedTuple):
    title: str
    tooltip: str
    pages: list[Page]


STEPS = [
    Step(
        "2 Filter",
        "Choose which structures stay.",
        [
            Page("Criteria", "filter_page", FilterPage, "An upper limit, and further tests to pass."),
            Page("Connect", "tree_page", TreePage, "What counts as one structure."),
            Page("Map", "map_page", MapPage, "Choose by size and shape at once."),
            Page("Pick", "pick_page", PickPage, "Click a structure to measure, keep or remove it."),
        ],
    ),
    Step(
        "3 Measure",
        "Turn the result into numbers.",
        [
            Page("Objects", "measure_page", MeasurePage, "Count and measure objects."),
        ],
    ),
    Step(
        "4 Export",
        "Save results, settings and pictures.",
        [
            Page("Save", "save_page", SavePage, "Volumes, presets and pictures."),
        ],
    ),
    Step(
        "View",
        "Projections, colours, and comparing with the original. None of it changes the result.",
        [
            Page("View", "view_page", ViewPage, "Projections, colours, and comparing with the original."),
        ],
    ),
]
FIRST_PAGE = "Criteria"
