"""What centrelines and meshes of the result are made from, and when that is another."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from napari_maxtree.base.volume import Volume
from napari_maxtree.objects.counting import measuring_of
from napari_maxtree.objects.measuring import Measuring
from napari_maxtree.widgets.base.geometry import layer_order, state_volume
from napari_maxtree.widgets.measure.counts import detached, why_stale
from napari_maxtree.widgets.scan.context import Context, Snapshot


@dataclass(frozen=True, eq=False)
class Placing:
    """Where a frame's voxels lie. ``options`` put a layer there."""

    options: dict[str, Any]
    order: tuple[int, ...]
    affine: np.ndarray = field(init=False)  # the file's

    def __post_init__(self) -> None:
        object.__setattr__(self, "affine", self.stored(np.empty((1,) * len(self.order))).affine)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Placing) and np.array_equal(self.affine, other.affine)

    def stored(self, image: np.ndarray) -> Volume:
        """In the file's axis order and world, so that even ties fall as on the command line."""
        return state_volume(image, self.options)


@dataclass(frozen=True, eq=False)
class Masking:
    """The result and its level at one moment. A worker may read it."""

    snapshot: Snapshot
    placing: Placing

    @classmethod
    def now(cls, context: Context) -> Self | None:
        snapshot, source = context.snapshot(), context.source
        if snapshot is None or source is None:
            return None
        return cls(snapshot, Placing(source.geometry(), layer_order(source.layer)))

    @property
    def level(self) -> Measuring:
        """Only the threshold and its side. To fill holes would close the loops of a 2-D network."""
        measuring = measuring_of(self.snapshot.recipe, len(self.placing.order))
        return Measuring(measuring.threshold, measuring.dark)

    def detached(self) -> Self:
        """Without voxels and tree, to keep."""
        return type(self)(detached(self.snapshot), self.placing)

    def why_stale(self, now: "Masking | None") -> str:
        why = why_stale(self.snapshot, now.snapshot if now else None)
        if why or now is None:
            return why
        if now.placing != self.placing:
            return "the scan has been moved"
        return "the level has changed" * (now.level != self.level)

    def file_name(self, what: str, frame: str) -> str:
        return "_".join([self.snapshot.layer.name, what, *frame.replace("=", "").split()])
