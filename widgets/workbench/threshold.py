"""λ: its spectrum and its slider on one axis, and its exact value."""

from contextlib import suppress

from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from napari_maxtree.filter.settings import FilterSettings
from napari_maxtree.filter.spectra import LogAxis, Spectrum, further_criteria
from napari_maxtree.session.built import BuiltTree
from napari_maxtree.session.state import Session
from napari_maxtree.widgets.base.background import Worker
from napari_maxtree.widgets.controls.basic import (
    HALF_HANDLE,
    JumpSlider,
    NumberBox,
    bind,
    tip,
    without_margins,
)
from napari_maxtree.widgets.plots import SpectrumPlot

TICKS = 1000
_STEP = 20  # ticks for one key press
_PLOT_HEIGHT = 56
_EXPLANATION = "Structures that measure less than λ are removed. The keys , and . step it."


class ThresholdControl(QWidget):
    """The slider is logarithmic, over the range that the attribute has in this image.

    ``box`` and ``unit`` are for the owner to lay out.
    """

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._measured: tuple[object, ...] = ()
        self.axis: LogAxis | None = None
        self.worker = Worker(self)
        self.plot = SpectrumPlot()
        self.plot.setFixedHeight(_PLOT_HEIGHT)
        self.plot.set_margins(HALF_HANDLE, HALF_HANDLE)
        self.slider = JumpSlider(0, TICKS, tip(_EXPLANATION))
        self.slider.setSingleStep(_STEP)
        self.slider.setPageStep(5 * _STEP)
        self.box = NumberBox(session.criterion.threshold, f"The exact value. {_EXPLANATION}")
        self.unit = QLabel()
        self.unit.setTextFormat(Qt.TextFormat.PlainText)

        layout = without_margins(QVBoxLayout(self), 2)
        for widget in self.plot, self.slider:
            layout.addWidget(widget)

        bind(self.box, session.events.settings, lambda: session.criterion.threshold, self._set)
        self.slider.valueChanged.connect(self._on_slid)
        self.plot.threshold_dragged.connect(self._set)
        self.plot.upper_dragged.connect(lambda upper: session.edit_criterion(upper=upper))
        session.events.settings.connect(self._show)
        session.events.built.connect(self._show)
        self._show()

    def step(self, direction: int) -> None:
        self.slider.setValue(self.slider.value() + direction * _STEP)

    def _set(self, threshold: float) -> None:
        self._session.edit_criterion(threshold=threshold)

    def _on_slid(self, tick: int) -> None:
        if self.axis:
            threshold, upper = self.axis.rounded(tick / TICKS), self._session.criterion.upper
            self._set(threshold if upper is None else min(threshold, upper))
            self._show()  # the handle stops at the upper limit

    def _show(self) -> None:
        criterion = self._session.criterion
        further = further_criteria(self._session.settings)
        if (self._session.built, criterion.attribute, further) != self._measured:
            self._measure(criterion.attribute, further)
        self.plot.set_window(criterion.threshold, criterion.upper)
        if self.axis and self.axis.rounded(self.slider.value() / TICKS) != criterion.threshold:
            with QSignalBlocker(self.slider):
                self.slider.setValue(round(TICKS * self.axis.position(criterion.threshold)))

    def _measure(self, attribute: str, further: FilterSettings | None) -> None:
        built, before = self._session.built, self._measured
        self._measured = built, attribute, further
        self.unit.setText(self._session.unit(attribute))
        self.worker.cancel()
        if before[:2] != (built, attribute):
            self._take(None, None)
        if built:
            self.worker.submit(
                lambda *_: _spectrum(built, attribute, further), lambda result: self._take(*result)
            )

    def _take(self, axis: LogAxis | None, spectrum: Spectrum | None) -> None:
        self.axis = axis
        self.slider.setEnabled(axis is not None)
        self.plot.set_spectrum(spectrum)
        self._show()


def _spectrum(
    built: BuiltTree, attribute: str, further: FilterSettings | None
) -> tuple[LogAxis, Spectrum | None]:
    built.measure(attribute)
    with suppress(ValueError):  # an image with infinities has no spectrum
        spectrum = Spectrum.of(built.tree, attribute, further=further)
        return spectrum.axis, spectrum
    return LogAxis.of(built.tree, attribute), None
