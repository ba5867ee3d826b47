"""The page for smoothing, background removal and tubeness."""

import re

from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QLabel, QLineEdit

from napari_maxtree.prepare.preparation import usual_scales
from napari_maxtree.widgets.controls.basic import Form, bind, row, tip
from napari_maxtree.widgets.scan.amount import AmountSlider
from napari_maxtree.widgets.scan.context import Context


class EnhancePage(Form):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, session = context, context.session
        self.smoothing = AmountSlider(
            context,
            "Blur away noise, which breaks thin structures up. This is a Gaussian's sigma; 0 is off.",
            lambda: session.recipe.preparation.smoothing,
            lambda it: session.edit_preparation(smoothing=it),
            voxels=5,
        )
        self.background = AmountSlider(
            context,
            "Take away whatever is wider than this, such as uneven light or tissue (a top-hat). "
            "Choose more than the width of your widest structure; 0 is off.",
            lambda: session.recipe.preparation.background,
            lambda it: session.edit_preparation(background=it),
            voxels=250,
        )
        self.slicewise = CheckBox(
            text="In each slice", tooltip=tip("For thick slices, each of which has a background of its own.")
        )
        self.tubeness = AmountSlider(
            context,
            "Mix in a measure of how much each place looks like a tube, which brings out faint vessels. "
            "At 100 % that measure is filtered in place of the image.",
            lambda: round(100 * session.recipe.preparation.tubeness, 9),
            lambda it: session.edit_preparation(tubeness=it / 100),
        )
        self.scales, self._unit = QLineEdit(), QLabel()
        self.scales.setToolTip(
            tip(
                "The scales at which tubes are sought, with spaces between: each is about a third of a width."
            )
        )
        self.add(self.smoothing, "Smooth")
        self.add(self.background, "Background")
        self.add(self.slicewise, "")
        self.add(self.tubeness, "Tubeness")
        self.add(row(self.scales, self._unit, stretch=0), "Tube scales")

        bind(
            self.slicewise,
            session.events.recipe,
            lambda: session.recipe.preparation.slicewise,
            lambda it: session.edit_preparation(slicewise=it),
        )
        self.scales.editingFinished.connect(self._read_scales)
        self.scales.returnPressed.connect(self.scales.clearFocus)
        context.changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        session, scan = self._context.session, self._context.builder.scan
        preparation = session.recipe.preparation
        self.scales.setText(_spelled(preparation.scales))
        self.scales.setPlaceholderText(_spelled(usual_scales(scan.spacing if scan else (1,))))
        self.scales.setEnabled(preparation.tubeness > 0)
        self._unit.setText((scan and scan.unit) or "px")
        self.slicewise.enabled = preparation.background > 0 and session.ndim == 3

    def _read_scales(self) -> None:
        text = self.scales.text().replace(self.scales.locale().decimalPoint(), ".")
        try:
            scales = tuple(map(float, re.findall(r"[^\s,;]+", text)))
            if not all(0 < each < float("inf") for each in scales):
                raise ValueError
        except ValueError:
            self._context.session.say("Tube scales are lengths above 0, such as 1 2 4.")
        else:
            self._context.session.edit_preparation(scales=scales)
        self._show()


def _spelled(scales: tuple[float, ...]) -> str:
    return "  ".join(repr(each).removesuffix(".0") for each in scales)
