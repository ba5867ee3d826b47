"""The result in colour: hue from an attribute, brightness from the grey value."""

import numpy as np

from napari_maxtree.filter.spectra import LogAxis

# From low to high. All are light, because a projection shows the lightest colour along each ray.
PALETTE = np.array([(90, 130, 255), (40, 210, 230), (90, 220, 90), (240, 210, 50), (255, 100, 70)])

# Nodes dimmer than this are hardly seen, and do not affect the range of the colours.
_VISIBLE = 0.15


def nearest_kept(parent: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Each node's nearest kept ancestor or self: the structure that its voxels are shown as part of."""
    target = np.where(kept, np.arange(len(parent), dtype=parent.dtype), parent)
    while not np.array_equal(further := target[target], target):
        target = further
    return target


def colour_nodes(values: np.ndarray, brightness: np.ndarray) -> tuple[np.ndarray, LogAxis]:
    """An RGBA row for each node, and the axis that the palette spans. ``brightness`` is from 0 to 1."""
    visible = values[brightness >= _VISIBLE]
    axis = LogAxis.spanning(visible if visible.size else values)
    shades = np.linspace(0, 1, 256)
    stops = np.linspace(0, 1, len(PALETTE))
    table = np.column_stack([np.interp(shades, stops, channel) for channel in PALETTE.T]).astype(np.float32)
    colours = np.full((len(values), 4), 255, np.uint8)
    colours[:, :3] = table[np.searchsorted(axis.edges(len(shades))[1:-1], values)] * brightness[:, None]
    return colours, axis
