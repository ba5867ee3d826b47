"""The scan shown dimly behind its result, while a region is chosen on it."""

from napari.layers import Image

from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.scan.outputs import RESULT


class Backdrop:
    """Shows the scan behind the result, which is blank outside the region and gives nothing to aim at."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._before: list[tuple[Image, str, object]] = []

    def show(self) -> None:
        source, result = self._context.source, self._context.outputs.layers().get(RESULT)
        if source is not None and result is not None and not self._before:
            wanted = [(source.layer, "visible", True), (result, "blending", "translucent_no_depth")]
            for layer, name, value in *wanted, (result, "opacity", 0.5):
                self._before.append((layer, name, getattr(layer, name)))
                setattr(layer, name, value)

    def hide(self) -> None:
        while self._before:
            setattr(*self._before.pop())
