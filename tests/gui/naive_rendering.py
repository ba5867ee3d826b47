"""A slow ray caster, written from the definition of emission and absorption."""

import numpy as np
from gui.panel_tools import pixel_of
from scipy import ndimage

STEP = 0.1  # of the finest voxel's side


def rays(viewer, layer, shape, every=3):
    """The rows and columns of some pixels near the volume, and their rays' voxels from front to back."""
    spacing, middle = np.abs(layer.scale), (np.array(shape) - 1) / 2
    centre = np.array(pixel_of(viewer, layer, middle))
    to_pixels = np.array([pixel_of(viewer, layer, middle + step / spacing) - centre for step in np.eye(3)]).T
    node = viewer.window._qt_viewer.layer_to_visual[layer].node
    depths = node.get_transform("visual", "render").map(
        np.vstack([np.eye(3)[:, ::-1] / spacing[::-1], [0, 0, 0]])
    )[:, 2]
    away = (depths[:3] - depths[3]) / np.linalg.norm(depths[:3] - depths[3])
    radius = np.linalg.norm(spacing * shape) / 2
    reach = np.abs(to_pixels) @ (spacing * shape) / 2 + 4
    columns, rows = np.meshgrid(
        *(np.arange(int(a), int(b), every) for a, b in zip(centre - reach, centre + reach, strict=True))
    )
    through = (np.stack([columns, rows], -1) + 0.5 - centre) @ np.linalg.pinv(to_pixels).T
    along = np.arange(-radius, radius, STEP * spacing.min())[:, None] * away
    return (rows, columns), middle + (through[:, :, None] + along) / spacing


def sampled(volume, voxels):
    """Trilinear, and 0 outside the volume's box."""
    inside = ((voxels >= -0.5) & (voxels <= np.array(volume.shape) - 0.5)).all(-1)
    return inside * ndimage.map_coordinates(
        volume.astype(float), np.moveaxis(voxels, -1, 0), order=1, mode="nearest"
    )


def composited(*media):
    """RGB from 0 to 255 of media, each an extinction at every sample and a colour."""
    total = sum(extinction for extinction, _ in media) * STEP
    seen = np.exp(total - total.cumsum(-1)) * (1 - np.exp(-total)) / np.maximum(total, 1e-12)
    return 255 * sum((seen * extinction * STEP).sum(-1)[..., None] * colour for extinction, colour in media)
