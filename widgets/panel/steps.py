"""The panel's steps and their pages. A new page is one row here."""

from collections.abc import Callable
from typing import NamedTuple

from qtpy.QtWidgets import QWidget

from napari_maxtree.widgets.export.mesh_page import MeshPage
from napari_maxtree.widgets.export.pictures_page import PicturesPage
from napari_maxtree.widgets.export.save_page import SavePage
from napari_maxtree.widgets.marks.page import MarksPage
from napari_maxtree.widgets.measure.objects_page import ObjectsPage
from napari_maxtree.widgets.measure.tools_page import ToolsPage
from napari_maxtree.widgets.panel.context import Context
from napari_maxtree.widgets.panel.filter_page import FilterPage
from napari_maxtree.widgets.panel.map_page import MapPage
from napari_maxtree.widgets.panel.suggestions_page import SuggestionsPage
from napari_maxtree.widgets.panel.tree_page import TreePage
from napari_maxtree.widgets.panel.view_page import ViewPage
from napari_maxtree.widgets.prepare.enhance_page import EnhancePage
from napari_maxtree.widgets.prepare.region_page import RegionPage
from napari_maxtree.widgets.prepare.window_page import WindowPage
from napari_maxtree.widgets.vessels.page import VesselsPage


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
        "1 Prepare",
        "Choose a part of the scan, and clean it up before it is filtered.",
        [
            Page("Region", "region_page", RegionPage, "Work on an organ, a box or a mask."),
            Page("Grey window", "window_page", WindowPage, "Leave out what is too dark or too bright."),
            Page("Enhance", "enhance_page", EnhancePage, "Smoothing, background removal and tubeness."),
        ],
    ),
    Step(
        "2 Filter",
        "Choose which structures stay.",
        [
            Page("Suggest", "suggestions_page", SuggestionsPage, "Settings for the task, best first."),
            Page("Criteria", "filter_page", FilterPage, "An upper limit, and further tests to pass."),
            Page("Connect", "tree_page", TreePage, "What counts as one structure."),
            Page("Map", "map_page", MapPage, "Choose by size and shape at once."),
            Page(
                "Marks", "marks_page", MarksPage, "Click to inspect, keep or remove, and part what touches."
            ),
        ],
    ),
    Step(
        "3 Measure",
        "Turn the result into numbers.",
        [
            Page("Objects", "objects_page", ObjectsPage, "Count and measure the result's objects."),
            Page("Vessels", "vessels_page", VesselsPage, "Centrelines, branches, and paths along them."),
            Page("Tools", "tools_page", ToolsPage, "Labels, distances and watersheds, on any layer."),
        ],
    ),
    Step(
        "4 Export",
        "Save results, settings and pictures.",
        [
            Page("Save", "save_page", SavePage, "Volumes, presets and the command line."),
            Page("Mesh", "mesh_page", MeshPage, "Closed surfaces, as a layer and as files."),
            Page("Pictures", "pictures_page", PicturesPage, "Figures, movies and sweeps of λ."),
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
FIRST_PAGE = "Suggest"
