"""A copy of all unsaved work, kept as the user goes and offered when its scan is no longer open."""

import os
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from uuid import uuid4

import psutil
from napari.settings import get_settings
from qtpy.QtCore import QFileSystemWatcher, Signal

from napari_maxtree.base.errors import USER_ERRORS
from napari_maxtree.recipe.workspace import SUFFIX, Workspace, load_workspace, save_workspace
from napari_maxtree.session.work import ScanWork
from napari_maxtree.widgets.base.background import single_shot_timer
from napari_maxtree.widgets.controls.basic import button
from napari_maxtree.widgets.controls.notice import Notice
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.scan_layer import ScanLayer
from napari_maxtree.widgets.workspace.workspaces import Workspaces

_REST_MS = 1500
_RETRY_MS = 2000
_MOST_KEPT = 10

# One thread, so that a copy is never written after it was deleted. Python waits for it at exit.
_disk = ThreadPoolExecutor(1, "napari-maxtree recovery")
_in_use: set[Path] = set()  # by any viewer of this process


def recovery_folder() -> Path | None:
    """The folder of copies, beside napari's settings. None if napari stores no settings."""
    settings = get_settings().config_path
    return Path(settings).parent / "maxtree-recovery" if settings else None


@dataclass
class _Copy:
    path: Path
    state: object = None  # the recipe and the layers that it holds


