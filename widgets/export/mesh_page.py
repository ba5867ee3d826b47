"""The page for surfaces: of the result, of the picked structure, or of each label."""

import math
import threading
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Labels, Layer
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QLabel

from napari_maxtree.base.errors import USER_ERRORS
from napari_maxtree.base.wording import counted
from napari_maxtree.mesh.files import MESH_SUFFIXES
from napari_maxtree.mesh.surface import SMOOTHING, Mesh
from napari_maxtree.widgets.base.background import Progress
from napari_maxtree.widgets.base.geometry import shown_index, shown_shape, spatial_ndim
from napari_maxtree.widgets.controls.basic import (
    Form,
    NumberBox,
    bind,
    button,
    explained_menu,
    name_menu,
    renew_choices,
    row,
)
from napari_maxtree.widgets.controls.dialogs import ask_file_of_kind
from napari_maxtree.widgets.controls.progress import plain_label
from napari_maxtree.widgets.export.meshes import Meshes, Subject, of_labels, of_pick, of_result, view_axes
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.tables.origins import layer_series
from napari_maxtree.widgets.vessels.layers import OwnLayer
from napari_maxtree.widgets.vessels.level import LevelRow, edit_measuring
from napari_maxtree.widgets.vessels.masks import Masking
from napari_maxtree.widgets.view.facing import face, nearest_plane, shows_patient

RESULT, PICKED = "result", "picked"
_MOST_ROUNDS = 1000
_MOST_VOXELS_IN_3D = 1 << 29
_COLOUR = (1.0, 0.42, 0.34)
_FORMATS = {
    ".stl": ("STL", "For printing and for 3D Slicer. Each label gets a file of its own."),
    ".ply": ("PLY", "Smaller than STL. Each label gets a file of its own."),
    ".obj": ("OBJ", "Text. Labels are parts of one file."),
    ".glb": ("GLB", "For Blender and the web. Labels are parts of one file."),
}


class _Made(NamedTuple):
    """What the layer shows. It holds no voxels."""

    choice: object
    meshes: Meshes
    why_stale: Callable[[], str]


