"""Settings from flags, and flags from settings."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_maxtree.base.checks import either
from napari_maxtree.base.errors import report
from napari_maxtree.base.volume import Volume, frame_shape
from napari_maxtree.cli import options
from napari_maxtree.recipe.presets import load_preset
from napari_maxtree.recipe.settings import Criterion, Settings, TreeSettings
from napari_maxtree.tree.catalog import ATTRIBUTES, RULES


def add_tree_options(parser: argparse.ArgumentParser) -> None:
    """The flags of `tree_settings_from` and `mask_from`."""
    group = parser.add_argument_group("tree")
    options.add_connectivity(group)
    group.add_argument(
        "--dark", action=argparse.BooleanOptionalAction, help="work on dark structures, with a Min-tree"
    )
    links = group.add_mutually_exclusive_group()
    links.add_argument("--bridge", type=options.count, metavar="R", help="bridge gaps, with this radius")
    links.add_argument("--cut", type=options.count, metavar="R", help="cut thin links, with this radius")
    links.add_argument(
        "--mask", type=options.path, metavar="FILE", help="an image that says which voxels belong together"
    )


def add_filter_options(parser: argparse.ArgumentParser) -> None:
    """The flags of `settings_from`."""
    group = parser.add_argument_group("filter")
    add = group.add_argument
    add(
        "--preset", type=options.path, metavar="FILE", help="settings saved by the panel; flags override them"
    )
    add(
        "--attribute",
        action=_Once,
        metavar="A",
        help=f"{either(list(ATTRIBUTES))} (default: {Criterion.attribute})",
    )
    add(
        "--threshold",
        action=_Once,
        type=float,
        metavar="T",
        help="keep structures whose attribute is at least T",
    )
    add("--upper", action=_Once, type=float, metavar="U", help="and at most U")
    add(
        "--also",
        type=_criterion,
        action="append",
        default=[],
        metavar="A:T[:U]",
        help="one more criterion, such as area:50; may be repeated",
    )
    add("--peaks", type=options.count, metavar="K", help="keep only the K most significant peaks")
    add(
        "--peaks-by",
        metavar="A",
        help=f"the increasing attribute that ranks them (default: {Settings.peaks_by})",
    )
    add("--rule", metavar="R", help=f"{either(list(RULES))} (default: direct)")
    add("--residue", action=argparse.BooleanOptionalAction, help="write what the filter removes")
    add_tree_options(parser)


def tree_settings_from(arguments: argparse.Namespace, base: TreeSettings | None = None) -> TreeSettings:
    """``base``, or the defaults, changed by the flags that were given."""
    settings = replace(base or TreeSettings(), **options.given(arguments, "connectivity", "dark"))
    for links, radius in options.given(arguments, "bridge", "cut").items():
        settings = replace(settings, links=links, radius=radius)
    settings.check()
    return settings


def settings_from(arguments: argparse.Namespace) -> Settings:
    """The preset, if there is one, changed by the flags that were given."""
    base = Settings(criteria=(), rule="direct") if arguments.preset is None else load_preset(arguments.preset)
    settings = replace(
        base,
        tree=tree_settings_from(arguments, base.tree),
        criteria=(*_criteria(arguments, base.criteria), *arguments.also),
        **options.given(arguments, "rule", "peaks", "peaks_by", "residue"),
    )
    if settings.peaks is None and arguments.peaks_by is not None:
        raise ValueError("--peaks-by needs --peaks")
    if settings.peaks is None and not settings.criteria:
        settings = replace(settings, criteria=Settings.criteria)
    settings.check()
    return settings


def mask_from(arguments: argparse.Namespace, volume: Volume, outputs: Sequence[Path] = ()) -> Volume | None:
    """The mask, which covers the whole volume or each of its time points and channels alike."""
    if arguments.mask is None:
        return None
    mask = options.read_input(arguments, arguments.mask, outputs, flags=False)
    if mask.data.shape not in (volume.data.shape, frame_shape(volume)):
        shapes = f"{frame_shape(volume)}, not {mask.data.shape}"
        raise ValueError(f"{arguments.mask}: the mask must have the image's shape {shapes}")
    if mask.units and (
        mask.affine.shape != volume.affine.shape or not np.allclose(mask.affine, volume.affine, atol=1e-3)
    ):
        report(
            f"warning: {arguments.mask}: lies elsewhere than the image; the two are matched voxel by voxel"
        )
    return volume.with_data(mask.data)


def mask_of_frame(mask: Volume | None, volume: Volume, index: tuple[int | slice, ...]) -> Any:
    """The part of `mask_from`'s mask that covers one time point and channel, if there is a mask."""
    return None if mask is None else mask.data[index if mask.axes == volume.axes else ...]


class _Once(argparse.Action):
    """argparse would keep the last value, and silently drop a criterion."""

    def __call__(
        self, parser: argparse.ArgumentParser, given: Any, value: Any, flag: str | None = None
    ) -> None:
        if getattr(given, self.dest) is not None:
            parser.error(f"{flag} is given twice; add more criteria with --also A:T[:U]")
        setattr(given, self.dest, value)


def _criteria(arguments: argparse.Namespace, preset: tuple[Criterion, ...]) -> tuple[Criterion, ...]:
    """The flags change the first criterion."""
    given = options.given(arguments, "attribute", "threshold", "upper")
    if not given:
        return preset
    first = preset[0] if preset else Criterion()
    if not preset or given.get("attribute", first.attribute) != first.attribute:
        if set(given) == {"attribute"}:
            raise ValueError("--attribute needs --threshold")
        first = Criterion(threshold=-math.inf)
    return replace(first, **given), *preset[1:]


def _criterion(text: str) -> Criterion:
    attribute, *bounds = text.split(":")
    try:
        threshold, upper = bounds if len(bounds) > 1 else (*bounds, "")
        return Criterion(attribute, float(threshold or "-inf"), float(upper) if upper else None)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be like area:50 or area:50:900, not {text!r}") from None
