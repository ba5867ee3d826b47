"""``napari-maxtree mesh``: the surface of the mask, or of each object."""

import argparse
from functools import partial
from pathlib import Path

from napari_maxtree.cli import batch, options, runner
from napari_maxtree.files.formats import stem_of
from napari_maxtree.mask.warnings import why_empty
from napari_maxtree.mesh.mesh import MESH_SUFFIXES, in_world, mesh_suffix, save_parts
from napari_maxtree.objects.measuring import MESH_SMOOTHING


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "OUT ends in .stl, .ply, .obj or .glb, and is in DICOM's (LPS) world. "
        "Without --threshold or a recipe, all that is not zero is inside."
    )
    batch.add_files(parser, "NAME_mesh", MESH_SUFFIXES, "stl")
    parser.add_argument(
        "--labels",
        action="store_true",
        help="a surface for each label or object: parts of a GLB or OBJ file, or STL or PLY files OUT_1, ...",
    )
    parser.add_argument(
        "--smoothing",
        dest="mesh_smoothing",
        type=int,
        metavar="ROUNDS",
        help=f"0 for none (default: {MESH_SMOOTHING})",
    )
    runner.add_recipe_options(parser, "work only where this is not 0")


def run(arguments: argparse.Namespace) -> int:
    name = f"_mesh.{arguments.format or 'stl'}"
    return batch.run_files(
        arguments, lambda path: stem_of(path) + name, partial(_mesh_file, arguments), "meshed"
    )


def _mesh_file(arguments: argparse.Namespace, path: Path, output: Path, progress: batch.Progress) -> None:
    mesh_suffix(output)
    if arguments.labels and arguments.level is None and runner.takes_file_as_is(arguments, path):
        arguments = argparse.Namespace(**vars(arguments) | {"mask_dark": None})  # labels have no dark side
    job = runner.measuring_job(arguments, path, [output], "labels" if arguments.labels else "nonzero")
    job = job.measured_with(**options.given(arguments, "mesh_smoothing"))
    files, empty = job.frame_files(arguments, output), {}
    for (pipeline, recipe, _, frame, _), share in job.runs(progress):
        with options.naming(path):
            meshes = (
                pipeline.object_meshes(recipe, share)
                if arguments.labels
                else pipeline.segment_meshes(recipe, share)
            )
        meshes = {label: in_world(mesh, job.volume) for label, mesh in meshes.items() if len(mesh.faces)}
        if not meshes:
            mask = pipeline.mask(recipe)
            empty[frame] = "no object counts" if mask.binary.any() else why_empty(mask, recipe.mask_is_dark)
            continue
        are_segments = not arguments.labels or recipe.labels_are_objects
        segments = pipeline.segments(recipe) if are_segments else ()
        save_parts(files[frame], meshes, partial(options.check_output, arguments), segments)
        job.warn(frame, pipeline.warnings(recipe))
    if len(empty) == len(job.frames):
        raise ValueError(f"{path}: has no surface: {empty[job.frames[0]]}")
    for frame, cause in empty.items():
        job.warn(frame, [f"has no surface: {cause}"])