class MeshPage(Form):
    """A file is always of the present settings. The layer is hidden while it is of others."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._viewer, self._session = context, context.viewer, context.session
        self._made: _Made | None = None
        self._stale, self._is_hidden = "", False
        self._editions: WeakKeyDictionary[Layer, int] = WeakKeyDictionary()
        self.worker, self.surface = context.worker(self), OwnLayer(context, "surface")
        self._make_controls()
        self.subject.changed.connect(self._refresh)
        self.worker.changed.connect(self._refresh)
        self.surface.deleted.connect(self._forget)
        self.surface.renamed.connect(self._forget)
        context.builder.rescanned.connect(self._refresh)
        context.sources.listed.connect(self._list)
        context.sources.edited.connect(self._on_edited)
        for signal in context.changed, context.sources.moved, self._session.events.dragging:
            signal.connect(self._follow)
        self._session.events.pick.connect(self._on_pick)
        self._refresh()

    def _make_controls(self) -> None:
        session = self._session
        self.subject = name_menu(self._subjects, "What the surface encloses.")
        self.level = LevelRow(session)
        self.smoothing = NumberBox(
            None,
            "Rounds of smoothing; 0 for none. It never moves the surface by more than half a voxel.",
            str(SMOOTHING),
            lambda value: round(min(max(value, 0), _MOST_ROUNDS)) if value == value else value,
        )
        bind(
            self.smoothing,
            session.events.recipe,
            lambda: session.recipe.measuring.mesh_smoothing,
            lambda value: edit_measuring(session, mesh_smoothing=value),
        )
        self.display = button("Show surface", "Add it as a Surface layer, and go to 3-D.", self._show)
        self.format = explained_menu(_FORMATS, "The format of the file.")
        self.save = button("Save mesh…", "Save it in the world of the scan's file.", self._save)
        self.note = plain_label()
        self.note.setStyleSheet("font-size: 11px")
        self.add(self.subject, "Of")
        self.add(self.level, "Level")
        self.add(row(self.smoothing, QLabel("rounds"), stretch=0), "Smooth")
        self.add(self.display)
        self.add(row(self.save, self.format, stretch=0))
        self.add(self.note)

    def showEvent(self, event: QShowEvent) -> None:
        self._refresh()

    def _subjects(self, _: object) -> list[tuple[str, object]]:
        labels = [
            each for each in self._viewer.layers if isinstance(each, Labels) and spatial_ndim(each) == 3
        ]
        each_label = [(f"Each label of {layer.name}", layer) for layer in labels]
        return [("The result", RESULT), ("The picked structure", PICKED), *each_label]

    def _list(self) -> None:
        renew_choices(self.subject, self.subject.value)
        self._follow()
        self._refresh()

    def _on_edited(self, layer: Layer) -> None:
        self._editions[layer] = self._editions.get(layer, 0) + 1
        self._follow()

    def _on_pick(self) -> None:
        self._follow()
        self._refresh()

    @property
    def _rounds(self) -> int:
        rounds = self._session.recipe.measuring.mesh_smoothing
        return SMOOTHING if rounds is None else min(rounds, _MOST_ROUNDS)

    def _obstacle(self) -> str:
        if isinstance(self.subject.value, Labels):
            return ""
        if self._context.source is None:
            return "Open a scan first."
        if self._session.ndim != 3:
            return "A mesh needs a 3-D scan, and this is 2-D."
        is_unpicked = self.subject.value == PICKED and self._session.pick is None
        return "Click a structure in the view to pick it, and come back here." * is_unpicked

    def _refresh(self) -> None:
        obstacle, made = self._obstacle(), self._made
        for each in self.display, self.save:
            each.setEnabled(not obstacle and not self.worker.busy)
        self.level.setEnabled(self.subject.value == RESULT)
        self.level.show_chosen(made.meshes.threshold if made and not self._stale else None)
        if made is None or (obstacle and made.choice != self.subject.value):
            note = obstacle or "A closed surface, which lies on its scan in 3D Slicer."
        elif self._stale:
            note = f"The surface is out of date, and hidden: {self._stale}. {obstacle or 'Show it again.'}"
        else:
            labels = "" if 0 in made.meshes.parts else f" for {counted(len(made.meshes.parts), 'label')}"
            note = f"On show: {counted(made.meshes.triangles, 'triangle')}{labels}. {obstacle}"
        self.note.setText(note)

    def _follow(self, *_: object) -> None:
        if self._made is None or (self._stale and self._session.dragging) or not self._context.sources.active:
            return  # each tick of λ comes by here
        stale, layer = self._made.why_stale(), self.surface.layer
        if stale != self._stale and layer is not None:
            if stale and layer.visible:
                self._is_hidden, layer.visible = True, False
            elif not stale and self._is_hidden:
                self._is_hidden, layer.visible = False, True
            self._stale = stale
            self._refresh()

    def _forget(self) -> None:
        self._made, self._stale, self._is_hidden = None, "", False
        self._refresh()

    def _now(self) -> tuple[Subject, Callable[[], str]] | None:
        """What is asked for, and how to tell later why that is no longer so."""
        choice, rounds, pick, context = self.subject.value, self._rounds, self._session.pick, self._context
        if isinstance(choice, Labels):
            subject, then = of_labels(choice, self._frame_of(choice)), self._state_of(choice)

            def why_changed() -> str:
                return "the labels have changed" * (self._state_of(choice) != then)
        elif (masking := Masking.now(context)) is None:
            self._session.say("The filter is still being chosen. Try again in a moment.")
            return None
        elif choice == PICKED and pick is not None:
            subject, picked = of_pick(masking, pick), (pick.voxel, pick.node)

            def why_changed() -> str:
                now = self._session.pick
                return "another structure is picked" * (now is not None and (now.voxel, now.node) != picked)
        else:
            subject, kept = of_result(masking), masking.detached()

            def why_changed() -> str:
                why = kept.why_stale(Masking.now(context))
                return why.replace("these numbers are", "it is", 1)

        return subject, lambda: why_changed() or "the smoothing has changed" * (self._rounds != rounds)

    def _frame_of(self, layer: Labels) -> tuple[int, ...]:
        return shown_index(layer, self._viewer.dims.point) if layer in self._viewer.layers else ()

    def _state_of(self, layer: Labels) -> tuple[object, ...]:
        return self._editions.get(layer, 0), self._frame_of(layer), of_labels(layer, ()).placing

    def _work(self, subject: Subject) -> Callable[[Progress, threading.Event], Meshes]:
        made, choice, rounds = self._made, self.subject.value, self._rounds
        if made is not None and made.choice == choice != PICKED and not made.why_stale():
            return lambda *_: made.meshes
        return lambda progress, cancel: subject.make(rounds, progress, cancel)

    def _show(self) -> None:
        self._session.say("")
        if (now := self._now()) is None:
            return
        (subject, why_stale), choice, make = now, self.subject.value, self._work(now[0])
        view = view_axes(self._viewer, subject.layer)

        def work(progress: Progress, cancel: threading.Event) -> tuple[_Made, Mesh, np.ndarray]:
            meshes = make(progress, cancel)
            return _Made(choice, meshes, why_stale), *meshes.lit(subject.placing, view)

        self.worker.submit(work, lambda outcome: self._put(subject, *outcome), "Making the surface…")

    def _put(self, subject: Subject, made: _Made, mesh: Mesh, light: np.ndarray) -> None:
        viewer, source, parts = self._viewer, subject.layer, made.meshes.parts
        if source not in viewer.layers:
            return
        colours = [source.get_color(label)[:3] if label else _COLOUR for label in parts]
        shades = np.repeat(colours, [len(each.vertices) for each in parts.values()], axis=0) * light[:, None]
        data = mesh.vertices, mesh.faces
        self.surface.put(source, subject.placing, data, vertex_colors=shades, shading="none")
        self._made, self._stale, self._is_hidden = made, "", False
        if viewer.dims.ndisplay == 2 and math.prod(shown_shape(source)) <= _MOST_VOXELS_IN_3D:
            face(viewer, nearest_plane(viewer), shows_patient(viewer), 3)
        self._follow()
        self._refresh()

    def _save(self) -> None:
        if (now := self._now()) is None:
            return
        subject, work = now[0], self._work(now[0])
        frame = layer_series(subject.layer).name(subject.frame)
        try:
            if (path := self._ask(subject, frame)) is None:
                return
        except USER_ERRORS as error:
            return self._session.say(str(error))
        self.worker.submit(
            lambda progress, cancel: work(progress, cancel).save(path, subject.placing.affine),
            lambda said: self._session.say(said + f" It is of {frame} only." * bool(frame)),
            f"Saving {path.name}…",
        )

    def _ask(self, subject: Subject, frame: str) -> Path | None:
        name = "_".join([subject.layer.name, subject.name, *frame.replace("=", "").split()])
        return ask_file_of_kind(
            self, "Save a mesh", name, *dict.fromkeys([self.format.value, *MESH_SUFFIXES])
        )
