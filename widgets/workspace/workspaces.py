"""Saving the work on a scan, and opening it again."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from napari.layers import Layer
from napari.utils.notifications import show_warning
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QMessageBox

from napari_maxtree.base.errors import USER_ERRORS
from napari_maxtree.base.wording import counted
from napari_maxtree.recipe.workspace import (
    SUFFIX,
    ScanMissing,
    StoredImage,
    Workspace,
    load_workspace,
    save_workspace,
)
from napari_maxtree.widgets.base.geometry import layer_order
from napari_maxtree.widgets.controls.basic import button
from napari_maxtree.widgets.controls.dialogs import ask_file_of_kind, ask_old_file, ask_question
from napari_maxtree.widgets.controls.notice import Notice
from napari_maxtree.widgets.opening.layers import add_layer, announce
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.outputs import RESULT
from napari_maxtree.widgets.scan.scan_layer import ScanLayer
from napari_maxtree.widgets.workspace.images import Opened, image_factory, read_stored, stored_recipe
from napari_maxtree.widgets.workspace.own_layers import OwnLayers
from napari_maxtree.widgets.workspace.viewpoint import (
    appearance_keys,
    restore_appearance,
    restore_viewpoint,
    viewpoint,
)


class _Loaded(NamedTuple):
    workspace: Workspace
    scan: Opened | None  # None: it is the image that is open already
    links: Opened | None
    layers: list[Opened]


class Workspaces(Notice):
    """Saves and opens workspaces. It shows as a notice when a workspace's scan has moved."""

    opened = Signal(Path, object)  # a workspace, and the ScanLayer that now has its work

    def __init__(self, context: Context) -> None:
        self.locate = button("Find the scan…", "Say where its file is now.", self._locate)
        self.skip = button("Cancel", "Leave the workspace unopened.", self._skip)
        super().__init__(self.locate, self.skip)
        self._context, self._session = context, context.session
        self._missing: dict[Path, tuple[Workspace, str]] = {}  # with why; asked about one at a time
        self._writer, self.own_layers = context.worker(self), OwnLayers(context)
        context.opener.workspace_asked.connect(self.open)

    def ask_open(self) -> None:
        if path := ask_old_file(self, "Open a workspace", SUFFIX):
            self.open(path)

    def ask_save(self) -> None:
        try:
            if (source := self._context.source) and (path := self.ask_path(source)):
                self.save(source, path)
        except USER_ERRORS as error:
            self._session.say(str(error))

    def ask_path(self, source: ScanLayer) -> Path | None:
        """Ask where to save. Raises ValueError for a name that must not be written."""
        if names := self.own_layers.left_out(source):
            text = (
                f"A workspace cannot hold {', '.join(names)}. File > Save Selected Layers can. Save the rest?"
            )
            answers = QMessageBox.StandardButton
            if ask_question(self, "Save work", text, answers.Save | answers.Cancel) != answers.Save:
                return None
        return ask_file_of_kind(self, f"Save the work on {source.layer.name}", source.layer.name, SUFFIX)

    def save(self, source: ScanLayer, path: Path) -> None:
        gather, work, recipe = self.workspace_factory(source, verified=True), source.work, source.work.recipe
        layers = work.layers

        def write(*_: object) -> list[str]:
            save_workspace(path, workspace := gather(), source.workspace)
            held = [] if workspace.scan.volume is None else ["a copy of the scan"]
            return (
                [*held, f"{counted(len(workspace.layers), 'layer')} of yours"] if workspace.layers else held
            )

        def done(held: list[str]) -> None:
            self._session.mark_saved(work, recipe, layers)
            self._session.say(f"Saved {path.name}" + (f", with {' and '.join(held)} in it." if held else "."))

        self._writer.enqueue(write, done, f"Saving {path.name}…")

    def workspace_factory(self, source: ScanLayer, verified: bool) -> Callable[[], Workspace]:
        """A function that makes a Workspace of the present state, to be called on a worker.

        Without ``verified`` it is quick: no file is read again, and of the user's layers it has the labels.
        """
        own = self.own_layers
        own.update()
        context, recipe, view = self._context, source.work.recipe, {}
        if source is context.source and source.layer in context.viewer.layers:
            view = viewpoint(context.viewer, source.layer, context.outputs.layers().get(RESULT))
            view |= appearance_keys(self._session)
            recipe = now.whole if (now := context.snapshot()) else recipe

        def stored(layer: Layer) -> Callable[[], StoredImage]:
            return image_factory(layer, verified, embedded=own.is_painted(layer) and not verified)

        scan, links = stored(source.layer), None if source.links is None else stored(source.links)
        recipe, layers = stored_recipe(source, recipe), own.factory(source, only_labels=not verified)
        return lambda: Workspace(scan(), recipe, links() if links else None, view, layers())

    def open(self, path: Path, workspace: Workspace | None = None) -> None:
        """Open a workspace. Its scan is added as a new layer, so no other work is touched."""
        source = self._context.source
        current = image_factory(source.layer, verified=False) if source else None

        def find(*_: object) -> _Loaded | tuple[Workspace, str]:
            loaded = workspace or load_workspace(path)
            scan, links = loaded.scan, loaded.links
            try:
                is_open = (
                    not scan.paths and not scan.volume and current and current().checksum == scan.checksum
                )
                opened = None if is_open else read_stored(scan, loaded.recipe.mask.takes_as_is)
            except ScanMissing as error:
                return loaded, str(error)
            layers = [read_stored(each.image, each.is_labels) for each in loaded.layers]
            try:
                return _Loaded(loaded, opened, read_stored(links) if links else None, layers)
            except ScanMissing:
                return _Loaded(loaded, opened, None, layers)

        self._missing.pop(path, None)
        self._ask_for_scan()
        self._context.opener.worker.enqueue(find, partial(self._take, path, source), f"Opening {path.name}…")

    def _take(
        self, path: Path, open_source: ScanLayer | None, loaded: _Loaded | tuple[Workspace, str]
    ) -> None:
        if not isinstance(loaded, _Loaded):
            self._missing[path] = loaded
            return self._ask_for_scan()
        context, workspace = self._context, loaded.workspace
        if not context.sources.active:
            context.viewer.window.add_plugin_dock_widget("napari-maxtree", "Max-tree filter")
        if loaded.scan:
            context.opener.opening.emit()
        links = self._add(loaded.links, False, derived_from=workspace.scan.name) if loaded.links else None
        if loaded.scan:
            context.opener.opened.emit([layer := self._add(loaded.scan)])
            context.sources.choose(layer)
        elif open_source and open_source.layer in context.viewer.layers:
            context.sources.choose(open_source.layer)
        else:
            return self.open(path)  # the image that it was meant for has been closed since
        if (source := context.source) is None:
            return
        for stored, opened in zip(workspace.layers, loaded.layers, strict=True):
            self._add(opened, stored.visible, derived_from=source.layer.name)
            context.viewer.layers.selection.active = source.layer
        self.own_layers.update()
        source.work.saved_layers = source.work.layers
        restore_viewpoint(context.viewer, source.layer, workspace.view)
        restore_appearance(self._session, workspace.view, len(source.shape))
        doubts = self._restore(source, loaded)
        if links is not None and links in context.sources.fitting_layers():
            context.sources.links.value = links
        elif workspace.links:
            doubts.append(f"The layer to connect by, {workspace.links.name}, is missing.")
        source.workspace = path.absolute()
        self.opened.emit(path, source)
        self._session.say(" ".join(doubts))
        for doubt in doubts:  # the next workspace to open would clear the panel's line
            show_warning(doubt)

    def _restore(self, source: ScanLayer, loaded: _Loaded) -> list[str]:
        recipe, order = loaded.workspace.recipe, layer_order(source.layer)
        doubts = [
            f"{each.files.path.name} has changed since this work was saved, so the result may differ."
            for each in (loaded.scan, loaded.links)
            if each and each.files and each.changed
        ]
        try:
            recipe.check_fits(tuple(source.shape[order.index(axis)] for axis in range(len(order))))
        except ValueError:
            recipe = recipe.portable()
            doubts.append("What was drawn and marked on it no longer fits, and is left out.")
        self._session.restore(recipe.transposed(order))
        return doubts

    def _add(self, opened: Opened, visible: bool = True, **metadata: str) -> Layer:
        viewer = self._context.viewer
        if opened.files:
            announce(opened.files, viewer)
        added = [
            add_layer(viewer, each, visible=visible, metadata=each[1]["metadata"] | metadata)
            for each in opened.layers
        ]
        return added[opened.chosen]

    def _ask_for_scan(self) -> None:
        self.say(next((f"{why}." for _, why in self._missing.values()), ""))

    def _skip(self) -> None:
        del self._missing[next(iter(self._missing))]
        self._ask_for_scan()

    def _locate(self) -> None:
        path, (workspace, _) = next(iter(self._missing.items()))
        paths = workspace.scan.paths
        if chosen := ask_old_file(self, f"Where is {paths[0].name if paths else workspace.scan.name}?", ""):
            self.open(path, replace(workspace, scan=replace(workspace.scan, paths=_moved(paths, chosen))))


def _moved(paths: tuple[Path, ...], chosen: Path) -> tuple[Path, ...]:
    """For a folder or a stack of slices, the user has shown one file of it."""
    if len(paths) > 1:
        return tuple(chosen.with_name(each.name) for each in paths)
    return (next((each for each in chosen.parents if paths and each.name == paths[0].name), chosen),)
