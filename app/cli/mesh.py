"""``napari-maxtree mesh``: the surface of a mask, of what lies above a threshold, or of each label."""

import argparse
from functools import partial
from pathlib import Path

from napari_maxtree.base.errors import report
from napari_maxtree.cli import batch, options
from napari_maxtree.cli.segment_options import add_threshold
from napari_maxtree.cli.vessel_frames import check_frame_files, read_frames, threshold_of, why_empty
from napari_maxtree.files.formats import stem_of
from napari_maxtree.mesh.files import MESH_SUFFIXES, mesh_suffix, save_mesh
from napari_maxtree.mesh.polarity import as_bright
from napari_maxtree.mesh.surface import SMOOTHING, label_surfaces, surface

_WITH_PARTS = (".glb", ".obj")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "OUT ends in .stl, .ply, .obj or .glb, and is in DICOM's (LPS) world. "
        "Without --threshold or --labels, all that is not zero is inside."
    )
    batch.add_files(parser, "NAME_mesh")
    parser.add_argument(
        "--format", choices=[each[1:] for each in MESH_SUFFIXES], help="of the files in DIR (default: stl)"
    )
    inside = parser.add_mutually_exclusive_group()
    add_threshold(inside)
    inside.add_argument(
        "--labels",
        action="store_true",
        help="a surface for each label: parts of a GLB or OBJ file, or STL or PLY files OUT_1, OUT_2, ...",
    )
    parser.add_argument("--dark", action="store_true", help="the inside lies below the threshold")
    parser.add_argument(
        "--smoothing",
        type=_rounds,
        default=SMOOTHING,
        metavar="ROUNDS",
        help="0 for none (default: %(default)s)",
    )
    options.add_reading(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.output_dir is not None:
        extension = arguments.format or "stl"
        work = partial(_mesh_file, arguments)
        return batch.run_batch(
            arguments, lambda source: f"{stem_of(source)}_mesh.{extension}", work, "meshed"
        )
    with batch.progress_bar() as progress:
        _mesh_file(arguments, *batch.one_pair(arguments), progress)
    return 0


def _mesh_file(arguments: argparse.Namespace, source: Path, output: Path, progress: batch.Progress) -> None:
    has_parts = mesh_suffix(output) in _WITH_PARTS
    volume, frames = read_frames(arguments, source, [output], progress)
    check_frame_files(arguments, frames, [output])
    empty = []
    for frame in frames:
        image, target = volume.data[frame.index], frame.file(output)
        with options.naming(source):
            if arguments.labels:
                meshes = dict(label_surfaces(image, arguments.smoothing, progress=frame.progress))
            else:
                threshold = threshold_of(arguments, image)
                if arguments.dark and threshold is not None:
                    image, threshold = as_bright(image, threshold)
                meshes = {0: surface(image, threshold, arguments.smoothing, progress=frame.progress)}
        if not any(len(mesh.faces) for mesh in meshes.values()):
            empty.append(frame.name)
        elif not arguments.labels or has_parts:
            save_mesh(target, meshes if arguments.labels else meshes[0], volume.affine)
        else:
            files = {label: target.with_stem(f"{target.stem}_{label}") for label in meshes}
            for file in files.values():
                options.check_output(arguments, file)
            for label, file in files.items():
                save_mesh(file, meshes[label], volume.affine)
    cause = why_empty(arguments)
    if len(empty) == len(frames):
        raise ValueError(f"{source}: has no surface: {cause}")
    for name in empty:
        report(f"warning: {source}: frame {name} has no surface: {cause}")


def _rounds(text: str) -> int:
    if not text.isdecimal() or int(text) > 1000:
        raise argparse.ArgumentTypeError(f"must be a whole number from 0 to 1000, not {text!r}")
    return int(text)
