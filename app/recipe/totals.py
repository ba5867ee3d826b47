"""The totals of a recipe's mask: a value of each for the whole region, or for each label of an atlas."""

import math
from typing import NamedTuple

import numpy as np

from napari_maxtree.base.arrays import Cancel
from napari_maxtree.base.atlas import Atlas
from napari_maxtree.base.volume import Volume
from napari_maxtree.files.world import METRES
from napari_maxtree.mask.distances import tissue_by_region, tissue_totals
from napari_maxtree.mask.intensities import intensity_columns
from napari_maxtree.network import totals as of_networks
from napari_maxtree.network.network import Network
from napari_maxtree.objects import totals as of_objects
from napari_maxtree.objects.counting import Objects
from napari_maxtree.pipeline.pipeline import Pipeline
from napari_maxtree.recipe.recipe import Recipe

Totals = dict[str, np.ndarray]


class Beside(NamedTuple):
    """What is measured beside the mask itself. Arrays are in the pipeline's axis order."""

    atlas: Atlas | None = None
    vessel_distances: np.ndarray | None = None  # of each voxel, for the objects
    tissue_distances: bool = False  # to the mask


def network_totals(
    pipeline: Pipeline,
    recipe: Recipe,
    beside: Beside,
    region: np.ndarray | None = None,
    cancel: Cancel = None,
) -> Totals:
    """``region`` takes the place of the recipe's."""
    network, atlas = pipeline.network(recipe, cancel=cancel), beside.atlas
    inside = pipeline.inside(recipe) if region is None else region
    if atlas is not None:
        numbers, sizes = pipeline.stored(atlas.numbers).data, atlas.count().tolist()
    elif inside is not None:
        numbers, sizes = pipeline.stored(inside.view(np.uint8)).data, [np.count_nonzero(inside)]
    else:
        numbers, sizes = None, [pipeline.image.size]
    sums = of_networks.totals_by_region(network, numbers, sizes, recipe.measuring.diameter_classes)
    sums = completed_for_network(sums, network)
    if beside.tissue_distances:
        sums |= tissue_totals(tissue(pipeline, recipe, atlas, region, cancel))
    binary = pipeline.mask(recipe).binary
    return sums | _intensities(pipeline, recipe, binary if region is None else binary & region, atlas)


def tissue(
    pipeline: Pipeline, recipe: Recipe, atlas: Atlas | None, region: np.ndarray | None, cancel: Cancel = None
) -> list[np.ndarray]:
    """For each region, its tissue's distances to the mask."""
    distances = pipeline.distances(recipe, cancel=cancel)
    return tissue_by_region(distances if region is None else np.where(region, distances, 0), atlas)


def object_totals(pipeline: Pipeline, recipe: Recipe, beside: Beside, objects: Objects) -> Totals:
    if (atlas := beside.atlas) is None:
        sums = {name: np.array([value]) for name, value in of_objects.totals(objects).items()}
    else:
        owners = of_objects.owning_regions(objects, atlas)
        sizes = (
            atlas.count(each) * math.prod(pipeline.spacing) for each in (objects.counted.labels != 0, None)
        )
        sums = of_objects.totals_by_region(objects, atlas, owners, *sizes)
    sums = completed_for_objects(sums, objects, pipeline.volume)
    if beside.vessel_distances is not None:
        least = of_objects.least_values(objects, beside.vessel_distances)
        regions = [least] if atlas is None else atlas.split(least, owners)
        sums["vessel_distance_mean"] = of_objects.by_region(np.mean, regions)
        sums["vessel_distance_median"] = of_objects.by_region(np.median, regions)
    return sums | _intensities(pipeline, recipe, objects.counted.labels, atlas)


def _intensities(pipeline: Pipeline, recipe: Recipe, labels: np.ndarray, atlas: Atlas | None) -> Totals:
    if not (channels := pipeline.channels(recipe)):
        return {}
    inside = labels != 0
    parts = np.ones(np.count_nonzero(inside), np.uint8) if atlas is None else atlas.numbers[inside]
    columns = intensity_columns(channels, inside, parts, 2 if atlas is None else len(atlas) + 1)
    return {each.name: each.values[1:] for each in columns}


def completed_for_network(sums: Totals, network: Network) -> Totals:
    """With the pruning length, and the densities as papers give them."""
    millimetres, ndim = _millimetres(network.units), len(network.spacing)
    return sums | {
        "prune": np.full(len(sums["length"]), network.prune),
        "length_density_mm": sums["length_density"] / millimetres ** (ndim - 1),
        "junction_density_mm": sums["junction_density"] / millimetres**ndim,
    }


def completed_for_objects(sums: Totals, objects: Objects, volume: Volume) -> Totals:
    space = sums["region_volume"] * _millimetres(volume.units) ** len(volume.spacing)
    return sums | {
        "object_density_mm": sums["objects"] / np.where(space > 0, space, np.nan),
        "smallest": np.full(len(space), objects.counted.smallest),
    }


def _millimetres(unit: str | None) -> float:
    """NaN if there is no unit."""
    return METRES.get(unit or "", math.nan) / 1e-3
