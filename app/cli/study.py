"""``napari-maxtree study``: many scans by one method, into one table and a report."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from tqdm import tqdm

from napari_maxtree.base.errors import report
from napari_maxtree.base.wording import counted
from napari_maxtree.cli import options, runner
from napari_maxtree.cli.mask_options import add_mask_options, masking_from
from napari_maxtree.cli.measure import add_object_options, object_fields
from napari_maxtree.cli.network import add_network_options
from napari_maxtree.files.formats import WRITE_SUFFIXES, format_to_write
from napari_maxtree.files.sheets import SHEET_SUFFIXES, read_label_names
from napari_maxtree.mask.settings import Masking
from napari_maxtree.recipe.recipe import Recipe
from napari_maxtree.recipe.tasks import TASKS
from napari_maxtree.separation.marks import Separation
from napari_maxtree.study.folder import REPORT, ROW_TABLES
from napari_maxtree.study.plan import Method
from napari_maxtree.study.results import FAILED
from napari_maxtree.study.running import Progress, Request, run_study
from napari_maxtree.study.sheet import FILE, Entry, Sheet, existing, read_sheet, sheet_of, with_vessels
from napari_maxtree.study.spreading import Spreader

_BAR = "{desc} {n}/{total} |{bar}| {elapsed}<{remaining}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SHEET|FOLDER --output-dir DIR [options]"
    parser.epilog = (
        "A sheet has a row for each scan: file, and any columns of yours, such as group. The columns region, "
        "channel, series, spacing, vessels and workspace give a scan its own. Run it again to do what is "
        "missing or has changed, and open DIR in the viewer to review it."
    )
    add = parser.add_argument
    add(
        "files", nargs="+", type=options.path, metavar="IN", help="a sheet (CSV or .xlsx), a folder, or scans"
    )
    add(
        "--output-dir",
        type=options.path,
        required=True,
        metavar="DIR",
        help="for the tables, masks and report",
    )
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--task",
        choices=list(TASKS),
        help="choose one recipe from all the scans (default: vessels, or none for masks)",
    )
    add("--preset", type=options.path, metavar="FILE", help="a recipe saved by the panel")
    add = parser.add_argument
    add("--measure", choices=list(ROW_TABLES), help="(default: what the recipe is for)")
    add("--group-by", metavar="COLUMN", help="the column that the report compares by (default: group)")
    add(
        "--region",
        type=options.path,
        metavar="FILE",
        help="for all scans; a label image gives a row for each label",
    )
    add("--region-names", type=options.path, metavar="FILE", help="a table of the labels' names")
    runner.add_frames(parser)
    suffixes = [each[1:] for each in (*WRITE_SUFFIXES, ".seg.nrrd") if each not in (".nhdr", ".mhd")]
    add("--format", choices=suffixes, default="nii.gz", metavar="EXT", help="of the masks (default: nii.gz)")
    add("--distance-maps", action="store_true", help="write each voxel's distance to the vessels too")
    add("--overwrite", action="store_true", help="choose and measure afresh; reviews and corrections stay")
    options.add_threads(parser)
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--memory-limit",
        type=options.size,
        metavar="SIZE",
        help="for scans side by side (default: 3/4 of what is free)",
    )
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, which must see the same files")
    add_mask_options(parser)
    add_network_options(parser)
    add_object_options(parser)
    options.add_reading(parser)


def run(arguments: argparse.Namespace) -> int:
    sheet, root = _sheet(arguments), arguments.output_dir
    format_to_write(Path(f"mask.{arguments.format}"))
    preset = arguments.preset and Recipe.load(arguments.preset)
    if preset and (preset.edits or preset.segments):
        report("warning: the preset's marks and corrections belong to one scan, and are left out")
        preset = replace(preset.with_edits(()), separation=Separation(), segments=())
    names = read_label_names(arguments.region_names) if arguments.region_names else {}
    if names and not any(each.region for each in sheet.entries):
        raise ValueError("--region-names needs --region, or a column called region")
    method = partial(_method, arguments, names)
    method(preset or Recipe(mask=Masking("vessels")))  # so that a mistake is found before any work
    dark = bool(arguments.mask_dark) and arguments.task != "none"
    request = Request(method, preset, arguments.task, dark, arguments.group_by, arguments.overwrite)
    with _spreader(arguments, sheet) as spreader, _progress() as progress:
        study, outcomes, measured, notes = run_study(root, sheet, request, spreader, progress)
    unit = next((each.facts.unit for each in outcomes if each.has_results), None)
    tqdm.write(f"One recipe, {study.origin}:\n  {study.method.recipe.describe(unit)}")
    for note in notes:
        report(f"warning: {note}")
    if warned := sum(bool(each.warnings) for each in outcomes if each.counts):
        report(f"warning: the report has warnings on {counted(warned, 'scan')}")
    for each in (failed := [each for each in outcomes if each.status == FAILED]):
        report(f"failed: {each.entry.cells[FILE]}: {each.error}")
    kept = sum(each.has_results for each in outcomes) - measured
    earlier = f", and kept {kept} from before" if kept else ""
    report(f"measured {measured} of {len(outcomes)}{earlier}; see {root / REPORT}")
    return 1 if failed else 0


def _sheet(arguments: argparse.Namespace) -> Sheet:
    usual = Entry(Path(), {}, options.reading_from(arguments), arguments.time, arguments.channel)
    if arguments.region is not None:
        usual = replace(usual, region=existing(str(arguments.region), Path.cwd()))
    if arguments.vessels is not None:
        usual = with_vessels(usual, arguments.vessels, Path.cwd())
    first, *others = arguments.files
    if not others and not first.is_dir() and first.suffix.lower() in (*SHEET_SUFFIXES, ".xls", ".ods"):
        return read_sheet(first, usual)
    return sheet_of(arguments.files, usual, arguments.output_dir)


def _method(arguments: argparse.Namespace, names: dict[int, str], recipe: Recipe) -> Method:
    """The recipe as the flags change it, with what is to be measured and written."""
    fields = object_fields(arguments) | options.given(arguments, "prune", "diameter_classes")
    mask = masking_from(arguments, recipe.mask)
    recipe = replace(recipe, mask=mask, measuring=replace(recipe.measuring, intensity_layer=None, **fields))
    recipe.check()
    for_objects = (
        recipe.task in ("round", "specks", "holes") or mask.keeps_labels or bool(object_fields(arguments))
    )
    if recipe.task != "vessels" and not for_objects:
        caps_shape = any(
            each.attribute == "non_compactness" and each.upper for each in recipe.settings.criteria
        )
        for_objects = (
            mask.method == "objects"
            or caps_shape
            or recipe.measuring.split is not None
            or bool(recipe.measuring.diameter)
        )
    measures = arguments.measure or ("objects" if for_objects or arguments.vessels else "vessels")
    return Method(recipe, measures, None, names, arguments.format, arguments.distance_maps)


@contextmanager
def _spreader(arguments: argparse.Namespace, sheet: Sheet) -> Iterator[Spreader]:
    if arguments.scheduler is None:
        yield Spreader(arguments.threads, arguments.memory_limit)
        return
    from napari_maxtree.base.cluster import connected

    inputs = [path for entry in sheet.entries for path in entry.files]
    with connected(arguments.scheduler, inputs, arguments.output_dir) as client:
        yield Spreader(client=client)


@contextmanager
def _progress() -> Iterator[Progress]:
    """A bar for each stage. A study may take hours, so even a log gets them."""
    with ExitStack() as stack:
        bars: list[tqdm] = []

        def show(stage: str, done: int, total: int) -> None:
            if not done:
                stack.close()
                bars.append(
                    stack.enter_context(tqdm(desc=stage, total=total, bar_format=_BAR, mininterval=1))
                )
            bars[-1].update(done - bars[-1].n)

        yield show
