"""The choice of frames for an export."""

from qtpy.QtWidgets import QComboBox

from napari_maxtree.base.series import FrameIndex, Series
from napari_maxtree.widgets.controls.basic import menu, renew_choices


class ScopeMenu:
    """A menu of which frames to save, hidden for one frame. ``wanted`` is a key of `Series.scopes`."""

    def __init__(self, wanted: str, tooltip: str) -> None:
        self._wanted, self._scopes = wanted, Series().scopes(())
        self.menu = menu(lambda _: [(words, key) for key, (words, _) in self._scopes.items()], tooltip)
        self.menu.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.menu.changed.connect(self._remember)

    @property
    def frames(self) -> list[FrameIndex]:
        return self._scopes[self.menu.value][1]

    def offer(self, series: Series, shown: FrameIndex) -> None:
        self._scopes = series.scopes(shown)
        renew_choices(self.menu, self._wanted if self._wanted in self._scopes else list(self._scopes)[-1])
        self.menu.native.setVisible(len(self._scopes) > 1)

    def _remember(self, key: str) -> None:
        self._wanted = key
