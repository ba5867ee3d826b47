"""Puts the panel together."""

from napari import Viewer
from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QMenu, QScrollArea, QVBoxLayout, QWidget

from napari_maxtree.job.frames import Frame
from napari_maxtree.job.state import Job
from napari_maxtree.job.wording import describe_filter, describe_timing
from napari_maxtree.recipe.tasks import TASKS
from napari_maxtree.widgets.background import Worker
from napari_maxtree.widgets.gl_guard import guard_layer_removal
from napari_maxtree.widgets.opening.opener import Opener
from napari_maxtree.widgets.panel.builder import Builder
from napari_maxtree.widgets.panel.controls import Form, bind, button, explained_menu, row
from napari_maxtree.widgets.panel.filter_page import FilterPage
from napari_maxtree.widgets.panel.large_volume import LargeVolume
from napari_maxtree.widgets.panel.legend import Legend
from napari_maxtree.widgets.panel.map_page import MapPage
from napari_maxtree.widgets.panel.outputs import Outputs
from napari_maxtree.widgets.panel.pages import Pages
from napari_maxtree.widgets.panel.pick_page import PickPage
from napari_maxtree.widgets.panel.picker import Picker
from napari_maxtree.widgets.panel.save_page import SavePage
from napari_maxtree.widgets.panel.subscriptions import Subscriptions
from napari_maxtree.widgets.panel.threshold import ThresholdControl
from napari_maxtree.widgets.panel.tree_page import TreePage
from napari_maxtree.widgets.panel.view_page import ViewPage
from napari_maxtree.widgets.progress import ProgressRow, plain_label

# napari repeats a held arrow key, and no other.
_STEP_KEYS = ((",", "."), ("Down", "Up"))
_WIDTH_IN_LINES = 21


