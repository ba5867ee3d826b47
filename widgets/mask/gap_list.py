"""The mask's likely gaps, to step through and join or pass over."""

import threading
from functools import partial

import numpy as np
from qtpy.QtWidgets import QComboBox, QHBoxLayout, QWidget

from napari_maxtree.base.edits import Voxel
from napari_maxtree.base.wording import short
from napari_maxtree.mask.corrections import erased_by
from napari_maxtree.repair.gaps import Gap, find_gaps
from napari_maxtree.session.tube_mesh import Polylines
from napari_maxtree.widgets.base.background import Progress
from napari_maxtree.widgets.base.napari_private import canvas_widget
from napari_maxtree.widgets.base.viewer_parts import camera, world_per_unit
from napari_maxtree.widgets.controls.basic import button, tip, without_margins
from napari_maxtree.widgets.mask.tools import MaskTools
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.line_layer import Drawing, LineLayer, Stroke, ViewScale
from napari_maxtree.widgets.scan.snapshot import Snapshot

_COLOUR = (0.2, 1.0, 0.9)
_LINE_PIXELS, _RING_PIXELS = 2.5, 7
_VIEW_LENGTHS, _LEAST_VIEW_STEPS = 5, 90  # how much of the scan is seen round a gap


class GapList(QWidget):
    def __init__(self, context: Context, tools: MaskTools) -> None:
        super().__init__()
        self._context, self._session, self._tools = context, context.session, tools
        self.gaps: list[Gap] = []
        self._found_on: Snapshot | None = None
        self._closed: list[bool] = []
        self.worker, self.preview = context.worker(self), LineLayer(context, "gap")
        self.find = button("Find gaps", "List where vessels probably go on, the likeliest first.", self._find)
        self.choice = QComboBox()
        self.choice.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.choice.view().setMinimumWidth(self.fontMetrics().horizontalAdvance("✓ 000/000: 0.00 mm") + 30)
        self.choice.setToolTip(tip("The gaps, with their lengths. Look at the scan before you accept one."))
        self.accept = button("Accept", "Join this gap, and go to the next.", self._accept)
        self.skip = button("Skip", "Leave this gap, and go to the next.", self._next)
        layout = without_margins(QHBoxLayout(self), 4)
        for widget in self.find, self.choice, self.accept, self.skip:
            layout.addWidget(widget, int(widget is self.choice))
        self.choice.activated.connect(self._go_to)
        tools.changed.connect(self._refresh)
        self._refresh()

    @property
    def gap(self) -> Gap | None:
        return self.gaps[index] if (index := self.choice.currentIndex()) >= 0 else None

    def point_at(self, voxel: Voxel | None) -> None:
        """Ring a voxel in place of the gap, or with None show the gap again."""
        now, gap = self._context.snapshot(), self.gap
        if now is None or not self._tools.is_shown or (voxel is None and gap is None):
            return self.preview.remove()
        points = np.array([voxel] * 2 if gap is None or voxel else gap.way, float)
        radii = np.full(len(points), gap.length + gap.radius if gap and not voxel else 0.0)
        line = Polylines(points, radii, np.zeros(len(points), int), np.array(now.scan.spacing))
        self.preview.show(
            Drawing(now.detached(), partial(_strokes, line, gap.radius if gap and not voxel else 0))
        )

    def _find(self) -> None:
        if (now := self._context.snapshot()) is None:
            return

        def work(progress: Progress, cancel: threading.Event) -> list[Gap]:
            pipeline, recipe = now.pipeline(), now.recipe
            vessels, erased = (
                pipeline.vessels(recipe, cancel=cancel),
                erased_by(recipe.corrections, pipeline.image.shape),
            )
            return find_gaps(vessels, pipeline.inside(recipe), erased, progress, cancel)

        self.worker.submit(work, partial(self._take, now.detached()), "Looking for gaps…")

    def _take(self, now: Snapshot | None, gaps: list[Gap]) -> None:
        self.gaps, self._found_on, self._closed = gaps, now if gaps else None, []
        self.choice.clear()
        self.choice.addItems([""] * len(gaps))
        if now is not None:
            self._session.say("" if gaps else "No likely gap was found.")
        self._refresh()
        self._go_to(0)

    def _accept(self) -> None:
        if (gap := self.gap) and self._found_on:
            self._tools.add(([gap.join], ()), self._found_on.frame)
            self._next()

    def _next(self) -> None:
        later = range(self.choice.currentIndex() + 1, len(self.gaps))
        self._go_to(next((index for index in later if not self._closed[index]), -1))
        if self.gap is None:
            self._session.say("That was the last gap.")

    def _go_to(self, index: int) -> None:
        self.choice.setCurrentIndex(index if self.gaps else -1)
        self.point_at(None)
        self._refresh()
        viewer, layer, canvas = (
            self._context.viewer,
            self._tools.overlay.layer,
            canvas_widget(self._context.viewer),
        )
        if (gap := self.gap) is None or layer is None or self._found_on is None:
            return
        self._context.focus_on(layer, gap.middle.tolist(), slices_too=True)
        camera(viewer).center = tuple(np.take(viewer.dims.point, viewer.dims.displayed).tolist())
        if canvas is not None:
            step = min(self._found_on.scan.spacing)
            side = max(_VIEW_LENGTHS * (gap.length + 2 * gap.radius), _LEAST_VIEW_STEPS * step)
            camera(viewer).zoom = (
                min(canvas.width(), canvas.height()) / side / world_per_unit(viewer, layer)[-1]
            )

    def _refresh(self) -> None:
        found_on, view = self._found_on, self._tools.overlay.view
        if found_on is not None and self._context.why_stale(found_on, "uncorrected"):
            return self._take(None, [])
        if not self._tools.is_shown:
            self.choice.setCurrentIndex(-1)
            self.preview.remove()
        closed = [view is not None and gap.is_closed_in(view.labels) for gap in self.gaps]
        if found_on is not None and closed != self._closed:
            self._closed = closed
            for index, (gap, is_closed) in enumerate(zip(self.gaps, closed, strict=True)):
                words = f"{index + 1}/{len(closed)}: {short(gap.length, 2)} {found_on.scan.unit or 'px'}"
                self.choice.setItemText(index, f"✓ {words}" if is_closed else words)
        self.find.setEnabled(not self._tools.obstacle)
        self.choice.setEnabled(bool(self.gaps))
        self.skip.setEnabled(self.gap is not None)
        self.accept.setEnabled(self.gap is not None and not self._closed[self.choice.currentIndex()])


def _strokes(line: Polylines, radius: float, look: ViewScale) -> list[Stroke]:
    """The way, and a ring round each end."""
    ends = [
        line.ring(place, look.plane, radius + _RING_PIXELS * look.pixel - line.radii[place])
        for place in (0, len(line.points) - 1)
    ]
    return [Stroke(each, _LINE_PIXELS, lambda _: _COLOUR) for each in (line, *ends)]
