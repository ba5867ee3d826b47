"""The flags of the steps before the tree."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from napari_maxtree.base.arrays import foreground
from napari_maxtree.base.volume import Volume
from napari_maxtree.cli import options
from napari_maxtree.prepare.preparation import CT_WINDOWS, Preparation
from napari_maxtree.prepare.region import ANATOMIES, Bitmap, Region

_END = 2**31 - 1  # of a side of --crop that has no stop


def add_prepare_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `region_from`, `with_region_file` and `preparation_from`."""
    add = parser.add_argument_group(
        "region; what lies outside joins nothing and is not measured"
    ).add_argument
    add("--region", type=options.path, metavar="FILE", help="an image of the same shape, non-zero inside")
    add("--anatomy", choices=list(ANATOMIES), help="of a CT: the body without the table, or the lungs")
    add("--crop", type=_box, metavar="Z0:Z1,Y0:Y1,X0:X1", help="a box in voxels from 0, without its stops")
    add("--grow", type=float, metavar="D", help="grow the region by this distance, or shrink it if negative")
    add("--outside", action=argparse.BooleanOptionalAction, help="take all but the region")

    add = parser.add_argument_group("preparation, in this order; lengths in the spacing's unit").add_argument
    add("--smooth", type=float, dest="smoothing", metavar="SIGMA", help="smooth with a Gaussian")
    add("--window", choices=list(CT_WINDOWS), metavar="NAME", help="clip a CT to a window: %(choices)s")
    add(
        "--clip-below",
        "--floor",
        dest="floor",
        type=float,
        metavar="GREY",
        help="raise darker voxels to this",
    )
    add(
        "--clip-above",
        "--ceiling",
        dest="ceiling",
        type=float,
        metavar="GREY",
        help="lower brighter voxels to this",
    )
    add("--clip-at-median", action=argparse.BooleanOptionalAction, help="level the background's side of it")
    add("--background", type=float, metavar="WIDTH", help="remove what is wider than this (a top-hat)")
    add("--slicewise", action=argparse.BooleanOptionalAction, help="in each slice on its own")
    add("--tubeness", type=float, metavar="SHARE", help="mix in this share of the tube measure, up to 1")
    add("--scales", type=_scales, metavar="S,S,...", help="its sigmas (default: 1, 2 and 4 voxels)")


def region_from(arguments: argparse.Namespace, base: Region) -> Region:
    """``base`` changed by the flags, except ``--region``, whose file needs the volume."""
    names = {"anatomy": "anatomy", "crop": "box", "grow": "grow", "outside": "invert"}
    region = replace(base, **{names[flag]: value for flag, value in options.given(arguments, *names).items()})
    if region.is_everything and arguments.region is None and (arguments.grow or arguments.outside):
        raise ValueError("--grow and --outside need a region: --region, --anatomy or --crop")
    return region


def with_region_file(
    arguments: argparse.Namespace, region: Region, volume: Volume, outputs: Sequence[Path]
) -> Region:
    if arguments.region is None:
        return region
    image = options.read_overlay(arguments, arguments.region, "region", volume, outputs)
    if not foreground(image).any():
        raise ValueError(f"the region is empty: {arguments.region} has no voxel on the image")
    return replace(region, mask=Bitmap.of(image, str(arguments.region)))


def preparation_from(arguments: argparse.Namespace, base: Preparation) -> Preparation:
    if arguments.window is not None:
        floor, ceiling = CT_WINDOWS[arguments.window]
        base = replace(base, floor=floor, ceiling=ceiling)
    given = options.given(
        arguments,
        "smoothing",
        "floor",
        "ceiling",
        "background",
        "clip_at_median",
        "slicewise",
        "tubeness",
        "scales",
    )
    preparation = replace(base, **given)
    if "scales" in given and not preparation.tubeness and not getattr(arguments, "task", None):
        raise ValueError("--scales needs --tubeness")
    return preparation


def _box(text: str) -> tuple[tuple[int, int], ...]:
    try:
        sides = [side.strip().split(":") for side in text.split(",")]
        return tuple((int(start or 0), int(stop or _END)) for start, stop in sides)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be like 0:40,100:300,:, not {text!r}") from None


def _scales(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be numbers like 0.5,1,2, not {text!r}") from None
