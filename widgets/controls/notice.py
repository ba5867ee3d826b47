"""A few words that ask for a decision, with a button for each answer."""

from qtpy.QtWidgets import QFrame, QPushButton, QVBoxLayout

from napari_maxtree.widgets.controls.basic import row
from napari_maxtree.widgets.controls.progress import plain_label


class Notice(QFrame):
    """A message with buttons, hidden while its text is empty."""

    def __init__(self, *buttons: QPushButton) -> None:
        super().__init__()
        self.setObjectName("notice")
        self.setStyleSheet("#notice { border-left: 3px solid rgb(230,160,40); border-radius: 0; }")
        self.label = plain_label()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 2, 0, 2)
        layout.setSpacing(2)
        layout.addWidget(self.label)
        layout.addWidget(row(*buttons))
        self.hide()

    def say(self, text: str) -> None:
        self.label.setText(text)
        self.setVisible(bool(text))
