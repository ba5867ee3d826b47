"""``napari-maxtree sweep``: pictures of one filter at many thresholds."""

import argparse
import math

from napari_maxtree.cli import batch, options, runner
from napari_maxtree.cli.filter_options import add_filter_options, recipe_from
from napari_maxtree.export.figure_facing import Turn, patient_turn
from napari_maxtree.export.sweep import ANIMATION_STEPS, SHEET_STEPS, check_sweep, export_sweep
from napari_maxtree.tree.catalog import ATTRIBUTES

_AXES = ("z", "y", "x")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IN OUT [options]"
    runner.add_one_frame(parser)
    parser.add_argument(
        "output", type=options.path, metavar="OUT", help="a .png contact sheet, or a .gif animation"
    )
    # The flags are those of `filter`, except that --threshold takes a list.
    parser.conflict_handler = "resolve"
    group = parser.add_argument_group("sweep")
    add_filter_options(parser)
    values = group.add_mutually_exclusive_group()
    values.add_argument(
        "--threshold", dest="thresholds", type=_thresholds, metavar="T,T,...", help="the thresholds to show"
    )
    values.add_argument(
        "--steps",
        type=options.count,
        metavar="N",
        help=f"or this many across the range (default: {SHEET_STEPS} on a sheet, {ANIMATION_STEPS} animated)",
    )
    group.add_argument("--axis", choices=_AXES, default="z", help="to project a volume along (default: z)")
    parser.set_defaults(threshold=-math.inf)


def run(arguments: argparse.Namespace) -> None:
    recipe = recipe_from(arguments)
    check_sweep(arguments.output, recipe.settings, arguments.thresholds, arguments.steps)
    pipeline, recipe, *_ = runner.one_frame(arguments, recipe, [arguments.output])
    volume, order, settings = pipeline.volume, pipeline.order, recipe.settings
    # The flag names an axis of the file, and the tree has its axes in the world's order.
    axis = order.index(_AXES.index(arguments.axis)) if len(order) == 3 else _AXES.index(arguments.axis)
    shown = order if len(order) == 2 else order[:axis] + order[axis + 1 :]
    turn = Turn(swapped=shown != sorted(shown))
    if volume.anatomical and len(order) == 3:
        turn = patient_turn(volume.affine[:-1, order], axis)
    with options.naming(arguments.input), batch.progress_bar() as progress:
        export_sweep(
            arguments.output,
            pipeline.tree(recipe, lambda done: progress(done / 2)),
            settings,
            thresholds=arguments.thresholds,
            steps=arguments.steps,
            axis=axis,
            turn=turn,
            unit=ATTRIBUTES[settings.criteria[0].attribute].unit(volume.units, len(order)),
            progress=lambda done: progress((1 + done) / 2),
        )


def _thresholds(text: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be numbers like 0.5,1,2, not {text!r}") from None