class Recovery(Notice):
    _failed = Signal(str)
    _written = Signal(Path, object, str)  # a copy, how it was to be written, and why that failed

    def __init__(self, context: Context, workspaces: Workspaces) -> None:
        self.restore = button("Restore", "Open its scan again, with that work.", self._restore)
        self.discard = button("Discard", "Delete that work for good.", self._discard)
        later = button("Later", "It is offered again at the next start.", partial(self.say, ""))
        super().__init__(self.restore, self.discard, later)
        self._context, self._workspaces = context, workspaces
        self._copies: dict[ScanWork, _Copy] = {}
        self._offered: Path | None = None
        self._error = ""
        self._unwritten: dict[Path, Callable[[], Workspace]] = {}  # copies that are not yet on disk
        self._retry = single_shot_timer(self, self._write_again)
        self._watcher = QFileSystemWatcher(self)  # another viewer may restore or discard what is on offer
        self._watcher.fileChanged.connect(self._withdraw_if_gone)
        self._written.connect(self._on_written)
        self._rest = single_shot_timer(self, self.keep_all)
        self._reader = context.worker(self)
        self._failed.connect(self._show_error)
        context.session.events.recipe.connect(self._soon)
        context.session.events.history.connect(self._soon)
        context.sources.listed.connect(self._soon)  # also after each stroke on a layer
        context.sources.dropped.connect(self._on_dropped)
        context.subscriptions.callback(self._release_copies)
        workspaces.opened.connect(self._on_opened)
        self._offer()

    def unsaved(self) -> list[ScanLayer]:
        return list(filter(_is_at_risk, self._context.sources.all.values()))

    def keep_all(self) -> None:
        self._workspaces.own_layers.update()
        for source in self._context.sources.all.values():
            self._keep(source)
        if self._error:  # the window may be closing, and this the last chance
            self._write_again()

    def give_up(self, source: ScanLayer) -> None:
        """Delete the copy of discarded work. A further change makes a new one."""
        if copy := self._copy_of(source.work):
            copy.state = source.work.recipe, source.work.layers
            self._delete(copy.path)

    def _soon(self) -> None:
        if not self._rest.isActive():
            self._rest.start(_REST_MS)

    def _copy_of(self, work: ScanWork) -> _Copy | None:
        if work not in self._copies and (folder := recovery_folder()):
            self._copies[work] = _Copy(folder / f"{os.getpid()}-{uuid4().hex}{SUFFIX}")
            _in_use.add(self._copies[work].path)
        return self._copies.get(work)

    def _keep(self, source: ScanLayer) -> None:
        work = source.work
        if not _is_at_risk(source):
            if copy := self._copies.pop(work, None):
                self._delete(copy.path)
        elif (copy := self._copy_of(work)) and copy.state != (work.recipe, work.layers):
            with suppress(ValueError):  # a recipe that cannot be applied is not stored: the last one stays
                work.recipe.check()
                copy.state = work.recipe, work.layers
                self._write(copy.path, self._workspaces.workspace_factory(source, verified=False))

    def _write(self, path: Path, gather: Callable[[], Workspace]) -> None:
        def write() -> None:
            failure = ""
            try:
                path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                save_workspace(path, gather())
            except USER_ERRORS as error:
                failure = str(error) or type(error).__name__
            with suppress(RuntimeError):  # the window has gone
                self._written.emit(path, gather, failure)

        self._unwritten[path] = gather
        self._on_disk(write)

    def _write_again(self) -> None:
        for path, gather in list(self._unwritten.items()):
            self._write(path, gather)

    def _on_written(self, path: Path, gather: object, failure: str) -> None:
        """A copy that failed is tried again until it is kept, even after its layer has been deleted."""
        if self._unwritten.get(path) is not gather:
            return
        if failure:
            self._retry.start(_RETRY_MS)
            return self._show_error(failure)
        del self._unwritten[path]
        if self._error and not self._unwritten:
            if self._context.session.message == self._error:
                self._context.session.say("")
            self._error = ""
        if path not in _in_use and self._offered != path:
            self._offer()

    def _delete(self, path: Path) -> None:
        self._unwritten.pop(path, None)
        self._on_disk(partial(path.unlink, missing_ok=True))

    def _on_disk(self, action: Callable[[], object]) -> None:
        _disk.submit(action).add_done_callback(self._report)

    def _report(self, done: Future) -> None:
        if error := done.exception():
            with suppress(RuntimeError):  # the window has gone
                self._failed.emit(str(error))

    def _show_error(self, message: str) -> None:
        if not self._error:
            self._error = f"No recovery copy can be kept, so save your work: {message}"
            self._context.session.say(self._error)

    def _on_dropped(self, source: ScanLayer) -> None:
        """napari lets nobody stop a layer's deletion, so the question comes afterwards."""
        self._keep(source)
        if copy := self._copies.pop(source.work, None):
            _in_use.discard(copy.path)
            self._offer()

    def _release_copies(self) -> None:
        _in_use.difference_update(copy.path for copy in self._copies.values())

    def _offer(self) -> None:
        self.say("")
        if folder := recovery_folder():
            newest = _disk.submit(_newest, folder)
            self._reader.submit(lambda *_: newest.result(), self._show)

    def _show(self, newest: tuple[Path, str] | None) -> None:
        self._offered, text = newest or (None, "")
        self.say(text)
        if watched := self._watcher.files():
            self._watcher.removePaths(watched)
        if self._offered:
            self._watcher.addPath(str(self._offered))

    def _withdraw_if_gone(self) -> None:
        if self._offered and not self._offered.exists():
            self._show(None)
            self._offer()

    def _restore(self) -> None:
        if self._offered and not self._offered.exists():  # a network drive tells no watcher
            self._withdraw_if_gone()
            self._context.session.say("That work has been restored or discarded in another window.")
        elif self._offered:
            self._workspaces.open(self._offered)

    def _discard(self) -> None:
        if self._offered:
            self._delete(self._offered)
            self._offer()

    def _on_opened(self, path: Path, source: ScanLayer) -> None:
        """Recovered work is still unsaved, and its copy becomes this process's."""
        if path == self._offered and (copy := self._copy_of(source.work)):
            source.workspace = None
            self._context.session.mark_saved(source.work, None)
            self._on_disk(partial(path.replace, copy.path))
            self._offer()


def _is_at_risk(source: ScanLayer) -> bool:
    return source.work.unsaved and source.layer.source.sample is None


def _newest(folder: Path) -> tuple[Path, str] | None:
    """The newest copy that no running viewer owns, and a message about it. Old copies are deleted."""
    with suppress(OSError):
        orphans = sorted(
            ((each.stat().st_mtime, each) for each in folder.glob(f"*{SUFFIX}") if _is_orphan(each)),
            reverse=True,
        )
        for _, old in orphans[_MOST_KEPT:]:
            old.unlink()
        for when, path in orphans[:_MOST_KEPT]:
            with suppress(*USER_ERRORS):
                name, at = load_workspace(path).scan.name, time.strftime("%d %b, %H:%M", time.localtime(when))
                return path, f"Your work on {name} was not saved ({at})."
    return None


def _is_orphan(path: Path) -> bool:
    try:
        owner = psutil.Process(int(path.name.partition("-")[0]))
        if owner.pid == os.getpid():
            return path not in _in_use
        return owner.create_time() > path.stat().st_mtime + 2  # another process has that number now
    except (psutil.Error, ValueError):
        return True