class FilterPanel(QScrollArea):
    """Builds the chosen image's tree once, and filters it live into the layer ``<name> filtered``.

    ``image``, ``attribute``, ``rule``, ``connectivity`` and ``threshold`` are magicgui controls whose
    ``value`` is what `MaxTree` takes. Every other attribute is internal.
    """

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        # napari may hand over a proxy, whose layers are not the ones that its events name.
        viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        guard_layer_removal(viewer)
        self.job = job = Job()
        self._subscriptions = subscriptions = Subscriptions()
        self.destroyed.connect(lambda: subscriptions.close())

        # In this order: the builder must put a stale tree away before anything filters it.
        self.builder = builder = Builder(self, viewer, job, subscriptions)
        self.outputs = outputs = Outputs(builder, viewer, job, subscriptions)
        self.picker = Picker(builder, outputs, viewer, job, subscriptions)
        self.opener = Opener(viewer, self)

        self.control = ThresholdControl(job)
        self.filter_page = FilterPage(job)
        self.tree_page = TreePage(job, builder.mask)
        self.map_page = MapPage(job)
        self.pick_page = PickPage(job, self.picker)
        self.view_page = ViewPage(builder, outputs, viewer, job, subscriptions)
        self.save_page = SavePage(builder, outputs, self.opener, viewer, job)
        self.large_volume = LargeVolume(builder, outputs, viewer, job)
        self.pages = Pages(
            {
                "Filter": (self.filter_page, "The attribute, the rule and further criteria."),
                "Tree": (self.tree_page, "Bright or dark, and what counts as connected."),
                "Map": (self.map_page, "Choose by size and shape at once."),
                "Pick": (self.pick_page, "Click a structure to measure, keep or remove it."),
                "View": (self.view_page, "Projections, colours, and comparing with the original."),
                "Save": (self.save_page, "Volumes, presets and pictures."),
            },
            hint="Drag the slider. Click a structure to measure it. Hold H to see the original.",
        )
        self.task = explained_menu(
            {label: (label, task.summary) for label, task in TASKS.items()}
            | {None: ("Custom", "Your own settings, from the Filter and Tree pages.")},
            "What you want to do. A task chooses a first λ from the data.",
        )
        self.open = button("Open", "Open a scan: files, or a folder of slices.", lambda: None)
        self.open.setMenu(self._open_menu())
        self.retry = button("Build the tree", "Start the build again.", builder.retry)
        self.legend = Legend()
        self.summary, self.message, self.status = plain_label(), plain_label(), plain_label()
        self.message.setStyleSheet("font-weight: bold")

        self.image = builder.image
        self.threshold = self.control.box
        self.attribute, self.rule = self.filter_page.attribute, self.filter_page.rule
        self.connectivity = self.tree_page.connectivity

        self._lay_out()
        self._connect()
        for lower, higher in _STEP_KEYS:
            subscriptions.bind_key(viewer, lower, lambda _: self.control.step(-1))
            subscriptions.bind_key(viewer, higher, lambda _: self.control.step(1))
        builder.start()

    @property
    def busy(self) -> bool:
        """Whether any work is under way."""
        return any(worker.busy for worker in self.findChildren(Worker))

    def sizeHint(self) -> QSize:
        """Wide enough for every page, so that unfolding one changes nothing else."""
        return QSize(_WIDTH_IN_LINES * self.fontMetrics().height(), super().sizeHint().height())

    def event(self, event: QEvent) -> bool:
        # napari closes a panel by taking it out of its dock, and leaves the rest to the garbage collector.
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self._subscriptions.close()
            self.job.set_built(None)
            for worker in self.findChildren(Worker):
                worker.cancel()
        return super().event(event)

    def _open_menu(self) -> QMenu:
        menu = QMenu(self)
        menu.addAction("Files…", self.opener.ask_open)
        menu.addAction("Folder…", self.opener.ask_open_folder)
        return menu

    def _lay_out(self) -> None:
        top = Form()
        top.add(row(self.image, self.open, stretch=0), "Image")
        top.add(self.task, "Task")
        slow = (self.opener, self.builder, self.outputs, self.save_page, self.large_volume)
        self.progress = {each: ProgressRow(each.worker) for each in slow}
        body = QWidget()
        layout = QVBoxLayout(body)
        layout.setContentsMargins(6, 4, 6, 4)
        # What comes and goes is below the controls, so that none of them moves under the pointer.
        for widget in (
            *(top, self.control, self.pages, self.legend, *self.progress.values()),
            *(self.message, self.retry, self.large_volume),
        ):
            layout.addWidget(widget)
        layout.addStretch()
        layout.addWidget(self.summary)
        layout.addWidget(self.status)
        self.setWidget(body)
        self.setWidgetResizable(True)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)

    def _connect(self) -> None:
        job = self.job
        bind(self.task, job.events.task, lambda: job.task, self._choose_task)
        self.task.native.activated.connect(lambda _: self._choose_task(self.task.value))  # the same one again
        for signal in job.events.message, self.builder.worker.changed:
            signal.connect(self._show_message)
        job.events.built.connect(lambda: self._show_frame(None))
        self.outputs.shown.connect(self._show_frame)
        self.picker.lit.connect(lambda measures: self.pages.unfold("Pick") if measures else None)
        self.opener.failed.connect(job.say)
        for worker in self.findChildren(Worker):
            worker.failed.connect(job.say)
        self._show_message()

    def _choose_task(self, label: str | None) -> None:
        if label is None:
            self.job.task = None
            self.pages.unfold("Filter")
        else:
            self.job.choose_task(label)

    def _show_message(self) -> None:
        builder = self.builder
        self.message.setText(self.job.message)
        self.message.setVisible(bool(self.job.message))
        given_up = builder.plan is not None and self.job.built is None and not builder.worker.busy
        self.retry.setVisible(given_up and not builder.too_large)

    def _show_frame(self, frame: Frame | None) -> None:
        self.legend.follow(frame)
        self.summary.setText(describe_filter(self.job) if frame else "")
        self.status.setText(describe_timing(frame) if frame else "")
