"""Pictures: the view as a figure or a movie, and sweeps of λ."""

from functools import partial

from napari_maxtree.base.wording import counted
from napari_maxtree.export.sweep import SWEEP_SUFFIXES, export_sweep
from napari_maxtree.widgets.controls.basic import Form, button, row
from napari_maxtree.widgets.controls.dialogs import try_ask_file
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.view.facing import sweep_view
from napari_maxtree.widgets.view.pictures import PictureExport


class PicturesPage(Form):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self.worker = context, context.worker(self)
        self.view = PictureExport(context.viewer, self._name)
        context.adopt(self.view.worker)
        self.sheet = button(
            "Contact sheet…",
            "Projections at several λ in one picture, turned as the view is.",
            partial(self._sweep, ".png"),
        )
        self.animation = button("GIF…", "An animation in which λ sweeps.", partial(self._sweep, ".gif"))
        self.add(self.view)
        self.add(row(self.sheet, self.animation), "λ sweep")
        self.view.said.connect(context.session.say)
        context.session.events.built.connect(self._enable)
        self.worker.changed.connect(self._enable)
        self._enable()

    def _enable(self) -> None:
        for each in self.sheet, self.animation:
            each.setEnabled(self._context.session.built is not None and not self.worker.busy)

    def _name(self) -> str:
        return self._context.source.layer.name if self._context.source else "view"

    def _sweep(self, suffix: str) -> None:
        session, now = self._context.session, self._context.snapshot()
        built, settings = session.built, session.settings
        if built is None or now is None:
            return
        facing, unit = sweep_view(self._context.viewer, now.layer), built.unit(session.criterion.attribute)
        suffixes = dict.fromkeys([suffix, *SWEEP_SUFFIXES])
        path = try_ask_file(session.say, self, "Save a λ sweep", f"{self._name()} sweep", *suffixes)
        if path is None:
            return
        marks = len(now.recipe.marks)
        said = f"Saved {path.name}." + (f" It leaves out {counted(marks, 'mark')}." if marks else "")
        self.worker.submit(
            lambda progress, cancel: export_sweep(
                path, built.tree, settings, **facing, unit=unit, progress=progress, cancel=cancel
            ),
            lambda _: session.say(said),
            f"Drawing {path.name}…",
        )
