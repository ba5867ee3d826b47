"""The controls for stereo."""

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QHBoxLayout, QSpinBox, QWidget

from napari_maxtree.widgets.controls.basic import explained_menu, tip, without_margins
from napari_maxtree.widgets.view.rendering import EYE_MILLIMETRES, STEREO_MODES, Stereo
from napari_maxtree.widgets.view.screen import Screen

_MOST_MILLIMETRES = 150


class StereoControls(QWidget):
    chosen = Signal()  # another mode

    def __init__(self, screen: Screen) -> None:
        super().__init__()
        self._screen = screen
        self.mode = explained_menu(
            {None: ("Off", "One picture for both eyes.")} | dict(STEREO_MODES.items()),
            "Draw the 3-D view once for each eye. λ stays live, and figures and movies are in stereo too.",
        )
        self.eyes = QSpinBox()
        self.eyes.setRange(0, _MOST_MILLIMETRES)
        self.eyes.setValue(EYE_MILLIMETRES)
        self.eyes.setSingleStep(5)
        self.eyes.setSuffix(" mm")
        self.eyes.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.eyes.setToolTip(
            tip("The distance between the eyes, 60 cm from the screen. More gives more depth.")
        )
        self.eyes.setEnabled(False)
        self.mode.enabled = screen.available
        layout = without_margins(QHBoxLayout(self))
        layout.addWidget(self.mode.native, 1)
        layout.addWidget(self.eyes)
        self.mode.changed.connect(self._on_mode)
        self.eyes.valueChanged.connect(self._apply)

    def _on_mode(self) -> None:
        self._apply()
        self.chosen.emit()

    def _apply(self) -> None:
        mode = self.mode.value
        self.eyes.setEnabled(mode is not None)
        self._screen.change(stereo=mode and Stereo(mode, self.eyes.value()))
