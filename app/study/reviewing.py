"""Opens a study's scan for review, and keeps what the user did to it."""

from dataclasses import replace
from typing import NamedTuple

from napari_maxtree.base.series import FrameIndex
from napari_maxtree.prepare.region import Region
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.workspace import Workspace, save_workspace
from napari_maxtree.study.measuring import fingerprint
from napari_maxtree.study.opening import OpenScan, with_edits_of
from napari_maxtree.study.plan import Study
from napari_maxtree.study.reviews import Review, save_review
from napari_maxtree.study.sheet import Entry
from napari_maxtree.study.survey import Facts


class Reviewed(NamedTuple):
    """A scan under review. Recipes are in the file's axis order."""

    study: Study
    entry: Entry
    workspace: Workspace
    uncorrected: Recipe
    frame: FrameIndex

    @classmethod
    def of(cls, study: Study, entry: Entry) -> "Reviewed":
        scan, method = OpenScan(entry, study.folder.corrections(entry.name)), study.method.recipe
        return cls(study, entry, scan.for_viewer(method), scan.uncorrected(method), scan.frames[0])

    def taking(self, edited: Recipe) -> "Reviewed":
        """With the edits of a recipe, and none of its settings."""
        return self._replace(
            workspace=replace(self.workspace, recipe=with_edits_of(edited, self.uncorrected))
        )

    def save_corrections(self) -> None:
        path, recipe = self.study.folder.corrections(self.entry.name), self.workspace.recipe
        if recipe == self.uncorrected and not (self.entry.workspace or self.entry.file.suffix == path.suffix):
            return path.unlink(missing_ok=True)
        if recipe.region == self.uncorrected.region:  # it goes on following the sheet
            recipe = replace(recipe, region=Region(recipe.region.anatomy))
        path.parent.mkdir(exist_ok=True)
        save_workspace(path, replace(self.workspace, recipe=recipe), own=path)


def judge(study: Study, entry: Entry, verdict: str | None, reason: str = "") -> None:
    """Give a verdict on the scan as it is now corrected, or with None take one back."""
    now = fingerprint(study.folder, entry, Facts.load(study.folder, entry), study.method)
    save_review(study.folder, entry.name, Review(verdict, reason, now) if verdict else None)
