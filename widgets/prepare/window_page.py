"""The page for the grey window."""

import threading

from qtpy.QtWidgets import QLabel

from napari_maxtree.prepare.preparation import CT_WINDOWS
from napari_maxtree.session.histogram import GreyHistogram, is_ct
from napari_maxtree.widgets.base.geometry import layer_modality
from napari_maxtree.widgets.controls.basic import Form, NumberBox, bind, menu, row
from napari_maxtree.widgets.plots.histogram import Histogram
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.follower import PageFollower
from napari_maxtree.widgets.scan.snapshot import Snapshot

_OFF, _OTHER = "off", "other"
_WINDOWS = {_OFF: (None, None)} | CT_WINDOWS


class WindowPage(Form):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._session = session = context.session
        self.histogram = Histogram()
        self.clip_below = NumberBox(
            None, "Darker voxels are raised to this, and so become one background.", "none"
        )
        self.clip_above = NumberBox(
            None, "Brighter voxels are lowered to this, so that bone outshines less.", "none"
        )
        usual = [
            (f"{name.replace('-', ' ').capitalize()}: {low:g} to {high:g} HU", name)
            for name, (low, high) in CT_WINDOWS.items()
        ]
        self.usual = menu(
            [("None", _OFF), *usual, ("Custom", _OTHER)], "The usual windows, in Hounsfield units."
        )
        self._for_ct = row(QLabel("CT window"), self.usual, stretch=1)
        self.add(self.histogram)
        self.add(row(QLabel("Clip below"), self.clip_below, QLabel("above"), self.clip_above))
        self.add(self._for_ct)

        changed = session.events.recipe
        bind(self.clip_below, changed, lambda: self._window[0], lambda it: session.edit_preparation(floor=it))
        bind(
            self.clip_above, changed, lambda: self._window[1], lambda it: session.edit_preparation(ceiling=it)
        )
        bind(self.usual, changed, self._name, self._choose)
        changed.connect(lambda: self.histogram.set_window(*self._window))
        self.histogram.dragged.connect(lambda end, level: session.edit_preparation(**{end: level}))
        PageFollower(self, context, "inside", _survey, self._show)
        self._show(None)

    @property
    def _window(self) -> tuple[float | None, float | None]:
        return self._session.recipe.preparation.floor, self._session.recipe.preparation.ceiling

    def _name(self) -> str:
        return next((name for name, window in _WINDOWS.items() if window == self._window), _OTHER)

    def _choose(self, name: str) -> None:
        if name != _OTHER:
            floor, ceiling = _WINDOWS[name]
            self._session.edit_preparation(floor=floor, ceiling=ceiling)

    def _show(self, survey: tuple[GreyHistogram, bool] | None) -> None:
        histogram, for_ct = survey or (None, False)
        self.histogram.set_histogram(histogram)
        self._for_ct.setVisible(for_ct)


def _survey(now: Snapshot, cancel: threading.Event) -> tuple[GreyHistogram, bool]:
    pipeline = now.pipeline()
    image, inside = pipeline.image, pipeline.inside(now.recipe, cancel=cancel)
    return GreyHistogram.of(image, inside), is_ct(image, layer_modality(now.layer))
