"""``python random_gestures.py SEED COUNT FOLDER``: use the panel at random. A crash ends the process."""

import faulthandler
import gc
import random
import sys
import traceback
from functools import partial
from operator import attrgetter
from pathlib import Path

import napari
import numpy as np
from napari._qt import qt_main_window
from panel_tools import at_rest, canvas, close_panel, drag, noise, open_panel, settle, wait_until
from qtpy.QtCore import QCoreApplication, QEvent
from qtpy.QtWidgets import QAbstractButton, QAbstractSlider, QApplication

import napari_maxtree as mt
from napari_maxtree.widgets.workbench.workbench import Workbench

PANELS = ("Max-tree filter", "Segment and measure")
CONTROLS = {
    "Mask": {
        "level.slider": (),
        "level.wall": (20, 50),
        "fitting.fit": (),
        "level.box": (None, 5, 30),
        "level.method": (),
        "level.side": (),
        "keep": (False, True),
    }
    | {"smoothing": (None, 0.7), "largest_hole": (None, 9), "smallest_piece": (None, 3)},
    "Correct": dict.fromkeys(
        ["paint", "erase", "join", "cut", "branch", "piece", "others", "clear", "segment"], ()
    )
    | dict.fromkeys(["gaps.find", "gaps.accept", "gaps.skip"], ())
    | {"limited": (False, True)},
    "Segments": dict.fromkeys(
        ["new", "from_marks", "delete", "piece", "subtree", "branch", "brush", "table"], ()
    ),
    "Compare": {"reference": ()},
    "Objects": {"find": (), "measure_selected": (), "form.split": (False, True), "form.smallest": (None, 2)}
    | {"form.border": (), "form.intensity": (), "form.connectivity": (), "form.vessels": ()},
    "Vessels": {"find": (), "prune.slider": (), "colour_by": (), "clear": (), "path": (), "root": ()},
    "Tools": {"run": (), "measure": (), "form.operation": (), "form.image": ()},
    "Mesh": {"display": (), "subject": (), "smoothing": (None, 0, 3)},
}


