"""The page that says what counts as one structure. A change here builds a new tree."""

import threading

import numpy as np
from magicgui.widgets import SpinBox
from napari.layers import Labels

from napari_maxtree.base.ranges import RANGES
from napari_maxtree.filter.settings import LINKS
from napari_maxtree.prepare.levels import sample
from napari_maxtree.tree.catalog import CONNECTIVITIES
from napari_maxtree.widgets.controls.basic import Form, bind, button, explained_menu, menu, renew_choices, tip
from napari_maxtree.widgets.controls.notice import Notice
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.follower import PageFollower
from napari_maxtree.widgets.scan.snapshot import Snapshot

_NEIGHBOURS = {
    4: "sides",
    8: "sides and corners",
    6: "faces",
    18: "faces and edges",
    26: "faces, edges, corners",
}
_A_MASK = (
    "This layer looks like a mask. Here its values are taken as grey levels, "
    "and levels such as 0 and 1 leave the scan black."
)
_LINK_LABELS = {"none": "Leave alone", "bridge": "Group near parts", "cut": "Cut thin necks"}


class TreePage(Form):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._session, self._mask = session, mask = context.session, context.sources.links
        self.connectivity = menu(
            lambda _: [(f"{count}: {_NEIGHBOURS[count]}", count) for count in CONNECTIVITIES[session.ndim]],
            "Where voxels must touch to be connected. More neighbours hold thin, slanting vessels together.",
        )
        self.links = explained_menu(
            {name: (_LINK_LABELS[name], summary) for name, summary in LINKS.items()},
            "Change what is connected, without changing any grey value.",
        )
        self.radius = SpinBox(
            min=1,
            max=int(RANGES["radius"].high),
            tooltip=tip("In voxels. Gaps or links up to twice this wide are bridged or cut."),
        )
        self.radius.native.setKeyboardTracking(False)
        self.add(self.connectivity, "Touching by")
        self.add(self.links, "Gaps and necks")
        self.add(self.radius, "Radius")
        self.add(mask, "Connect by")
        self.as_region = button("Use it as the region", "Filter only inside it.", self._use_as_region)
        self.notice = Notice(self.as_region)
        self.add(self.notice)
        self._context = context
        PageFollower(
            self, context, "scan", _is_a_mask, lambda is_mask: self.notice.say(_A_MASK if is_mask else "")
        )

        changed = session.events.settings
        for name in ("links", "radius"):
            self._bind(name)
        bind(self.connectivity, changed, self._connectivity, lambda it: session.edit_tree(connectivity=it))
        session.events.ndim.connect(lambda: renew_choices(self.connectivity, self._connectivity()))
        for signal in changed, session.events.built, mask.changed:
            signal.connect(self._enable)
        self._enable()

    def _bind(self, name: str) -> None:
        session = self._session
        bind(
            getattr(self, name),
            session.events.settings,
            lambda: getattr(session.settings.tree, name),
            lambda it: session.edit_tree(**{name: it}),
        )

    def _use_as_region(self) -> None:
        layer, self._mask.value = self._mask.value, None
        if layer is not None:
            self._context.region_asked.emit(layer)
            self._context.show_page("Region")

    def _connectivity(self) -> int:
        return self._session.settings.tree.connectivity or CONNECTIVITIES[self._session.ndim][0]

    def _enable(self) -> None:
        self.links.enabled = self._mask.value is None
        self.radius.enabled = self.links.enabled and self._session.settings.tree.links != "none"


def _is_a_mask(now: Snapshot, _: threading.Event) -> bool:
    if now.scan.links is None:
        return False
    return isinstance(now.scan.links.layer, Labels) or len(np.unique(sample(now.scan.links.read()))) <= 2
