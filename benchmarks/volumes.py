"""The volumes to time: files, or generated ones."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage

import napari_maxtree as mt


def load(files: Sequence[Path], side: int) -> dict[str, np.ndarray]:
    """The files, or else smooth 8- and 16-bit textures; and always floats that nearly all differ."""
    volumes = {file.name.split(".")[0]: np.ascontiguousarray(mt.read(file).data) for file in files}
    for name, volume in volumes.items():
        if volume.ndim != 3:
            raise SystemExit(f"{name} is {volume.ndim}-D; the benchmark takes 3-D volumes")
    if not volumes:
        texture = ndimage.gaussian_filter(noise(side, np.float32), 1.0)
        texture = (texture - texture.min()) / np.ptp(texture)
        volumes = {
            "texture8": (texture * 255).astype(np.uint8),
            "texture12": (texture * 4095).astype(np.int16),
        }
    return {**volumes, "noise": noise(side, np.float32)}


def noise(side: int, dtype: type) -> np.ndarray:
    rng = np.random.default_rng(0)
    if np.dtype(dtype).kind == "f":
        return rng.random((side,) * 3, dtype)
    return rng.integers(0, np.iinfo(dtype).max, (side,) * 3, dtype, endpoint=True)


def mirror_tiled(volume: np.ndarray, times: float) -> np.ndarray:
    """About ``times`` as many voxels, with the same texture."""
    return np.pad(volume, [(0, round(size * times ** (1 / 3)) - size) for size in volume.shape], "symmetric")


def worst_cases(side: int, dtype: type) -> dict[str, np.ndarray]:
    """Patterns on which queues, union-find or merges are known to slow down."""
    z, y, x = np.ogrid[:side, :side, :side]
    cases = {
        "checkerboard": (z + y + x) % 2,
        "spiral": np.broadcast_to(_spiral(side), (side,) * 3),
        "constant": 0 * (z + y + x),
    }
    if np.dtype(dtype).itemsize >= 4:
        cases["ramp"] = (z * side + y) * side + x
    return {name: case.astype(dtype, order="C") for name, case in cases.items()}


def _spiral(side: int) -> np.ndarray:
    """One plateau, a voxel wide, that winds from the border to the centre."""
    image, y, x, down, across = np.zeros((side, side), bool), 0, 0, 0, 1
    for length in (side - 1, *(each for each in range(side - 1, 0, -2) for _ in range(2))):
        for _ in range(length):
            image[y, x] = True
            y, x = y + down, x + across
        down, across = across, -down
    return image
