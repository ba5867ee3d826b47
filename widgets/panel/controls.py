"""Small controls that the pages share, and the way they are tied to the job."""

import html
import math
from collections.abc import Callable, Mapping
from typing import Any

from magicgui.widgets import ComboBox, LineEdit, Widget
from magicgui.widgets.bases import BaseValueWidget, ValuedContainerWidget
from psygnal import SignalInstance
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QFormLayout, QHBoxLayout, QPushButton, QWidget

from napari_maxtree.tree.catalog import ATTRIBUTES


def tip(text: str) -> str:
    """Plain text as a tooltip that wraps."""
    return f"<p style='white-space: pre-wrap'>{html.escape(text)}</p>"


def button(text: str, tooltip: str, action: Callable[[], object]) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tip(tooltip))
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # a click leaves the keys with the viewer
    made.clicked.connect(lambda: action())
    return made


def menu(choices: Any, tooltip: str) -> ComboBox:
    """A drop-down list that a long name cannot widen. ``choices`` are as magicgui takes them."""
    made = ComboBox(choices=choices, tooltip=tip(tooltip))
    made.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    made.native.setMinimumContentsLength(4)
    made.native.setMaxVisibleItems(20)
    made.native.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # with the focus, it would take H for "Height"
    # magicgui keeps quiet when the choice is None.
    made.native.currentIndexChanged.connect(lambda _: made.changed.emit(None) if made.value is None else None)
    return made


def explained_menu(choices: Mapping[Any, tuple[str, str]], tooltip: str) -> ComboBox:
    """A drop-down list from each value's label and explanation, which its tooltips show."""
    made = menu([(label, value) for value, (label, _) in choices.items()], tooltip)
    for index, (_, explanation) in enumerate(choices.values()):
        made.native.setItemData(index, tip(explanation), Qt.ItemDataRole.ToolTipRole)

    def explain(value: Any) -> None:
        made.tooltip = tip(f"{tooltip}\n\n{choices[value][1]}")

    made.changed.connect(explain)
    explain(made.value)
    return made


def attribute_choices(increasing: bool | None = None) -> dict[str | None, tuple[str, str]]:
    """For `explained_menu`: every attribute, or those that are or are not increasing."""
    return {
        name: (each.label, each.tooltip)
        for name, each in ATTRIBUTES.items()
        if increasing in (None, each.increasing)
    }


def renew_choices(control: ComboBox, value: Any) -> None:
    """Read the choices again and select ``value`` if it is among them, telling no one."""
    with control.changed.blocked():
        control.reset_choices()
        if value in control.choices:
            control.value = value


def bind(
    control: BaseValueWidget, signal: SignalInstance, read: Callable[[], Any], write: Callable[[Any], object]
) -> None:
    """Show ``read()`` now and whenever ``signal`` fires, and ``write`` what the user enters."""

    def show() -> None:
        if control.value != read():
            control.value = read()

    def enter(value: Any) -> None:
        if value != read():
            write(value)

    show()
    signal.connect(show)
    control.changed.connect(enter)


def native(widget: Widget | QWidget) -> QWidget:
    return widget.native if isinstance(widget, Widget) else widget


def row(*widgets: Widget | QWidget, stretch: int | None = None) -> QWidget:
    """Widgets side by side. The one at index ``stretch`` takes the spare width."""
    made = QWidget()
    layout = QHBoxLayout(made)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for index, widget in enumerate(widgets):
        layout.addWidget(native(widget), int(index == stretch))
    return made


class Form(QWidget):
    """Labelled rows."""

    def __init__(self) -> None:
        super().__init__()
        self._form = QFormLayout(self)
        self._form.setContentsMargins(0, 0, 0, 0)
        self._form.setSpacing(4)
        self._form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)

    def add(self, widget: Widget | QWidget, label: str | None = None) -> None:
        """Without a label, the widget takes the whole width."""
        if label is None:
            self._form.addRow(native(widget))
        else:
            self._form.addRow(label, native(widget))


class NumberBox(ValuedContainerWidget):
    """A number of any size, kept exactly, which a spin box would round. With ``empty`` it may be None."""

    def __init__(
        self,
        value: float | None,
        tooltip: str,
        empty: str | None = None,
        convert: Callable[[float], float] = float,
    ) -> None:
        self._convert = convert
        self.text = LineEdit()
        self._number, self._optional = value, empty is not None
        super().__init__(widgets=[self.text], labels=False, tooltip=tip(tooltip))
        self.margins = (0, 0, 0, 0)
        self.text.native.setPlaceholderText(empty or "")
        self.text.native.editingFinished.connect(self._read)
        self.text.native.returnPressed.connect(self.text.native.clearFocus)
        self._write()

    def get_value(self) -> float | None:
        return self._number

    def set_value(self, value: float | None) -> None:
        if not (value is None and self._optional):
            value = math.nan if value is None else self._convert(value)
            if math.isnan(value):
                raise ValueError("the threshold must be a number")
        changed, self._number = value != self._number, value
        self._write()
        if changed:
            self.changed.emit(value)

    def _write(self) -> None:
        self.text.value = "" if self._number is None else repr(float(self._number)).removesuffix(".0")
        self.text.native.setCursorPosition(0)

    def _read(self) -> None:
        text = self.text.value.strip().replace(self.text.native.locale().decimalPoint(), ".")
        try:
            self.set_value(float(text) if text else None)
        except ValueError:
            self._write()
