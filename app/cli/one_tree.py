"""For the commands that describe a single tree: from the input file to that tree."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from tqdm import tqdm

from napari_maxtree.base.volume import Volume, frame_indices, frame_shape, world_order
from napari_maxtree.cli import options
from napari_maxtree.cli.filter_options import mask_from, recipe_for
from napari_maxtree.recipe.recipe import Recipe, frame_steps
from napari_maxtree.tree.maxtree import MaxTree


def add_input(parser: argparse.ArgumentParser) -> None:
    """The arguments of `build_tree`, but for those on the tree itself."""
    parser.add_argument("input", type=options.path, metavar="IN", help="a volume, or a folder of slices")
    parser.add_argument(
        "--frame", type=options.count, metavar="N", help="which time point or channel, counting from 1"
    )
    options.add_overwrite(parser)
    options.add_threads(parser)
    options.add_reading(parser)


def build_tree(
    arguments: argparse.Namespace, recipe: Recipe, outputs: Sequence[Path]
) -> tuple[MaxTree, Recipe, Volume]:
    """The tree, the recipe as chosen and the input, once sure that the outputs may be written."""
    volume = options.read_input(arguments, arguments.input, outputs)
    mask = mask_from(arguments, volume, outputs)
    frames = list(frame_indices(volume))
    with options.naming(arguments.input):
        if (arguments.frame or 1) > len(frames):
            raise ValueError(f"has no frame {arguments.frame}; its last is {len(frames)}")
        if arguments.frame is None and len(frames) > 1:
            raise ValueError(f"has {len(frames)} time points or channels; choose one with --frame N")
        number = (arguments.frame or 1) - 1
        recipe = recipe_for(arguments, recipe, volume, outputs, number)
        # An anatomy is found in the world's axis order, and the tree is built in the file's.
        upright = frame_steps(volume, frames[number], mask, arguments.threads)
        order = world_order(volume)
        back = np.argsort(order)
        recipe.check_fits(frame_shape(volume))
        turned = recipe.transposed(order)
        with progress_bar("building the tree") as bar:
            prepared, inside = upright.prepared(turned), upright.inside(turned)
            tree = recipe.settings.tree.build(
                prepared.transpose(back),
                volume.spacing,
                mask=None if upright.links is None else upright.links.transpose(back),
                inside=None if inside is None else inside.transpose(back),
                threads=arguments.threads,
                progress=lambda done: bar.update(done - bar.n),
            )
    return tree, recipe, volume


def progress_bar(doing: str) -> tqdm:
    """From 0 to 1. It shows only on a terminal, and only after a second."""
    return tqdm(desc=doing, total=1, bar_format="{l_bar}{bar}|", disable=None, leave=False, delay=1)
