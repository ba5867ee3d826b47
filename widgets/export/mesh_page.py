"""The page for surfaces: of the mask, of each object, or of the picked structure."""

import math
import threading

from napari.layers import Labels, Surface
from napari.utils.colormaps import label_colormap
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QLabel

from napari_maxtree.base.wording import counted
from napari_maxtree.mesh.mesh import MESH_SUFFIXES
from napari_maxtree.objects.measuring import MESH_SMOOTHING
from napari_maxtree.widgets.base.background import Progress
from napari_maxtree.widgets.base.geometry import spatial_shape
from napari_maxtree.widgets.controls.basic import Form, NumberBox, bind, button, explained_menu, row
from napari_maxtree.widgets.controls.dialogs import try_ask_file
from napari_maxtree.widgets.controls.progress import small_label
from napari_maxtree.widgets.export.meshes import (
    MASK,
    OBJECTS,
    PICKED,
    mesh_parts,
    save,
    shaded_mesh,
    view_axes,
)
from napari_maxtree.widgets.opening.layers import segment_colormap
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.derived_layer import DerivedLayer
from napari_maxtree.widgets.scan.follower import Computation, Follower
from napari_maxtree.widgets.scan.origins import file_name
from napari_maxtree.widgets.scan.snapshot import Snapshot
from napari_maxtree.widgets.view.facing import face, nearest_plane, shows_patient

_SUBJECTS = {
    MASK: ("The mask", "One surface around all of the mask, or one for each of its segments."),
    OBJECTS: ("Each object", "A surface for each object or label that counts on the Objects page."),
    PICKED: ("The picked structure", "The structure that was last clicked in the view."),
}
# For each subject, the step of the pipeline that it is, and the step whose change hides it.
_STEPS = {
    MASK: ("segment meshes", "uncorrected"),
    OBJECTS: ("object meshes", "uncorrected"),
    PICKED: ("tree", "tree"),
}
_MOST_ROUNDS = 1000
_MOST_VOXELS_IN_3D = 1 << 29
_COLOUR = (1.0, 0.42, 0.34)
_FORMATS = {
    ".stl": ("STL", "For printing and for 3D Slicer. Each label gets a file of its own."),
    ".ply": ("PLY", "Smaller than STL. Each label gets a file of its own."),
    ".obj": ("OBJ", "Text. Labels are parts of one file."),
    ".glb": ("GLB", "For Blender and the web. Labels are parts of one file."),
}


