"""A recipe carried out on one image. Each step's result is kept with the inputs that made it."""

import copy
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np

from napari_maxtree.base.arrays import Cancel, Progress, foreground, reporting, workers_for
from napari_maxtree.base.checks import check_image
from napari_maxtree.base.labelling import label
from napari_maxtree.base.segments import Segment, completed, merged, segments_of, with_segments
from napari_maxtree.base.series import FrameIndex, Series, frame_of
from napari_maxtree.base.thresholds import chosen_threshold
from napari_maxtree.base.volume import Volume, frame_shape, world_order
from napari_maxtree.filter.pins import with_pins
from napari_maxtree.kernels.segment.workers import Workers
from napari_maxtree.mask import automatic
from napari_maxtree.mask.cleaning import cleaned
from napari_maxtree.mask.corrections import corrected
from napari_maxtree.mask.distances import distances_to
from napari_maxtree.mask.mask import Mask, Wall, as_it_is, cut_at
from napari_maxtree.mask.settings import Masking
from napari_maxtree.mask.survival import least_kept_values
from napari_maxtree.mask.warnings import mask_warnings
from napari_maxtree.mesh.mesh import Mesh
from napari_maxtree.mesh.surface import label_surfaces, surface
from napari_maxtree.network.edits import VesselPath
from napari_maxtree.network.network import Geometry, Network, placed_network, pruned_network, with_image
from napari_maxtree.network.routes import Route, rejudged
from napari_maxtree.network.skeleton import Skeleton, thin_mask
from napari_maxtree.objects.counting import Counted, Objects, count
from napari_maxtree.objects.splitting import Splitter, split_by_size
from napari_maxtree.objects.table import measure, placed, with_segment_names
from napari_maxtree.pipeline.settings import Settings
from napari_maxtree.pipeline.steps import inputs_of
from napari_maxtree.prepare.levels import extremes
from napari_maxtree.prepare.region import bounds
from napari_maxtree.repair.vessels import Vessels
from napari_maxtree.separation.painting import paint_without
from napari_maxtree.separation.parting import Parted, Parting
from napari_maxtree.tree.catalog import check_fits
from napari_maxtree.tree.maxtree import MaxTree

Result = TypeVar("Result")


