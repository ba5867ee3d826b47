"""Says that a task has chosen again for a new region, and offers the way back."""

from functools import partial

from napari_maxtree.recipe.wording import describe_change
from napari_maxtree.widgets.base.geometry import layer_units
from napari_maxtree.widgets.controls.basic import button
from napari_maxtree.widgets.controls.notice import Notice
from napari_maxtree.widgets.scan.context import Context


class ChoiceNotice(Notice):
    def __init__(self, context: Context) -> None:
        settle = context.session.settle_choice
        self.back = button("Use the earlier filter", "Within the new region.", partial(settle, True))
        self.agree = button("Keep this one", "Close this notice.", partial(settle, False))
        super().__init__(self.back, self.agree)
        self._context = context
        self.label.setStyleSheet("font-size: 11px")
        context.session.events.earlier.connect(self._show)

    def _show(self) -> None:
        session, source = self._context.session, self._context.source
        if session.earlier is None:
            return self.say("")
        change = describe_change(
            session.earlier, session.recipe, layer_units(source.layer) if source else None
        )
        self.say(f"The filter was chosen again for this region.\n{change}")
