"""The flags of the mask step."""

import argparse
from dataclasses import replace

from napari_maxtree.base.checks import either
from napari_maxtree.cli import options
from napari_maxtree.mask.settings import METHODS, Masking


def add_mask_options(parser: argparse.ArgumentParser, *, beside_filter_flags: bool = False) -> None:
    """Add the mask's flags. Beside the filter's flags, ``--threshold`` and ``--dark`` are left to it."""
    add = parser.add_argument_group("mask; lengths and sizes in the spacing's unit").add_argument
    add(
        "--level",
        *([] if beside_filter_flags else ["--threshold"]),
        type=options.number_or(*METHODS),
        metavar="GREY",
        help=f"take the voxels above this; or a method: {either(list(METHODS))}",
    )
    if beside_filter_flags:
        parser.set_defaults(mask_dark=None)
    else:
        add("--dark", dest="mask_dark", action=argparse.BooleanOptionalAction, help="take those below it")
    add(
        "--generosity",
        type=float,
        metavar="G",
        help="of an automatic method: from -1, strict, to 1 (default: 0)",
    )
    add(
        "--wall",
        type=float,
        metavar="SHARE",
        help="where it puts a wall, in a structure's height (default: 0.5)",
    )
    add("--smooth-mask", type=float, metavar="SIGMA", help="then smooth the mask with a Gaussian")
    add("--largest-hole", type=float, metavar="SIZE", help="fill its holes up to this size")
    add("--fill-lumens", action="store_true", default=None, help="fill vessels of which it has only the wall")
    add("--smallest-piece", type=float, metavar="SIZE", help="drop its pieces under this size")


def masking_from(arguments: argparse.Namespace, base: Masking) -> Masking:
    """``base`` changed by the flags that were given."""
    given = options.given(
        arguments,
        "level",
        "mask_dark",
        "generosity",
        "wall",
        "smooth_mask",
        "largest_hole",
        "smallest_piece",
        "fill_lumens",
    )
    if isinstance(arguments.level, str):
        given |= {"method": arguments.level, "level": None}
    fields = {"mask_dark": "dark", "smooth_mask": "smoothing"}
    masking = replace(base, **{fields.get(flag, flag): value for flag, value in given.items()})
    masking.check()
    if not masking.is_automatic and given.keys() & {"generosity", "wall"}:
        raise ValueError(
            "--generosity and --wall need an automatic mask: a task, or --level vessels or objects"
        )
    return masking