class Pipeline:
    """The latest result of each step for one frame. Any thread may ask, and none may write to a result.

    It works on ``volume.data.transpose(order)``, by default with the axes in the world's order, as the viewer
    shows them. Its settings and arrays are in that order. ``links`` is a dual input, which takes the place of
    the recipe's, and ``channels`` read each of the scan's channels, by its label. Networks and meshes are in
    the file's order, so that they equal those made from a saved mask.
    """

    def __init__(
        self,
        volume: Volume,
        links: np.ndarray | None = None,
        threads: int | None = None,
        order: Sequence[int] | None = None,
        channels: Mapping[str, Callable[[], np.ndarray]] | None = None,
    ) -> None:
        self.volume, self.order = volume, list(world_order(volume) if order is None else order)
        self.image = check_image(volume.data).transpose(self.order)
        self.spacing = tuple(volume.spacing[axis] for axis in self.order)
        self.links, self.threads, self._channels = links, threads, channels or {}
        self._cache: dict[str, tuple[object, Any]] = {}
        self._locks: dict[str, threading.Lock] = {}

    @classmethod
    def of_frame(
        cls,
        volume: Volume,
        frame: FrameIndex,
        links: Volume | None = None,
        threads: int | None = None,
        order: Sequence[int] | None = None,
    ) -> Self:
        """Make the pipeline of one time point and channel. ``links`` may have frames, or serve them all."""
        if not isinstance(volume.data, np.ndarray):
            check_fits(frame_shape(volume), volume.data.dtype)
        axes, series = world_order(volume) if order is None else order, Series.of(volume)
        return cls(
            volume.with_data(frame_of(volume, frame)),
            None
            if links is None
            else frame_of(links, frame if links.axes == volume.axes else ()).transpose(axes),
            threads,
            axes,
            series.readers(frame, lambda each: frame_of(volume, each).transpose(axes)),
        )

    def moved(self, volume: Volume) -> Self:
        """Make a pipeline for the same voxels at another position. The two share their results."""
        moved = copy.copy(self)
        moved.volume = volume
        return moved

    def for_trials(self) -> Self:
        """Make a pipeline that starts with these results, and whose own results do not replace them."""
        trial = copy.copy(self)
        trial._cache, trial._locks = dict(self._cache), {}
        return trial

    def stored(self, image: np.ndarray) -> Volume:
        """Convert one of its arrays to a Volume with the file's axis order and the scan's geometry."""
        return self.volume.with_data(image.transpose(np.argsort(self.order)))

    def inside(self, recipe: Settings, progress: Progress = None, cancel: Cancel = None) -> np.ndarray | None:
        """The region as a bool image, or None if it is the whole image."""
        return self._once(
            "inside", recipe, lambda: recipe.region.inside(self.image, self.spacing, self._workers(cancel))
        )

    def prepared(self, recipe: Settings, progress: Progress = None, cancel: Cancel = None) -> np.ndarray:
        """The image that the tree is built on. Outside the region it has the root's level."""
        if recipe.preparation.changes_nothing and recipe.region.is_everything:
            return self.image
        return self._once("prepared", recipe, lambda: self._prepare(recipe, cancel))

    def tree(self, recipe: Settings, progress: Progress = None, cancel: Cancel = None) -> MaxTree:
        def build() -> MaxTree:
            return recipe.settings.tree.build(
                self.prepared(recipe, cancel=cancel),
                self.spacing,
                mask=self.links,
                inside=self.inside(recipe, cancel=cancel),
                threads=self.threads,
                progress=progress,
                cancel=cancel,
            )

        return self._once("tree", recipe, build)

    def removed(
        self, recipe: Settings, progress: Progress = None, cancel: Cancel = None
    ) -> np.ndarray | None:
        """The voxels that the marks take out of the picture, or None if there are no marks."""
        return self.parted(recipe, progress, cancel).gone if recipe.separation.marks else None

    def parted(self, recipe: Settings, progress: Progress = None, cancel: Cancel = None) -> Parted:
        """`removed`, with the floor, each place's owner and the marks that cannot be used."""

        def part() -> Parted:
            return self.parting(recipe, progress, cancel).part(recipe.separation, recipe.pins)

        return self._once("removed", recipe, part)

    def parting(self, recipe: Settings, progress: Progress = None, cancel: Cancel = None) -> Parting:
        def build() -> Parting:
            image, tree = self.prepared(recipe, cancel=cancel), recipe.settings.tree
            preparation = recipe.preparation
            is_clipped = (preparation.ceiling if tree.dark else preparation.floor) is not None
            changes_levels = preparation.background or preparation.tubeness
            unclipped = self.image if is_clipped and not changes_levels else None
            return Parting(image, tree.dark, tree.connectivity, unclipped, self.threads, progress, cancel)

        return self._once("parting", recipe, build)

    def selection(self, recipe: Settings, tree: MaxTree) -> tuple[np.ndarray, str]:
        """The nodes that pass and the rule to filter with, pins included."""
        return with_pins(tree, recipe.settings.select(tree), recipe.settings.rule, recipe.pins)

    def result(self, recipe: Settings, progress: Progress = None, cancel: Cancel = None) -> np.ndarray:
        """The filtered image, or what the filter and marks remove. It is new each time, and the caller's."""
        tree = self.tree(recipe, progress, cancel)
        selection, rule = self.selection(recipe, tree)
        residue, removed = recipe.settings.residue, self.removed(recipe, cancel=cancel)
        if removed is None:
            return (tree.residue if residue else tree.filter)(selection, rule=rule)
        levels = tree.filtered_levels(selection, rule=rule, residue=residue)
        return paint_without(tree, removed, levels, residue=residue)

    def filtered(self, recipe: Settings, progress: Progress = None, cancel: Cancel = None) -> np.ndarray:
        """`result`, kept for the mask. Where no filter acts it is the scan, and no tree is built."""
        if recipe.changes_nothing and self.links is None:
            return self.image
        return self._once("filtered", recipe, lambda: self.result(recipe, progress, cancel))

    def otsu(self, recipe: Settings, cancel: Cancel = None) -> float:
        """Otsu's level of the filtered image, within the region."""

        def choose() -> float:
            image, inside = self.filtered(recipe, cancel=cancel), self.inside(recipe, cancel=cancel)
            return chosen_threshold(image, recipe.mask_is_dark, inside)

        return self._once("otsu", recipe, choose)

    def scores(self, recipe: Settings, cancel: Cancel = None) -> np.ndarray:
        """The automatic mask's score for each voxel. Marks do not change it, so they move no wall."""

        def score() -> np.ndarray:
            inside, workers = self.inside(recipe, cancel=cancel), self._workers(cancel)
            image = self._scored_image(recipe, cancel)
            return automatic.score_voxels(
                image, inside, self.spacing, recipe.mask_is_dark, recipe.mask, workers
            )

        return self._once("scores", recipe, score)

    def selected(self, recipe: Settings, cancel: Cancel = None) -> np.ndarray:
        """`scores`, of only the structures that the filter and the marks keep."""

        def select() -> np.ndarray:
            scores, kept = self.scores(recipe, cancel), self._kept_voxels(recipe, cancel)
            return automatic.select(scores, kept, self.spacing, recipe.mask, self._workers(cancel))

        return self._once("selected", recipe, select)

    def uncorrected(self, recipe: Settings, progress: Progress = None, cancel: Cancel = None) -> Mask:
        def cut() -> Mask:
            if (masking := recipe.mask).is_automatic and not recipe.scores_result:
                self.scores(recipe, cancel)  # first, so that its arrays and the tree need not both fit
            image, inside = self.filtered(recipe, progress, cancel), self.inside(recipe, cancel=cancel)
            if masking.takes_as_is:
                mask = as_it_is(image, masking.keeps_labels, inside)
            elif masking.is_automatic:
                selected, scores = self.selected(recipe, cancel), self.scores(recipe, cancel)
                mask = automatic.cut(selected, scores, inside, masking, self._workers(cancel))
            else:
                level = self.otsu(recipe, cancel) if masking.level is None else masking.level
                mask = cut_at(image, level, recipe.mask_is_dark, inside)
            return cleaned(mask, masking, self.spacing, inside, self._workers(cancel))

        return self._once("uncorrected", recipe, cut)

    def mask(self, recipe: Settings, progress: Progress = None, cancel: Cancel = None) -> Mask:
        def correct() -> Mask:
            mask = self.uncorrected(recipe, progress, cancel)
            return corrected(mask, recipe.corrections, self.inside(recipe, cancel=cancel))

        return self._once("mask", recipe, correct)

    def segments(self, recipe: Settings, cancel: Cancel = None) -> tuple[Segment, ...]:
        """One for each label that is in the mask or has a name; none if nothing has a name."""

        def complete() -> tuple[Segment, ...]:
            named = merged(segments_of(self.volume) if recipe.mask.keeps_labels else (), recipe.segments)
            return completed(named, self.mask(recipe, cancel=cancel).sizes) if named else ()

        return self._once("segments", recipe, complete)

    def stored_mask(self, recipe: Settings, cancel: Cancel = None) -> Volume:
        """A copy of the mask as a file holds it, with its segments' names."""
        labels = self.mask(recipe, cancel=cancel).as_numbers()
        return with_segments(self.stored(labels), self.segments(recipe, cancel))

    def warnings(self, recipe: Settings, cancel: Cancel = None) -> list[str]:
        def examine() -> list[str]:
            mask, image = self.mask(recipe, cancel=cancel), self.filtered(recipe, cancel=cancel)
            return mask_warnings(
                mask,
                recipe.mask,
                image,
                self.inside(recipe),
                self.spacing,
                recipe.mask_is_dark,
                recipe.task,
                self._workers(cancel),
            )

        return list(self._once("warnings", recipe, examine))

    def necks(self, recipe: Settings, cancel: Cancel = None) -> Splitter:
        """The `Splitter` that cuts the mask's touching objects apart, at any depth."""

        def build() -> Splitter:
            image, connectivity = (
                self._solid(recipe, cancel),
                recipe.for_objects(self.image.ndim).connectivity,
            )
            return Splitter(image, connectivity, self.spacing, threads=self.threads, cancel=cancel)

        return self._once("necks", recipe, build)

    def counted(self, recipe: Settings, progress: Progress = None, cancel: Cancel = None) -> Counted:
        """The labels of the objects that count."""

        def find() -> Counted:
            self.mask(recipe, progress, cancel)
            measuring, keep_ids = recipe.for_objects(self.image.ndim), False
            if measuring.split is not None:
                labels = self.necks(recipe, cancel).split(measuring.split, cancel)
            elif measuring.diameter is not None:
                solid, workers = foreground(self._solid(recipe, cancel)), self._workers(cancel)
                labels = split_by_size(
                    solid, self.image, recipe.is_dark_in_scan, measuring.diameter, self.spacing, workers
                )
            elif keep_ids := recipe.labels_are_objects:
                labels = self._solid(recipe, cancel)
            else:
                solid = self._solid(recipe, cancel)
                labels = label(solid, measuring.connectivity, threads=self.threads, cancel=cancel)
            return count(labels, measuring, self.spacing, self.inside(recipe), keep_ids=keep_ids)

        return self._once("counted", recipe, find)

    def objects(
        self,
        recipe: Settings,
        progress: Progress = None,
        cancel: Cancel = None,
        intensity: np.ndarray | None = None,
    ) -> Objects:
        """The objects with their table. ``intensity`` takes the place of the image that the recipe names."""

        def tabulate() -> Objects:
            values = self._intensity(recipe) if intensity is None else intensity
            counted, units = self.counted(recipe, progress, cancel), self.volume.units
            table = measure(
                counted.labels,
                values,
                self.spacing,
                units,
                others=self.channels(recipe),
                threads=self.threads,
                cancel=cancel,
            )
            mask, segments = self.mask(recipe, cancel=cancel), self.segments(recipe, cancel)
            return Objects(counted, with_segment_names(table, counted.labels, mask, segments))

        objects = self._once("objects", recipe, tabulate) if intensity is None else tabulate()
        return replace(
            objects, table=placed(objects.table, self.spacing, self.volume.affine[:, [*self.order, -1]])
        )

    def channels(self, recipe: Settings) -> dict[str, np.ndarray]:
        """Each channel by its label, to be measured on the mask. None if there is one, or they are masks."""
        return {} if recipe.mask.takes_as_is else {label: read() for label, read in self._channels.items()}

    def distances(self, recipe: Settings, progress: Progress = None, cancel: Cancel = None) -> np.ndarray:
        """Each voxel's distance to the mask; NaN outside the region."""

        def transform() -> np.ndarray:
            found = distances_to(
                self.mask(recipe, progress, cancel).binary, self.spacing, self.threads, cancel
            )
            if (inside := self.inside(recipe)) is not None:
                found[~inside] = np.nan
            return found

        return self._once("distances", recipe, transform)

    def network(self, recipe: Settings, progress: Progress = None, cancel: Cancel = None) -> Network:
        volume, workers = self.volume, self._workers(cancel)
        geometry = Geometry.of(volume)

        def thin() -> Skeleton:
            found = self.mask(recipe, cancel=cancel)
            image = found.binary if found.labels.dtype == bool else found.as_numbers()
            return thin_mask(self.stored(image).data, volume.spacing, workers, reporting(progress, workers))

        def prune() -> Network:
            network = pruned_network(
                self._once("skeleton", recipe, thin), geometry, recipe.measuring.prune, workers
            )
            return with_image(network, None if recipe.mask.takes_as_is else self.stored(self.image).data)

        def root() -> Network:
            network, back = self._once("pruned", recipe, prune), np.argsort(self.order).tolist()
            return (
                network.rooted(*(each.transposed(back).point for each in recipe.roots))
                if recipe.roots
                else network
            )

        return placed_network(self._once("network", recipe, root), geometry)

    def vessels(self, recipe: Settings, progress: Progress = None, cancel: Cancel = None) -> Vessels:
        """The mask with its centrelines, for repairs."""
        network, mask = self.network(recipe, progress, cancel), self.mask(recipe, cancel=cancel)
        return Vessels(mask, self.image, recipe.is_dark_in_scan, network, self.order)

    def paths(self, recipe: Settings, cancel: Cancel = None) -> dict[str, Route | str]:
        """Each of the recipe's paths by its name: measured, or else the reason why it cannot be."""
        network, back = self.network(recipe, cancel=cancel), np.argsort(self.order).tolist()

        def follow(path: VesselPath) -> Route | str:
            self._workers(cancel).stop_if_cancelled()
            try:
                return network.path(path.start, path.stop)
            except ValueError as error:
                return str(error)

        found = self._once(
            "paths",
            recipe,
            lambda: {(each.start, each.stop): follow(each.transposed(back)) for each in recipe.paths},
        )
        return {
            each.name: route
            if isinstance(route := found[each.start, each.stop], str)
            else rejudged(route, network, each.references)
            for each in recipe.paths
        }

    def mesh(self, recipe: Settings, progress: Progress = None, cancel: Cancel = None) -> Mesh:
        """The mask's surface, in voxel indices of the file."""

        def build() -> Mesh:
            mask = self.mask(recipe, cancel=cancel)
            return self._surface(mask.binary, mask.wall, recipe, progress, cancel)

        return self._once("mesh", recipe, build)

    def segment_meshes(
        self, recipe: Settings, progress: Progress = None, cancel: Cancel = None
    ) -> dict[int, Mesh]:
        """`mesh` for each segment that is not empty, by its label. With no segments, `mesh` under 0."""

        def build() -> dict[int, Mesh]:
            mask = self.mask(recipe, cancel=cancel)
            return {
                label: self._surface(mask.labels == label, mask.wall, recipe, progress, cancel)
                for label in mask.sizes
            }

        if not self.segments(recipe, cancel):
            return {0: self.mesh(recipe, progress, cancel)}
        return self._once("segment meshes", recipe, build)

    def object_meshes(
        self, recipe: Settings, progress: Progress = None, cancel: Cancel = None
    ) -> dict[int, Mesh]:
        """`mesh` for each object that counts, by its label."""

        def build() -> dict[int, Mesh]:
            labels = self.stored(self.counted(recipe, cancel=cancel).labels).data
            return dict(label_surfaces(labels, recipe.measuring.rounds, progress=progress, cancel=cancel))

        return self._once("object meshes", recipe, build)

    def has(self, step: str, recipe: Settings) -> bool:
        """Whether this step's result is cached and up to date."""
        return self._cache.get(step, (None,))[0] == inputs_of(recipe, step)

    def _surface(
        self, binary: np.ndarray, wall: Wall | None, recipe: Settings, progress: Progress, cancel: Cancel
    ) -> Mesh:
        stored = Mask(self.stored(binary).data, wall and Wall(self.stored(wall.values).data, wall.level))
        return surface(stored, recipe.measuring.rounds, progress=progress, cancel=cancel)

    def _prepare(self, recipe: Settings, cancel: Cancel) -> np.ndarray:
        """Prepare the image. Only the box around the region is worked on."""
        preparation, dark, workers = recipe.preparation, recipe.settings.tree.dark, self._workers(cancel)
        preparation.check()
        inside = self.inside(recipe, cancel=cancel)
        if inside is None:
            return preparation.finish(
                self._smooth(recipe, (), None, cancel), self.spacing, dark, None, workers
            )
        box = bounds(inside)
        within = None if inside[box].all() else inside[box]  # a box is prepared as if it had been cut out
        whole = np.zeros(self.image.shape, self.image.dtype.newbyteorder("="))
        whole[box] = self._smooth(recipe, box, within, cancel)
        if within is not None:
            box = bounds(inside, preparation.background_radii(self.spacing))
            within = inside[box]
        whole[box] = preparation.finish(whole[box], self.spacing, dark, within, workers)
        np.copyto(whole, extremes(whole[box], within)[dark], where=~inside)
        return whole

    def _smooth(
        self, recipe: Settings, box: tuple[slice, ...], inside: np.ndarray | None, cancel: Cancel
    ) -> np.ndarray:
        image, workers = self.image[box], self._workers(cancel)
        return self._once(
            "smooth", recipe, lambda: recipe.preparation.smooth(image, self.spacing, inside, workers)
        )

    def _scored_image(self, recipe: Settings, cancel: Cancel) -> np.ndarray:
        if not recipe.scores_result:
            return recipe.preparation.clipped(self.image)
        whole = recipe.without_removals()
        return self.filtered(recipe, cancel=cancel) if whole == recipe else self.result(whole, cancel=cancel)

    def _kept_voxels(self, recipe: Settings, cancel: Cancel) -> np.ndarray | None:
        """Where the filter and the marks leave the scored image's structures. None is everywhere."""
        filtered, dark = self.filtered(recipe, cancel=cancel), recipe.mask_is_dark
        if filtered is self.image:
            return None
        if recipe.scores_result:
            least = self._scored_image(recipe, cancel)
        else:
            prepared, inside = self.prepared(recipe, cancel=cancel), self.inside(recipe, cancel=cancel)
            least = self._once(
                "least kept", recipe, lambda: least_kept_values(prepared, inside, self.spacing, dark)
            )
        return None if least is filtered else filtered <= least if dark else filtered >= least

    def _solid(self, recipe: Settings, cancel: Cancel) -> np.ndarray:
        """The mask's labels, with their holes filled if the objects' settings ask for that."""
        holes = Masking(largest_hole=math.inf if recipe.measuring.fill_holes else 0)
        mask, inside = self.mask(recipe, cancel=cancel), self.inside(recipe, cancel=cancel)
        return cleaned(mask, holes, self.spacing, inside, self._workers(cancel)).labels

    def _intensity(self, recipe: Settings) -> np.ndarray:
        layer, channel = recipe.measuring.intensity_layer, recipe.measuring.intensity_channel
        if layer is not None:
            raise ValueError(
                f"intensities are to come from the layer {layer!r}: open it, give it with --intensity, or "
                "choose another"
            )
        if channel is None:
            return self.image
        Series("C", (len(self._channels) or 1,)).frames(C=channel)
        return list(self._channels.values())[channel]() if self._channels else self.image

    def _once(self, step: str, recipe: Settings, compute: Callable[[], Result]) -> Result:
        """Return a step's cached result, or compute it. Steps wait only for earlier ones: no deadlock."""
        with self._locks.setdefault(step, threading.Lock()):
            if not self.has(step, recipe):
                self._cache.pop(step, None)  # first, so that the old and the new need not both fit
                self._cache[step] = inputs_of(recipe, step), compute()
            return self._cache[step][1]

    def _workers(self, cancel: Cancel) -> Workers:
        return workers_for(self.threads, cancel)
