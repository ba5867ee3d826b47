"""Steps through a study's scans, to accept, exclude or correct each. Its tables follow in the background."""

from functools import partial
from pathlib import Path

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QFrame, QInputDialog, QVBoxLayout

from napari_maxtree.base.errors import USER_ERRORS
from napari_maxtree.study.folder import REPORT
from napari_maxtree.study.opening import has_other_settings
from napari_maxtree.study.plan import Study
from napari_maxtree.study.publishing import Apart, review_order
from napari_maxtree.study.results import MEASURED, Outcome
from napari_maxtree.study.reviewing import Reviewed, judge
from napari_maxtree.study.reviews import ACCEPTED, EXCLUDED
from napari_maxtree.study.running import follow_review
from napari_maxtree.study.sheet import FILE
from napari_maxtree.widgets.base.background import single_shot_timer
from napari_maxtree.widgets.controls.basic import button, row
from napari_maxtree.widgets.controls.progress import plain_label, small_label
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.derived_layer import DerivedLayer
from napari_maxtree.widgets.scan.live_image import LiveImage
from napari_maxtree.widgets.scan.scan_layer import ScanLayer
from napari_maxtree.widgets.workspace.images import stored_recipe
from napari_maxtree.widgets.workspace.workspaces import Workspaces

_ONE_METHOD = "All scans keep the study's settings: only corrections, marks, segments and regions are saved."