def gestures(viewer, rng, folder):
    """Each keeps no panel in a variable, so that a closed one is garbage."""

    def bench():
        return Workbench.existing(viewer)

    def add():
        shape = rng.choice([(14, 16), (5, 14, 16), (2, 5, 14, 16)])
        viewer.add_image(noise(shape, seed=rng.randrange(99)), name="a")

    def save():
        if source := bench().context.source:
            bench().workspaces.save(source, folder / "a.maxtree")

    def correct():
        """Take a tool, and click or draw with it."""
        title = rng.choice(["Correct", "Segments"])
        bench().pages.show_page(title)
        wait_until(lambda: not bench().busy)
        rng.choice(list(bench().pages.widgets[title].tools.buttons.values())).click()
        size = np.array([canvas(viewer).width(), canvas(viewer).height()])
        for count in 1, rng.choice([1, 3]):
            drag(
                canvas(viewer), *(size * (rng.uniform(0.3, 0.7), rng.uniform(0.3, 0.7)) for _ in range(count))
            )

    yield lambda: open_panel(viewer, rng.choice(PANELS))
    yield gc.collect
    if len(viewer.layers) < 6:
        yield from (add, lambda: viewer.add_labels(noise((5, 14, 16)) // 20))
    if viewer.layers:
        yield lambda: viewer.layers.remove(rng.choice(list(viewer.layers)))
        yield lambda: setattr(rng.choice(list(viewer.layers)), "name", f"<b>{rng.random():.1f}")
        yield lambda: viewer.dims.set_current_step(0, rng.randrange(2))
        yield lambda: drag(canvas(viewer), np.divide([canvas(viewer).width(), canvas(viewer).height()], 2))
    if bench():
        yield from (bench().session.undo, bench().session.redo)
    if any(name.startswith(PANELS) for name in viewer.window.dock_widgets):
        panels = [name for name in viewer.window.dock_widgets if name.startswith(PANELS)]
        yield lambda: close_panel(viewer.window.dock_widgets[rng.choice(panels)])
        yield lambda: bench().pages.show_page(rng.choice(list(bench().pages.widgets)))
        yield lambda: setattr(bench().header.control.box, "value", rng.choice([0.2, 0.5, 3, 1e9]))
        yield lambda: setattr(bench().session, "show_removed", rng.random() < 0.5)
        yield lambda: bench().session.edit_preparation(floor=rng.choice([None, 9, 99]))
        for name in "attribute", "rule", "dark", "task":
            yield lambda name=name: choose_any(getattr(bench().header, name), rng)
        yield lambda: choose_any(bench().context.sources.image, rng)
        yield lambda: choose_any(bench().context.sources.links, rng)
        yield from (save, correct, correct)
        yield from (partial(use_page, bench().pages.widgets[title], title, rng) for title in CONTROLS)
        if len(viewer.layers) < 6:
            yield lambda: bench().opener.open([folder / rng.choice(["a.npy", "a.maxtree"])])
        yield lambda: wait_until(lambda: not bench().busy)


def use_page(page, title, rng):
    """Press one of a page's buttons, or give one of its controls another value."""
    name, values = rng.choice(list(CONTROLS[title].items()))
    control = page.cleaning[name] if name in getattr(page, "cleaning", ()) else attrgetter(name)(page)
    if isinstance(control, QAbstractButton):
        control.isHidden() or control.click()
    elif isinstance(control, QAbstractSlider):
        control.setValue(rng.randint(control.minimum(), control.maximum()))
    elif choices := values or control.choices:
        control.value = rng.choice(choices)


def choose_any(menu, rng):
    menu.value = rng.choice(menu.choices)


def main(seed, count, folder):
    faulthandler.enable()
    rng = random.Random(seed)
    sys.excepthook = traceback.print_exception  # or PyQt aborts at the first, with less to say
    qt_main_window.SHOW_QT_WARNING = False
    np.save(folder / "a.npy", noise((5, 14, 16)))
    viewer = napari.Viewer(show=False)
    viewer.window.resize(900, 500)  # few pixels, for a software renderer
    viewer.show()
    for name in PANELS:
        close_panel(open_panel(viewer, name))
        gc.collect()
    Workbench.existing(viewer).dispose()
    gc.freeze()  # so that the many collections to come are quick
    for _ in range(count):
        try:
            rng.choice(list(gestures(viewer, rng, folder)))()
        except Exception:
            traceback.print_exc()
        if rng.random() < 0.5:
            QApplication.processEvents()
            QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)

    panel = open_panel(viewer)
    viewer.add_image(noise((14, 16)), name="last")
    settle(panel)
    panel.threshold.value = 0.25
    shown, now = settle(panel), panel.workbench.context.snapshot()
    np.testing.assert_array_equal(shown, now.stored_recipe().apply(noise((14, 16))).data)
    page = panel.workbench.pages.widgets["Objects"]
    page.find.click()
    settle(panel)
    expected = mt.analyse(noise((14, 16)), now.stored_recipe()).objects["voxels"]
    np.testing.assert_array_equal(page.tab.report.table["voxels"], expected)
    panel.workbench.pages.show_page("Correct")
    settle(panel)
    overlay = panel.workbench.pages.widgets["Correct"].tools.overlay
    for _ in range(5):
        overlay.layer.brush_size = rng.randint(1, 5)
        overlay.layer.paint((rng.randrange(14), rng.randrange(16)), rng.randrange(3))
    painted = overlay.layer.data.copy()
    panel.workbench.workspaces.save(panel.workbench.context.source, folder / "last.maxtree")
    settle(panel)
    panel.workbench.opener.open([folder / "last.maxtree"])
    at_rest(panel)
    np.testing.assert_array_equal(overlay.layer.data, painted)
    np.testing.assert_array_equal(mt.analyse(folder / "last.maxtree").mask.data, painted)
    del now, page, overlay
    del panel
    viewer.close()
    gc.collect()
    print("survived")


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]))
