"""The controls that are always visible: image, task, attribute, λ and rule."""

from dataclasses import replace

from qtpy.QtWidgets import QLabel, QMenu

from napari_maxtree.filter.settings import FilterSettings
from napari_maxtree.recipe.tasks import TASKS
from napari_maxtree.tree.catalog import RULES
from napari_maxtree.widgets.controls.basic import Form, attribute_choices, bind, button, explained_menu, row
from napari_maxtree.widgets.scan.context import Context
from napari_maxtree.widgets.workbench.threshold import ThresholdControl
from napari_maxtree.widgets.workspace.workspaces import Workspaces


class Header(Form):
    def __init__(self, context: Context, workspaces: Workspaces) -> None:
        super().__init__()
        self._context, session = context, context.session
        self._untouched: FilterSettings | None = None  # as they were just after the attribute changed
        self.open = button("Open", "Open a scan, a folder of slices, a workspace or a study.", lambda: None)
        self.menu = QMenu(self)
        self.menu.addAction("Files…", context.opener.ask_open)
        self.menu.addAction("Folder or study…", context.opener.ask_open_folder)
        self.menu.addAction("Workspace…", workspaces.ask_open)
        self.menu.addSeparator()
        self.correct = self.menu.addAction("Correct axes and voxel size…", self._correct)
        self.menu.aboutToShow.connect(lambda: self.correct.setEnabled(context.source is not None))
        self.open.setMenu(self.menu)
        self.task = explained_menu(
            {name: (task.label, task.summary) for name, task in TASKS.items()}
            | {None: ("Custom", "No task chose the present settings.")},
            "What you want to do. A task chooses all the settings from the scan.",
        )
        self.dark = explained_menu(
            {
                False: ("Bright", "Bright on a dark background: what fails is levelled down (a Max-tree)."),
                True: ("Dark", "Dark on a bright background: what fails is filled in (a Min-tree)."),
            },
            "Which structures to filter.",
        )
        self.dark.min_width = self.dark.max_width = 6 * self.fontMetrics().height()
        self.attribute = explained_menu(attribute_choices(), "What λ measures in each structure.")
        self.rule = explained_menu(
            {name: (name.capitalize(), rule.summary) for name, rule in RULES.items()},
            "What happens when a structure fails but a brighter one inside it passes.",
        )
        self.rule.native.setMinimumContentsLength(max(map(len, RULES)) - 2)  # in wide letters, beside an icon
        self.control = control = ThresholdControl(session)
        control.box.max_width = 5 * self.fontMetrics().height()

        self.add(row(context.sources.image, self.open, stretch=0), "Image")
        self.add(row(self.task, self.dark, stretch=0), "Task")
        self.add(self.attribute, "Keep by")
        self.add(control)
        self.add(row(QLabel("≥ λ ="), control.box, control.unit, QLabel(" Rule"), self.rule, stretch=4))

        changed = session.events.settings
        bind(self.task, session.events.task, lambda: session.task, self._choose_task)
        bind(self.dark, changed, lambda: session.settings.tree.dark, session.set_dark)
        bind(self.attribute, changed, lambda: session.criterion.attribute, self._set_attribute)
        bind(self.rule, changed, lambda: session.settings.rule, lambda it: session.edit(rule=it))
        self.task.native.activated.connect(self._on_task_chosen_by_hand)
        self.attribute.native.activated.connect(self._on_attribute_chosen_by_hand)

    def _correct(self) -> None:
        if source := self._context.source:
            self._context.opener.ask_correct(source.layer)

    def _choose_task(self, task: str | None) -> None:
        session = self._context.session
        if task is None:
            session.take(replace(session.recipe, task=None))
        else:
            session.choose_task(task)

    def _on_task_chosen_by_hand(self) -> None:
        """The same task again goes back to its first suggestion."""
        if self.task.value is None:
            self._context.show_page("Criteria")
        elif not self._context.session.pending:
            self._choose_task(self.task.value)

    def _set_attribute(self, attribute: str) -> None:
        self._context.session.edit_criterion(attribute=attribute, upper=None)
        self._untouched = self._context.session.settings

    def _on_attribute_chosen_by_hand(self) -> None:
        """Suggest a λ, but only for the user: a script sets the attribute and λ in either order."""
        if self._context.session.settings is self._untouched:
            self._context.session.suggest_threshold()
