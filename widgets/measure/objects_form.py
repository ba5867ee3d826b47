"""The controls of the recipe's measuring step. They hold nothing that the recipe does not."""

import math
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

from magicgui.widgets import CheckBox
from napari.layers import Image, Layer
from qtpy.QtWidgets import QLabel

from napari_maxtree.base.series import Series
from napari_maxtree.objects.measuring import BORDERS, Measuring
from napari_maxtree.tree.catalog import ATTRIBUTES, CONNECTIVITIES
from napari_maxtree.widgets.base.geometry import layer_series, layer_spacing, layer_units
from napari_maxtree.widgets.controls.basic import (
    Form,
    JumpSlider,
    NumberBox,
    menu,
    name_menu,
    renew_choices,
    row,
    tip,
)
from napari_maxtree.widgets.scan.context import Context

_TICKS = 10  # of the neck's slider, to a step of the finest axis
_FIRST_REACH = 10  # steps


class ObjectsForm(Form):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._showing = context, False
        self._reach = float(_FIRST_REACH)
        self._named: WeakValueDictionary[str, Layer] = WeakValueDictionary()
        self.smallest = NumberBox(
            None,
            "Smaller objects are left out; 0 keeps all. Leave it empty to drop only specks, of under a "
            "hundredth of the typical object.",
            "auto",
        )
        self.largest = NumberBox(None, "Larger objects are left out.", "any")
        self.diameter = NumberBox(
            None,
            "Part crowds into objects about this wide, by their shape and the dips in brightness.",
            "leave whole",
        )
        self.unit, self.depth_text, self.length_unit = QLabel(), QLabel(), QLabel()
        self.border = menu(self._borders, " ".join(f"{label}: {why}" for label, why in BORDERS.values()))
        self.intensity = menu(self._intensities, "Where each object's mean intensity is read, unfiltered.")
        self.vessels = name_menu(
            self._vessel_images, "Add each object's distance to the vessels in this channel, scan or mask."
        )
        self.connectivity = menu(
            self._connectivities, "Which neighbours join. More of them also join across edges and corners."
        )
        self.fill_holes = CheckBox(
            text="Fill holes",
            tooltip=tip("Add to each object what it encloses, such as a nucleus's dark spots."),
        )
        self.split = CheckBox(text="Split touching", tooltip=tip("Cut objects apart at their necks."))
        self.depth = JumpSlider(
            0, 1, tip("Cut only where the parts' radii exceed the neck's by this. More cuts less.")
        )
        self.depth_text.setMinimumWidth(self.fontMetrics().horizontalAdvance("0.000 mm"))
        self.add(row(self.smallest, QLabel("to"), self.largest, self.unit), "Size")
        self.add(self.border, "Border")
        self.add(self.intensity, "Intensity")
        self.add(self.vessels, "Vessels")
        self.add(row(self.connectivity, self.fill_holes, stretch=0), "Join by")
        self.add(row(self.diameter, self.length_unit, stretch=0), "Crowds")
        self.add(row(self.split, self.depth, self.depth_text, stretch=1))

        for name in "smallest", "largest", "diameter", "border", "connectivity", "fill_holes":
            getattr(self, name).changed.connect(partial(self._set, name))
        self.intensity.changed.connect(self._set_intensity)
        self.split.changed.connect(self._set_split)
        self.depth.valueChanged.connect(self._set_depth)
        context.session.events.recipe.connect(self._on_recipe)
        context.builder.scan_changed.connect(self._show)
        context.sources.listed.connect(self._show)
        self._show()

    def show_smallest(self, chosen: float | None) -> None:
        """Show the automatically chosen minimum size in the empty box."""
        self.smallest.show_automatic(chosen)

    def set_deepest_neck(self, depth: float | None) -> None:
        if depth is not None and not self._context.session.dragging:
            self._reach = max(depth / self._step, 2)
            self._show()

    def intensity_layer(self) -> Layer | None:
        """The layer that the recipe reads intensities from, even if it has been renamed since."""
        if (name := self._measuring.intensity_layer) is None:
            return None
        layers = self._grey_layers()
        layer = next((each for each in layers if each.name == name), self._named.get(name))
        if layer is None or layer not in layers:
            return None
        self._named[name] = layer
        return layer

    def _grey_layers(self) -> list[Layer]:
        return [
            each
            for each in self._context.sources.fitting_layers()
            if isinstance(each, Image) and not each.rgb
        ]

    @property
    def _measuring(self) -> Measuring:
        return self._context.session.recipe.measuring

    @property
    def _step(self) -> float:
        source = self._context.source
        return min(layer_spacing(source.layer)) if source else 1.0

    def _edit(self, **changes: Any) -> None:
        session, measuring = self._context.session, replace(self._measuring, **changes)
        if self._showing:
            return
        try:
            measuring.check()
        except ValueError as error:
            session.say(f"{str(error).capitalize()}.")
            return self._show()
        session.change(measuring=measuring)

    def _set(self, name: str, value: Any) -> None:
        self._edit(**{name: value})

    def _set_intensity(self, choice: int | str | None) -> None:
        self._edit(
            intensity_channel=choice if isinstance(choice, int) else None,
            intensity_layer=choice if isinstance(choice, str) else None,
        )

    def _set_split(self, splits: bool) -> None:
        self._set_depth(_TICKS) if splits else self._edit(split=None)

    def _set_depth(self, ticks: int) -> None:
        self._edit(split=float(f"{ticks / _TICKS * self._step:.3g}"))

    def _borders(self, _: object) -> list[tuple[str, str]]:
        offered = [name for name in BORDERS if name != "sides" or self._context.session.ndim == 3]
        return [(BORDERS[name][0], name) for name in offered]

    def _connectivities(self, _: object) -> list[tuple[str, int | None]]:
        ndim = self._context.session.ndim
        names = ("Faces", "Edges too", "Corners too") if ndim == 3 else ("Sides", "Corners too")
        choices = [
            (f"{name} ({count})", count) for name, count in zip(names, CONNECTIVITIES[ndim], strict=True)
        ]
        return [("Each label is one" if self._shown_values()[1] else "As the filter", None), *choices]

    def _intensities(self, _: object) -> list[tuple[str, int | str | None]]:
        source, measuring = self._context.source, self._measuring
        series = layer_series(source.layer) if source else Series()
        count = series.count("C")
        choices: dict[int | str | None, str] = {
            None: "The channel on show" if count > 1 else "The scan itself"
        }
        choices |= {at: f"Channel {label}" for at, label in enumerate(series.channel_labels()) if count > 1}
        chosen = self.intensity_layer()
        choices |= {each.name: each.name for each in self._grey_layers() if each is not chosen}
        if measuring.intensity_layer is not None:
            name = measuring.intensity_layer
            choices[name] = f"{name} (not open)" if chosen is None else chosen.name
        elif (channel := measuring.intensity_channel) is not None:
            choices.setdefault(
                channel, f"Channel {channel}{' (not in this scan)' if channel >= count else ''}"
            )
        return [(label, value) for value, label in choices.items()]

    def _vessel_images(self, _: object) -> list[tuple[str, int | Layer | None]]:
        sources = self._context.sources
        labels = layer_series(sources.current.layer).channel_labels() if sources.current else []
        channels = [(f"Channel {label}", at) for at, label in enumerate(labels) if len(labels) > 1]
        layers = [each for each in sources.fitting_layers() if not getattr(each, "rgb", False)]
        return [("No distance to any", None), *channels, *((each.name, each) for each in layers)]

    def _shown_values(self) -> tuple[Measuring, bool]:
        return self._measuring, self._context.session.recipe.mask.keeps_labels

    def _on_recipe(self) -> None:
        """Update the controls only if their values have changed: this runs for each move of λ."""
        if self._shown_values() != self._on_show:
            self._show()

    def _show(self, *_: object) -> None:
        session, source, measuring = self._context.session, self._context.source, self._measuring
        unit, ndim = layer_units(source.layer) if source else None, session.ndim
        self._showing, self._on_show = True, self._shown_values()
        try:
            for name in "smallest", "largest", "diameter", "fill_holes":
                if getattr(self, name).value != getattr(measuring, name):
                    getattr(self, name).value = getattr(measuring, name)
            renew_choices(
                self.border, "drop" if measuring.border == "sides" and ndim == 2 else measuring.border
            )
            renew_choices(
                self.connectivity, measuring.connectivity and session.recipe.for_objects(ndim).connectivity
            )
            renew_choices(self.intensity, measuring.intensity_layer or measuring.intensity_channel)
            renew_choices(self.vessels, self.vessels.value)
            self.unit.setText(ATTRIBUTES["volume"].unit(unit, ndim))
            self._show_split(measuring.split, unit or "px")
        finally:
            self._showing = False

    def _show_split(self, depth: float | None, unit: str) -> None:
        self.split.value, self.diameter.enabled = depth is not None, depth is None
        self.length_unit.setText(f"{unit} wide")
        self.depth.setEnabled(depth is not None)
        self.depth_text.setText("" if depth is None else f"{depth:.3g} {unit}")
        ticks = _TICKS if depth is None else round(min(depth / self._step * _TICKS, 1e6))
        self.depth.setRange(0, max(math.ceil(min(self._reach, 1e5) * _TICKS), ticks))
        if not self.depth.isSliderDown():
            self.depth.setValue(ticks)
