"""Components, distances and watersheds beside their peers: ``python -m benchmarks.segment [FILE]``.

Without a file it uses a generated volume. The peers come with the ``bench`` extra.
"""

import argparse
from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import version

import cc3d
import diplib
import edt
import numpy as np
from scipy import ndimage

import napari_maxtree as mt
from benchmarks.timing import median_seconds, print_table
from napari_maxtree.files.phantom import vessel_phantom

THREADS = 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="a 3-D scan")
    parser.add_argument("--threshold", type=float, default=60, help="for the binary image (default: 60)")
    arguments = parser.parse_args()
    image = mt.read(arguments.file).data if arguments.file else vessel_phantom((192,) * 3).image
    image = np.ascontiguousarray(image)
    binary = image > arguments.threshold
    gradient = ndimage.gaussian_gradient_magnitude(image.astype(np.float32), 1.0)
    diplib.SetNumberOfThreads(THREADS)
    peers = ", ".join(f"{name} {version(name)}" for name in ("connected-components-3d", "edt", "diplib"))
    print(f"{arguments.file or 'phantom'} {image.shape}, {binary.mean():.0%} foreground; {peers}\n")
    check_against_peers(binary, gradient)  # which also compiles the kernels
    compare_with_peers(binary, gradient)
    compare_thread_counts(gradient)
    compare_sizes(binary, gradient)


def diplib_watershed(gradient: np.ndarray, algorithm: str) -> np.ndarray:
    return np.asarray(diplib.Watershed(gradient, connectivity=1, maxDepth=0, flags={"labels", algorithm}))


def check_against_peers(binary: np.ndarray, gradient: np.ndarray) -> None:
    for connectivity in (6, 26):
        theirs = cc3d.connected_components(binary, connectivity=connectivity)
        np.testing.assert_array_equal(mt.label(binary, connectivity), theirs)
    np.testing.assert_allclose(mt.distance_transform(binary), edt.edt(binary), rtol=1e-6)  # edt is float32
    # DIPlib floods by another definition, so only the number of basins can agree.
    slab = gradient[len(gradient) // 2 :][:32]
    np.testing.assert_equal(mt.watershed(slab).max(), diplib_watershed(slab, "correct").max())


def compare_with_peers(binary: np.ndarray, gradient: np.ndarray) -> None:
    flooding = partial(diplib_watershed, gradient, "fast")
    cases = [
        *(
            (
                f"components, {connectivity}-connected",
                partial(mt.label, binary, connectivity),
                "connected-components-3d",
                partial(cc3d.connected_components, binary, connectivity=connectivity),
                9,
            )
            for connectivity in (6, 26)
        ),
        (
            "Euclidean distance",
            partial(mt.distance_transform, binary),
            "edt",
            partial(edt.edt, binary, parallel=THREADS),
            7,
        ),
        (
            "topographic watershed",
            partial(mt.watershed, gradient),
            "DIPlib, fast",
            flooding,
            1,
        ),
        (
            "watershed by immersion",
            partial(mt.watershed, gradient, method="immersion"),
            "DIPlib, fast",
            flooding,
            1,
        ),
    ]
    rows, time_peer = [], cache(median_seconds)  # two cases share one
    for task, ours, name, peer, repeats in cases:
        one, two = on_one_and_two_threads(ours, max(repeats, 3))
        theirs = time_peer(peer, repeats)
        rows.append([task, f"{one:.3f}", f"{two:.3f}", name, f"{theirs:.3f}", f"{theirs / two:.1f}×"])
    print_table(["", "1 thread (s)", "2 threads (s)", "peer", "peer (s)", "peer / 2 threads"], rows)


def on_one_and_two_threads(operator: Callable[..., object], repeats: int) -> list[float]:
    return [median_seconds(partial(operator, threads=count), repeats) for count in (1, THREADS)]


def spiral(side: int) -> np.ndarray:
    """A plateau that winds between walls from a minimum in the corner to one in the middle."""
    image = np.full((side, side), 2, np.uint8)
    for low in range(0, side // 2, 2):
        high = side - 1 - low
        image[low, max(low - 2, 0) : high] = image[low:high, high] = 1
        image[high, low : high + 1] = image[low + 2 : high, low] = 1
    image[0, 0] = image[low, low] = 0
    return image


def compare_thread_counts(gradient: np.ndarray) -> None:
    rounded = np.rint(gradient * (255 / gradient.max())).astype(np.uint8)
    cases = [
        ("topological watershed", mt.topological_watershed, gradient, 3),
        ("topological watershed, gradient in 8 bits", mt.topological_watershed, rounded, 1),
        ("topological watershed, 2001² spiral plateau", mt.topological_watershed, spiral(2001), 7),
        ("immersion, gradient in 8 bits", partial(mt.watershed, method="immersion"), rounded, 1),
    ]
    rows = []
    for name, operator, image, repeats in cases:
        operator(image[:70])
        one, two = on_one_and_two_threads(partial(operator, image), repeats)
        rows.append([name, f"{one:.3f}", f"{two:.3f}", f"{one / two:.2f}×"])
    print_table(["", "1 thread (s)", "2 threads (s)", "gain"], rows)


def compare_sizes(binary: np.ndarray, gradient: np.ndarray) -> None:
    """Mirrored copies of one central block, so that only the size changes."""
    block = tuple(slice(length // 4, length // 4 + length // 2) for length in binary.shape)
    cases = [
        ("components", mt.label, binary, 5),
        ("Euclidean distance", mt.distance_transform, binary, 3),
        ("topographic watershed", mt.watershed, gradient, 3),
        ("watershed by immersion", partial(mt.watershed, method="immersion"), gradient, 1),
        ("topological watershed", mt.topological_watershed, gradient, 1),
    ]
    rows = []
    for name, operator, image, repeats in cases:
        copies = ((0, 0, 0), (1, 0, 0), (1, 1, 1))
        sizes = [
            np.pad(
                image[block],
                [(0, n * side) for n, side in zip(each, image[block].shape, strict=True)],
                "symmetric",
            )
            for each in copies
        ]
        times = [median_seconds(partial(operator, each, threads=THREADS), repeats) for each in sizes]
        rows.append(
            [name, *(f"{1e9 * time / each.size:.1f}" for time, each in zip(times, sizes, strict=True))]
        )
    print_table(["ns a voxel", *(f"{each.size / 1e6:.1f} M voxels" for each in sizes)], rows)


if __name__ == "__main__":
    main()