class MeshPage(Form):
    """Shows and saves meshes. Saving uses the current settings; an out-of-date layer is hidden."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._viewer, self._session = context, context.viewer, context.session
        self._picked: object = None  # the latest pick, which letting go of it does not change
        self.follower = Follower(
            self,
            context,
            "segment meshes",
            self._prepare,
            "Making the surface…",
            upstream="uncorrected",
            most_voxels=0,
            extras=self._choices,
        )
        self.saver, self.surface = context.worker(self), DerivedLayer(context)
        self._make_controls()
        self.subject.changed.connect(self._on_choice)
        self._session.events.pick.connect(self._on_choice)
        self.follower.arrived.connect(self._present)
        for signal in (
            self.follower.status_changed,
            self.follower.worker.changed,
            self.saver.changed,
            context.builder.scan_changed,
        ):
            signal.connect(self._refresh)
        self.surface.deleted.connect(self.follower.forget)
        self.surface.taken.connect(self.follower.forget)
        self._refresh()

    def _make_controls(self) -> None:
        session = self._session
        self.subject = explained_menu(_SUBJECTS, "What the surface encloses.")
        self.smoothing = NumberBox(
            None,
            "Rounds of smoothing; 0 for none. It never moves the surface by more than half a voxel.",
            str(MESH_SMOOTHING),
            lambda value: round(min(max(value, 0), _MOST_ROUNDS)) if value == value else value,
        )
        bind(
            self.smoothing,
            session.events.recipe,
            lambda: session.recipe.measuring.mesh_smoothing,
            lambda value: session.edit_measuring(mesh_smoothing=value),
        )
        self.display = button(
            "Show surface", "Add it as a Surface layer, and go to 3-D.", self.follower.start
        )
        self.format = explained_menu(_FORMATS, "The format of the file.")
        self.save = button("Save mesh…", "Save it in the world of the scan's file.", self._save)
        self.note = small_label()
        self.add(self.subject, "Of")
        self.add(row(self.smoothing, QLabel("rounds"), stretch=0), "Smooth")
        self.add(self.display)
        self.add(row(self.save, self.format, stretch=0))
        self.add(self.note)

    def showEvent(self, event: QShowEvent) -> None:
        self._refresh()

    def _on_choice(self) -> None:
        if pick := self._session.pick:
            self._picked = pick.voxel, pick.node
        self.follower.step, self.follower.upstream = _STEPS[self.subject.value]
        self.follower.follow()
        self._refresh()

    def _choices(self) -> dict[str, object]:
        return {
            "another subject is chosen": self.subject.value,
            "another structure is picked": self.subject.value == PICKED and self._picked,
            "the smoothing has changed": self._session.recipe.measuring.rounds,
        }

    def _obstacle(self) -> str:
        if self._context.source is None:
            return "Open a scan first."
        if self._session.ndim != 3:
            return "A mesh needs a 3-D scan, and this is 2-D."
        if self.subject.value == PICKED and self._session.pick is None:
            return "Click a structure in the view to pick it, and come back here."
        return ""

    def _refresh(self) -> None:
        obstacle, follower, shown = self._obstacle(), self.follower, self.follower.result
        for each in self.display, self.save:
            each.setEnabled(not (obstacle or follower.worker.busy or self.saver.busy))
        self.surface.hide(bool(follower.stale) and self._context.source is not None)
        if shown is None:
            note = obstacle or "A closed surface, which lies on its scan in 3D Slicer."
        elif follower.stale:
            note = f"The surface is out of date, and hidden: {follower.stale}. {obstacle or 'Show it again.'}"
        else:
            noun = "segment" if shown.segments else "object"
            objects = f" for {counted(shown.objects, noun)}" if shown.objects else ""
            note = f"On show: {counted(len(shown.mesh.faces), 'triangle')}{objects}. {obstacle}"
        self.note.setText(note)

    def _prepare(self, now: Snapshot) -> Computation | None:
        if self._obstacle():
            return None
        subject, pick, view = self.subject.value, self._session.pick, view_axes(self._viewer, now.layer)
        return lambda progress, cancel: shaded_mesh(
            mesh_parts(now, subject, pick, progress, cancel), now, view
        )

    def _present(self, was_started: bool) -> None:
        viewer, snapshot = self._viewer, self.follower.snapshot
        mesh, objects, labels, light, segments = self.follower.result
        source = snapshot.layer
        colormap = source.colormap if isinstance(source, Labels) else label_colormap(49)  # napari's default
        colormap = segment_colormap(segments) if segments else colormap
        shades = (colormap.map(labels)[:, :3] if objects else _COLOUR) * light[:, None]
        data, placement = (mesh.vertices, mesh.faces), snapshot.placement.options
        self.surface.put(Surface, data, source, "surface", placement, vertex_colors=shades, shading="none")
        if (
            was_started
            and viewer.dims.ndisplay == 2
            and math.prod(spatial_shape(source)) <= _MOST_VOXELS_IN_3D
        ):
            face(viewer, nearest_plane(viewer), shows_patient(viewer), 3)

    def _save(self) -> None:
        now, subject, pick = self._context.snapshot(), self.subject.value, self._session.pick
        if now is None:
            return self._session.say("The filter is still being chosen. Try again in a moment.")
        name = file_name(now, "structure" if subject == PICKED else "mesh")
        suffixes = dict.fromkeys([self.format.value, *MESH_SUFFIXES])
        path = try_ask_file(self._session.say, self, "Save a mesh", name, *suffixes)
        if path is None:
            return

        def work(progress: Progress, cancel: threading.Event) -> str:
            said = save(mesh_parts(now, subject, pick, progress, cancel), path, now.pipeline().volume)
            return (
                f"{said} It is of {frame} only." if (frame := now.placement.series.name(now.frame)) else said
            )

        self.saver.enqueue(work, self._session.say, f"Saving {path.name}…")
