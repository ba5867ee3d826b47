"""The private names of napari, vispy and numba that we use: each is in one module, and each still exists."""

import ast
import importlib
from pathlib import Path

import numba
import numpy as np
from napari.utils._proxies import PublicOnlyProxy

from napari_maxtree.kernels import numba_private
from napari_maxtree.widgets.base import napari_private, vispy_private

MODULES = [
    ast.parse(Path(each.__file__).read_text("utf-8"))
    for each in (napari_private, vispy_private, numba_private)
]
NODES = [node for module in MODULES for node in ast.walk(module)]
OUR_OWN = {"_cell", "_draft", "_writer"}  # the last is a keyword, which may be absent

# Attributes, by the object that has them. Imported names are read from the modules' source.
ATTRIBUTES = {
    "viewer": "_layer_slicer._force_sync _layer_slicer.shutdown window._qt_viewer.canvas",
    "proxy": "__wrapped__",
    "main window": "_quit_app",
    "qt_main_window": "SHOW_QT_WARNING",
    "canvas": "_scene_canvas._update_pending view grid grid_views layer_to_visual on_draw",
    "visual": "downsample_texture layer node._texture node.relative_step_size node._configure_gl_state",
    "layer": "_data _data_raw _data_view _get_layer_slicing_state _get_level_shapes _slice_input.displayed "
    "_slice_input.ndisplay _transforms _type_string _update_thumbnail",
    "labels": "_apply_mask_to_data",
    "slicing state": "_make_slice_request_internal _update_slice_response layer",
    "dispatcher": "_cache",
    "function cache": "_cache_file _impl.filename_base",
    "target options": "_nrt",
}


def has(owner, path):
    for name in path.split("."):
        if not hasattr(owner, name):
            return False
        owner = getattr(owner, name)
    return True


def can_import(module, name):
    try:
        return hasattr(importlib.import_module(module), name) or importlib.import_module(f"{module}.{name}")
    except ImportError:
        return False


def test_every_private_name_still_exists(viewer):
    layer = viewer.add_image(np.zeros((2, 3, 4), np.uint8))
    viewer.dims.ndisplay = 3
    canvas = napari_private._canvas(viewer)
    owners = {
        "viewer": lambda: viewer,
        "proxy": lambda: PublicOnlyProxy(viewer),
        "main window": viewer.window.main_menu.parentWidget,
        "qt_main_window": lambda: importlib.import_module("napari._qt.qt_main_window"),
        "canvas": lambda: canvas,
        "visual": lambda: canvas.layer_to_visual[layer],
        "layer": lambda: layer,
        "labels": lambda: napari_private.Labels,
        "slicing state": lambda: layer._slicing_state,
        "dispatcher": lambda: numba.core.registry.CPUDispatcher(has),
        "function cache": lambda: numba_private.FunctionCache(has),
        "target options": lambda: numba.core.cpu.CPUTargetOptions,
    }
    gone = [
        f"{node.module}.{alias.name}"
        for node in NODES
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] in ("napari", "vispy", "numba")
        for alias in node.names
        if not can_import(node.module, alias.name)
    ]
    for title, paths in ATTRIBUTES.items():
        try:
            owner = owners[title]()
        except (AttributeError, ImportError):
            owner = None
        gone += [f"{title}: {path}" for path in paths.split() if not has(owner, path)]
    assert not gone, f"no longer in the installed libraries: {', '.join(gone)}"


def test_the_table_lists_every_private_attribute_of_the_three_modules():
    attributes = [node for node in NODES if isinstance(node, ast.Attribute)]
    used = {node.attr for node in attributes}
    used |= {node.value for node in NODES if isinstance(node, ast.Constant) and isinstance(node.value, str)}
    for node in NODES:
        if isinstance(node, ast.ClassDef):  # the methods that we override
            used |= {each.name for each in node.body if isinstance(each, ast.FunctionDef)}
    private = {name for name in used if name.startswith("_")} - {"__init__"} - OUR_OWN
    # These objects' classes are private, and so all their attributes are.
    private_objects = "canvas", "slicer", "visual", "qt_main_window"
    private |= {node.attr for node in attributes if ast.unparse(node.value) in private_objects}
    listed = {name for paths in ATTRIBUTES.values() for name in paths.replace(".", " ").split()}
    assert private - listed == set()


def test_no_other_module_imports_a_private_one():
    package = Path(napari_private.__file__).parents[1], Path(numba_private.__file__).parent
    imports = [
        f"{path.name}: {node.module}"
        for folder in package
        for path in folder.rglob("*.py")
        if not path.stem.endswith("_private")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] in ("napari", "vispy", "numba")
        if "._" in node.module or node.module.startswith("numba.core") or node.names[0].name.startswith("_")
    ]
    assert imports == []