class ReviewBar(QFrame):
    """Hidden while no study is open. Corrections are saved whenever a scan is left."""

    def __init__(self, context: Context, workspaces: Workspaces) -> None:
        super().__init__()
        self._context, self._workspaces = context, workspaces
        self.study: Study | None = None
        self.outcomes: list[Outcome] = []  # in the order of the report, as it was at first
        self.place = 0
        self._apart: Apart = {}
        self._asked: int | None = None  # the place that was last read
        self._reviewed: Reviewed | None = None
        self._source: ScanLayer | None = None
        self._reader, self._saver, self._updater = (context.worker(self) for _ in range(3))
        self._soon = single_shot_timer(self, self._catch_up)
        self._make_controls()
        for worker in self._reader, self._saver, context.opener.worker:
            worker.changed.connect(self._catch_up_soon)
        context.opener.study_asked.connect(self.open)
        workspaces.opened.connect(self._on_opened)
        context.session.events.recipe.connect(self._refresh)
        for key, by in ("PageUp", -1), ("PageDown", 1):
            context.subscriptions.bind_key(context.viewer, key, lambda _, by=by: self.step(by))  # type: ignore[misc]
        self.hide()

    @property
    def is_settling(self) -> bool:
        return self._soon.isActive()

    def open(self, root: Path) -> None:
        def read(*_: object) -> tuple[Study, list[Outcome], Apart]:
            return (study := Study.load(root)), *review_order(study)

        self._keep_corrections()
        self._saver.enqueue(read, lambda found: self._begin(*found))

    def step(self, by: int) -> None:
        if self.study is not None:
            self._keep_corrections()
            self.place = min(max(self.place + by, 0), len(self.outcomes) - 1)
            self._catch_up()

    def _make_controls(self) -> None:
        self.setObjectName("review")
        self.setStyleSheet("#review { border-left: 3px solid rgb(74,134,240); border-radius: 0; }")
        self.title, self.details = plain_label(), small_label()
        self.back = button("◀", "The scan before (Page Up).", partial(self.step, -1))
        self.forward = button("▶", "The next scan (Page Down).", partial(self.step, 1))
        self.accept = button("Accept", "Accept it as it is now, and go on.", partial(self._judge, ACCEPTED))
        self.exclude = button("Exclude…", "Leave it out of the tables, with a reason.", self._exclude)
        self.report = button("Report", "Open the report in the browser.", self._open_report)
        self.finish = button("×", "Save the corrections, and end the review.", self._end)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 0, 0, 2)
        layout.setSpacing(2)
        buttons = row(self.back, self.forward, self.accept, self.exclude, self.report, self.finish, stretch=2)
        for widget in self.title, self.details, buttons:
            layout.addWidget(widget)
        self.details.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)

    def _begin(self, study: Study, outcomes: list[Outcome], apart: Apart) -> None:
        if not self._context.sources.active:
            self._context.viewer.window.add_plugin_dock_widget("napari-maxtree", "Max-tree filter")
        self.study, self.outcomes, self._apart, self._asked = study, outcomes, apart, None
        self.place = next((at for at, each in enumerate(outcomes) if each.status == MEASURED), 0)
        self._context.show_page("Correct")
        if not all(each.has_results or each.error for each in outcomes):
            self._update(study)
        self._catch_up()

    def _end(self) -> None:
        self._keep_corrections()
        self._reader.cancel()
        self.study = self._reviewed = self._source = None
        self._refresh()

    def _catch_up_soon(self) -> None:
        if self.study is not None:
            self._soon.start(0)

    def _catch_up(self) -> None:
        """Show the scan at `place`, once the last one has arrived and its corrections are on disk."""
        self._refresh()
        is_waiting = self._reader.busy or self._saver.busy or self._context.opener.worker.busy
        if (study := self.study) is None or is_waiting or self._asked == self.place:
            return
        if self._keep_corrections():
            return
        self._asked, entry = self.place, self.outcomes[self.place].entry
        self._close_scan()
        self._reader.submit(lambda *_: Reviewed.of(study, entry), self._show, f"Reading {entry.file.name}…")

    def _show(self, reviewed: Reviewed) -> None:
        self._reviewed = reviewed
        self._workspaces.open(reviewed.study.folder.corrections(reviewed.entry.name), reviewed.workspace)

    def _on_opened(self, path: Path, source: ScanLayer) -> None:
        reviewed, dims = self._reviewed, self._context.viewer.dims
        if (
            reviewed
            and self._source is None
            and path == reviewed.study.folder.corrections(reviewed.entry.name)
        ):
            self._source, first = source, dims.ndim - source.layer.ndim
            dims.set_point(range(first, first + len(reviewed.frame)), reviewed.frame)
            self._refresh()

    def _close_scan(self) -> None:
        """Remove the scan and all that follows from it. Layers that the user has made stay."""
        source, layers = self._source, self._context.viewer.layers
        self._source = self._reviewed = None
        if source is None or source.layer not in layers:
            return
        self._context.session.mark_saved(source.work, source.work.recipe, source.work.layers)
        derived = [
            each
            for each in layers
            if each.metadata.get("derived_from") == source.layer.name
            and (DerivedLayer.is_regenerated(self._context, each) or each.metadata.get(DerivedLayer.FOLLOWS))
        ]
        results = [each for each in layers if isinstance(each, LiveImage) and each.origin() is source.layer]
        for layer in source.layer, *results, *derived:
            if layer in layers:
                layers.remove(layer)

    def _keep_corrections(self) -> bool:
        """Returns whether there were new ones."""
        source, before = self._source, self._reviewed
        if source is None or before is None or source.region:
            return False
        now = before.taking(stored_recipe(source, recipe := source.work.recipe))
        if now.workspace.recipe == before.workspace.recipe:
            return False
        self._reviewed = now

        def save(*_: object) -> str:
            try:
                now.save_corrections()
            except USER_ERRORS as error:
                return str(error)
            return ""

        def done(error: str) -> None:
            if not error:
                self._context.session.mark_saved(source.work, recipe, source.work.saved_layers)
                return self._update(now.study)
            if self._reviewed is now:  # stay, or the corrections would be lost
                self._reviewed, self.place = before, self._asked or 0
            self._context.session.say(error)

        self._saver.enqueue(save, done)
        return True

    def _exclude(self) -> None:
        outcome = self.outcomes[self.place]
        if outcome.status == EXCLUDED:
            return self._judge(None)
        reason, is_given = QInputDialog.getText(self, "Exclude this scan", "The reason, for the tables:")
        if is_given and reason.strip():
            self._judge(EXCLUDED, reason.strip())
        elif is_given:
            self._context.session.say("An exclusion needs a reason.")

    def _judge(self, verdict: str | None, reason: str = "") -> None:
        if (study := self.study) is not None:
            self._keep_corrections()
            entry = self.outcomes[self.place].entry
            self._saver.enqueue(
                lambda *_: judge(study, entry, verdict, reason), lambda _: self._update(study)
            )
            self.step(1 if verdict else 0)

    def _update(self, study: Study) -> None:
        root, label = study.folder.root, "Updating the study's tables…"
        self._updater.submit(
            lambda _, cancel: follow_review(root, cancel), partial(self._take, root), label, interrupt=False
        )

    def _take(self, root: Path, outcomes: list[Outcome]) -> None:
        if self.study is not None and self.study.folder.root == root:
            latest = {each.entry.name: each for each in outcomes}
            self.outcomes = [latest.get(each.entry.name, each) for each in self.outcomes]
            self._refresh()

    def _open_report(self) -> None:
        if self.study is not None:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(self.study.folder.root / REPORT)))

    def _refresh(self) -> None:
        self.setVisible(self.study is not None)
        if (study := self.study) is None:
            return
        outcome, source = self.outcomes[self.place], self._source
        group = f" ({study.group_of(outcome.entry)})" if study.group_by else ""
        words = ["not reviewed" if outcome.status == MEASURED else outcome.status]
        words += ["corrected"] if outcome.corrected else []
        name = Path(outcome.entry.cells[FILE]).name
        self.title.setText(f"{self.place + 1} of {len(self.outcomes)}: {name}{group}, {', '.join(words)}")
        doubts = [words for _, words in self._apart.get(outcome.entry.name, ())][:1] + outcome.warnings[:1]
        if (
            source
            and self._asked == self.place
            and has_other_settings(source.work.recipe, study.method.recipe)
        ):
            doubts = [_ONE_METHOD]
        self.details.setText(outcome.reason or outcome.error or " ".join(doubts))
        self.details.setVisible(bool(self.details.text()))
        self.back.setEnabled(self.place > 0)
        self.forward.setEnabled(self.place < len(self.outcomes) - 1)
        self.accept.setEnabled(source is not None and self._asked == self.place)
        self.exclude.setText("Include" if outcome.status == EXCLUDED else "Exclude…")
