"""The page for an upper limit, the number of peaks and further criteria."""

from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from napari_maxtree.filter.settings import Criterion
from napari_maxtree.session.state import Session
from napari_maxtree.widgets.controls.basic import (
    Form,
    NumberBox,
    attribute_choices,
    bind,
    button,
    explained_menu,
    row,
    tip,
    without_margins,
)
from napari_maxtree.widgets.scan.context import Context

_UPPER = "Structures that measure more than this are removed too. Leave it empty for no limit."


class CriteriaPage(Form):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._session = session = context.session
        self.upper = NumberBox(None, _UPPER, empty="no limit")
        self.peaks = NumberBox(None, "Keep only this many of the most significant peaks.", "all", _count)
        self.peaks_by = explained_menu(attribute_choices(increasing=True), "What makes a peak significant.")
        self.residue = CheckBox(
            text="Show only what is removed",
            tooltip=tip("The residue, or top-hat: the difference between the image and the result."),
        )
        self.more = button("Add a criterion", "A structure must then meet them all.", self._add_criterion)
        self.rows: list[CriterionRow] = []
        extra = QWidget()
        self._extra = without_margins(QVBoxLayout(extra))

        self.add(self.upper, "Upper limit")
        self.add(self.peaks, "Number of peaks")
        self.add(self.peaks_by, "Best by")
        self.add(self.residue)
        self.add(extra)
        self.add(self.more)

        changed = session.events.settings
        bind(
            self.upper, changed, lambda: session.criterion.upper, lambda it: session.edit_criterion(upper=it)
        )
        bind(self.peaks, changed, lambda: session.settings.peaks, lambda it: session.edit(peaks=it))
        bind(self.peaks_by, changed, lambda: session.settings.peaks_by, lambda it: session.edit(peaks_by=it))
        bind(self.residue, changed, lambda: session.settings.residue, lambda it: session.edit(residue=it))
        changed.connect(self._show_rows)
        session.events.built.connect(self._show_rows)

    def _add_criterion(self) -> None:
        self._session.edit(criteria=(*self._session.settings.criteria, Criterion("area", 50)))

    def _show_rows(self) -> None:
        extra = self._session.settings.criteria[1:]
        while len(self.rows) > len(extra):
            spare = self.rows.pop()
            spare.hide()
            spare.deleteLater()
        while len(self.rows) < len(extra):
            self.rows.append(CriterionRow(self._session, len(self.rows) + 1))
            self._extra.addWidget(self.rows[-1])
        for each, criterion in zip(self.rows, extra, strict=True):
            each.display(criterion)


def _count(value: float) -> int:
    if not 1 <= value < 2**63:
        raise ValueError("the number of peaks must be 1 or more")
    return round(value)


class CriterionRow(Form):
    """One of the criteria after the first."""

    def __init__(self, session: Session, index: int) -> None:
        super().__init__()
        self._session, self._index = session, index
        self.attribute = explained_menu(attribute_choices(), "What this criterion measures.")
        self.threshold = NumberBox(0, "Structures that measure less than this are removed.")
        self.upper = NumberBox(None, _UPPER, empty="no limit")
        self.remove = button("Remove", "Drop this criterion.", self._remove)
        self._unit = QLabel()
        self.add(row(self.attribute, self.remove, stretch=0), "and")
        self.add(row(self.threshold, QLabel("to"), self.upper, self._unit), "from")
        for name in ("attribute", "threshold", "upper"):
            getattr(self, name).changed.connect(
                lambda it, name=name: session.edit_criterion(index, **{name: it})
            )

    def display(self, criterion: Criterion) -> None:
        for name, value in vars(criterion).items():
            if getattr(self, name).value != value:
                getattr(self, name).value = value
        self._unit.setText(self._session.unit(criterion.attribute))

    def _remove(self) -> None:
        criteria = self._session.settings.criteria
        self._session.edit(criteria=criteria[: self._index] + criteria[self._index + 1 :])
