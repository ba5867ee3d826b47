"""The page for the mask that objects, centrelines and meshes are all made from."""

import math
from functools import partial

from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QGridLayout, QLabel, QWidget

from napari_maxtree.tree.catalog import ATTRIBUTES
from napari_maxtree.widgets.base.geometry import layer_units
from napari_maxtree.widgets.controls.basic import Form, NumberBox, bind, row, tip, without_margins
from napari_maxtree.widgets.controls.notice import Notice
from napari_maxtree.widgets.controls.progress import small_label
from napari_maxtree.widgets.mask.fitting import FitRow
from napari_maxtree.widgets.mask.level import LevelControl
from napari_maxtree.widgets.mask.overlay import MaskOverlay
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.follower import Computation, Follower
from napari_maxtree.widgets.scan.snapshot import Snapshot

_CLEANING = {
    "smoothing": ("Smooth", "The sigma of a Gaussian that rounds the mask's wall. It thins fine vessels."),
    "largest_hole": ("Fill holes", "Enclosed holes of at most this size are filled; inf fills all."),
    "smallest_piece": ("Drop specks", "Smaller pieces are dropped."),
}


class MaskPage(Form):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._session = context, context.session
        self.level, self.overlay = LevelControl(context), MaskOverlay.of(context)
        self.follower = self.overlay.follower
        self.add(self.level)
        self.cleaning: dict[str, NumberBox] = {}
        self._units: dict[str, QLabel] = {}
        holder = QWidget()
        self._grid = without_margins(QGridLayout(holder), 2)
        for name, (_, tooltip) in _CLEANING.items():
            self._add_cleaning(name, tooltip)
        self.add(holder)
        self.lumens = CheckBox(
            text="Fill hollow vessels",
            tooltip=tip("For a stain of the wall alone. The wall must be closed all round."),
        )
        session = self._session
        bind(
            self.lumens,
            session.events.recipe,
            lambda: session.recipe.mask.fill_lumens,
            lambda it: session.edit_mask(fill_lumens=it),
        )
        self.add(self.lumens)
        self.keep = CheckBox(
            text="Keep on show",
            tooltip=tip("Leave the mask's layer in the viewer on the other pages too."),
        )
        self.summary, self.warnings = small_label(), Notice()
        self.fitting = FitRow(context)
        self._warner = Follower(self, context, "warnings", self._warning_work)
        self._warner.status_changed.connect(self._show_warnings)
        self.add(row(self.fitting, self.keep, stretch=0))
        self.add(self.summary)
        self.add(self.warnings)

        self.overlay.show_with(self)
        self.keep.changed.connect(self.overlay.keep)
        self.overlay.switched.connect(self._switch)
        self.follower.status_changed.connect(self._update_status)
        self.overlay.output.deleted.connect(partial(setattr, self.keep, "value", False))

    def _add_cleaning(self, name: str, tooltip: str) -> None:
        session, most = self._session, 1e30 if name == "smoothing" else math.inf
        box = self.cleaning[name] = NumberBox(None, tooltip, "off", lambda value: min(max(value, 0.0), most))
        self._units[name] = small_label()
        self._grid.addWidget(self._units[name], 0, len(self._units) - 1)
        self._grid.addWidget(box.native, 1, len(self._units) - 1)
        bind(
            box,
            session.events.recipe,
            lambda: getattr(session.recipe.mask, name) or None,
            lambda value: session.edit_mask(**{name: value or 0.0}),
        )

    def _switch(self) -> None:
        source = self._context.source
        self._warner.follow_any_scan(source is not None and self.overlay.page is self)
        unit = layer_units(source.layer) if source else None
        for name, label in self._units.items():
            size = ATTRIBUTES["volume"].unit(unit, self._session.ndim)
            label.setText(f"{_CLEANING[name][0]}, {unit or 'px' if name == 'smoothing' else size}")

    def _warning_work(self, now: Snapshot) -> Computation | None:
        """Not during a drag, which they would slow down."""
        return (
            None if self._session.dragging else lambda _, cancel: now.pipeline().warnings(now.recipe, cancel)
        )

    def _show_warnings(self) -> None:
        self.warnings.say("" if self._warner.stale else " ".join(self._warner.result or ()))

    def _update_status(self) -> None:
        view = self.overlay.view
        self.level.set_automatic(view and view.mask.level)
        self.summary.setText(view.summary if view else "")
