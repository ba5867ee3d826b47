"""The panel's steps and their pages. A new page is one row here."""

from collections.abc import Callable
from typing import NamedTuple

from qtpy.QtWidgets import QWidget

from napari_maxtree.widgets.export.mesh_page import MeshPage
from napari_maxtree.widgets.export.pictures_page import PicturesPage
from napari_maxtree.widgets.export.save_page import SavePage
from napari_maxtree.widgets.filter.criteria_page import CriteriaPage
from napari_maxtree.widgets.filter.map_page import MapPage
from napari_maxtree.widgets.filter.suggestions_page import SuggestionsPage
from napari_maxtree.widgets.filter.tree_page import TreePage
from napari_maxtree.widgets.marks.page import MarksPage
from napari_maxtree.widgets.mask.compare_page import ComparePage
from napari_maxtree.widgets.mask.correct_page import CorrectPage
from napari_maxtree.widgets.mask.page import MaskPage
from napari_maxtree.widgets.mask.segments_page import SegmentsPage
from napari_maxtree.widgets.measure.objects_page import ObjectsPage
from napari_maxtree.widgets.measure.tools_page import ToolsPage
from napari_maxtree.widgets.prepare.enhance_page import EnhancePage
from napari_maxtree.widgets.prepare.region_page import RegionPage
from napari_maxtree.widgets.prepare.window_page import WindowPage
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.vessels.page import VesselsPage
from napari_maxtree.widgets.viewing.clip_page import ClipPage
from napari_maxtree.widgets.viewing.look_page import LookPage
from napari_maxtree.widgets.viewing.view_page import ViewPage


class PageTab(NamedTuple):
    title: str  # no two alike
    make: Callable[[Context], QWidget]
    tooltip: str


class StepTab(NamedTuple):
    title: str
    tooltip: str
    pages: list[PageTab]


STEP_TABS = [
    StepTab(
        "1 Prepare",
        "Choose a part of the scan, and clean it up before it is filtered.",
        [
            PageTab("Region", RegionPage, "Work on an organ, a box or a mask."),
            PageTab("Grey window", WindowPage, "Leave out what is too dark or too bright."),
            PageTab("Enhance", EnhancePage, "Smoothing, background removal and tubeness."),
        ],
    ),
    StepTab(
        "2 Filter",
        "Choose which structures stay.",
        [
            PageTab("Suggest", SuggestionsPage, "Settings for the task, best first."),
            PageTab("Criteria", CriteriaPage, "An upper limit, and further tests to pass."),
            PageTab("Connect", TreePage, "What counts as one structure."),
            PageTab("Map", MapPage, "Choose by size and shape at once."),
            PageTab("Marks", MarksPage, "Click to inspect, keep or remove, and part what touches."),
        ],
    ),
    StepTab(
        "3 Mask",
        "Say which voxels are structure.",
        [
            PageTab("Mask", MaskPage, "The mask that objects, centrelines and meshes are made from."),
            PageTab("Correct", CorrectPage, "Paint, erase, join and cut. Every number follows."),
            PageTab("Segments", SegmentsPage, "Name and colour parts of the mask."),
            PageTab("Compare", ComparePage, "Lay a reference mask over this one."),
        ],
    ),
    StepTab(
        "4 Measure",
        "Turn the mask into numbers.",
        [
            PageTab("Objects", ObjectsPage, "Count and measure the mask's objects."),
            PageTab("Vessels", VesselsPage, "Centrelines, branches, and paths along them."),
            PageTab("Tools", ToolsPage, "Labels, distances and watersheds, on any layer."),
        ],
    ),
    StepTab(
        "5 Export",
        "Save results, settings and pictures.",
        [
            PageTab("Save", SavePage, "Volumes, presets and the command line."),
            PageTab("Mesh", MeshPage, "Closed surfaces, as a layer and as files."),
            PageTab("Pictures", PicturesPage, "Figures, movies and sweeps of λ."),
        ],
    ),
    StepTab(
        "View",
        "Projections, colours, and comparing with the original. None of it changes the result.",
        [
            PageTab("View", ViewPage, "Projections, colours, and comparing with the original."),
            PageTab("Look", LookPage, "The lit view's presets, and its curve of opacity and colour."),
            PageTab("Clip", ClipPage, "Cut the view with a plane or a slab."),
        ],
    ),
]
FIRST_PAGE = "Suggest"
