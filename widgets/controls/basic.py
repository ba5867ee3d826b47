"""Small controls that the pages share, and `bind`, which connects one to the session."""

import html
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from magicgui.widgets import ComboBox, LineEdit, Widget
from magicgui.widgets.bases import BaseValueWidget, ValuedContainerWidget
from psygnal import SignalInstance
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import (
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLayout,
    QPushButton,
    QSlider,
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
    QWidget,
)

from napari_maxtree.base.wording import short
from napari_maxtree.tree.catalog import ATTRIBUTES

Layout = TypeVar("Layout", bound=QLayout)

HALF_HANDLE = 9  # pixels from a slider's end to the middle of its handle, in napari's style
_WIDEST_LIST = 700


def tip(text: str) -> str:
    """Plain text as a tooltip that wraps."""
    return f"<p style='white-space: pre-wrap'>{html.escape(text)}</p>"


def button(text: str, tooltip: str, action: Callable[[], object]) -> QPushButton:
    control = QPushButton(text)
    control.setToolTip(tip(tooltip))
    control.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # a click leaves the keys with the viewer
    control.clicked.connect(lambda: action())
    return control


def make_toggle(control: QPushButton, colour: str = "#4a86f0") -> QPushButton:
    """Make a button stay down, in a colour, as a tool that is in hand."""
    control.setCheckable(True)
    control.setStyleSheet(f"QPushButton:checked {{ background: {colour}; color: black; }}")
    return control


def menu(choices: Any, tooltip: str) -> ComboBox:
    """A drop-down list that a long name cannot widen. ``choices`` are as magicgui takes them."""
    control = ComboBox(choices=choices, tooltip=tip(tooltip))
    control.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    control.native.setMinimumContentsLength(4)
    control.native.setMaxVisibleItems(20)
    control.native.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # with the focus, it would take H for "Height"
    # magicgui keeps quiet when the choice is None.
    control.native.currentIndexChanged.connect(
        lambda _: control.changed.emit(None) if control.value is None else None
    )
    return control


def name_menu(choices: Any, tooltip: str) -> ComboBox:
    """A `menu` of names, which often differ only at their ends."""
    control = menu(choices, tooltip)
    control.native.installEventFilter(_Eliding(control.native))
    control.native.view().setTextElideMode(Qt.TextElideMode.ElideMiddle)
    return control


class _Eliding(QObject):
    """Shortens a drop-down list's text in the middle, and lets the open list be as wide as its names."""

    def eventFilter(self, box: Any, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.MouseButtonPress, QEvent.Type.KeyPress):
            box.view().setMinimumWidth(min(box.view().sizeHintForColumn(0) + 30, _WIDEST_LIST))
        if event.type() != QEvent.Type.Paint:
            return False
        option, kind = QStyleOptionComboBox(), QStyle.ComplexControl.CC_ComboBox
        box.initStyleOption(option)
        room = box.style().subControlRect(kind, option, QStyle.SubControl.SC_ComboBoxEditField, box).width()
        option.currentText = box.fontMetrics().elidedText(
            option.currentText, Qt.TextElideMode.ElideMiddle, room
        )
        painter = QStylePainter(box)
        painter.drawComplexControl(kind, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)
        painter.end()
        return True


def explained_menu(choices: Mapping[Any, tuple[str, str]], tooltip: str) -> ComboBox:
    """A drop-down list. ``choices`` gives each value's label and tooltip."""
    control = menu([(label, value) for value, (label, _) in choices.items()], tooltip)
    for index, (_, explanation) in enumerate(choices.values()):
        control.native.setItemData(index, tip(explanation), Qt.ItemDataRole.ToolTipRole)

    def explain(value: Any) -> None:
        control.tooltip = tip(f"{tooltip}\n\n{choices[value][1]}")

    control.changed.connect(explain)
    explain(control.value)
    return control


def attribute_choices(increasing: bool | None = None) -> dict[str | None, tuple[str, str]]:
    """For `explained_menu`: every attribute, or those that are or are not increasing."""
    return {
        name: (each.label, each.tooltip)
        for name, each in ATTRIBUTES.items()
        if increasing in (None, each.increasing)
    }


def renew_choices(control: ComboBox, value: Any) -> None:
    """Reload the choices and select ``value`` if it is among them, without a signal."""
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


def without_margins(layout: Layout, spacing: int | None = None) -> Layout:
    layout.setContentsMargins(0, 0, 0, 0)
    if spacing is not None:
        layout.setSpacing(spacing)
    return layout


def row(*widgets: Widget | QWidget, stretch: int | None = None) -> QWidget:
    """Widgets side by side. The one at index ``stretch`` takes the spare width."""
    control = QWidget()
    layout = without_margins(QHBoxLayout(control), 4)
    for index, widget in enumerate(widgets):
        layout.addWidget(native(widget), int(index == stretch))
    return control


class Form(QWidget):
    """Labelled rows."""

    def __init__(self) -> None:
        super().__init__()
        self._form = without_margins(QFormLayout(self), 4)
        self._form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)

    def add(self, widget: Widget | QWidget, label: str | None = None) -> None:
        """Without a label, the widget takes the whole width."""
        if label is None:
            self._form.addRow(native(widget))
        else:
            self._form.addRow(label, native(widget))


class JumpSlider(QSlider):
    """A slider whose handle jumps to a click."""

    def __init__(self, low: int, high: int, tooltip: str) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.setRange(low, high)
        self.setToolTip(tooltip)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        ticks_a_pixel = (self.maximum() - self.minimum()) / max(self.width() - 2 * HALF_HANDLE, 1)
        tick = self.minimum() + (event.pos().x() - HALF_HANDLE) * ticks_a_pixel
        if (
            event.button() == Qt.MouseButton.LeftButton
            and abs(tick - self.value()) > HALF_HANDLE * ticks_a_pixel
        ):
            self.setValue(round(tick))
        super().mousePressEvent(event)


class ShareSlider(JumpSlider):
    """A slider from 0 to 1, which calls ``moved`` with its value."""

    def __init__(self, tooltip: str, moved: Callable[[float], object]) -> None:
        super().__init__(0, 500, tip(tooltip))
        self._is_showing = False
        self.valueChanged.connect(lambda tick: self._is_showing or moved(tick / self.maximum()))

    def show_share(self, share: float) -> None:
        """Without a call of ``moved``."""
        self._is_showing = True
        self.setValue(round(share * self.maximum()))
        self._is_showing = False


class NumberBox(ValuedContainerWidget):
    """A text box for a number, which a spin box would round. With ``empty`` it may hold None."""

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

    def show_automatic(self, value: float | None) -> None:
        """Show the automatically chosen value as the placeholder text."""
        self.text.native.setPlaceholderText("auto" if value is None else f"auto: {short(value, 3)}")

    def _write(self) -> None:
        self.text.value = "" if self._number is None else repr(float(self._number)).removesuffix(".0")
        self.text.native.setCursorPosition(0)

    def _read(self) -> None:
        text = self.text.value.strip().replace(self.text.native.locale().decimalPoint(), ".")
        try:
            self.set_value(float(text) if text else None)
        except ValueError:
            self._write()
