"""File > Open Sample."""

from typing import Any

import numpy as np

from napari_maxtree.files.phantom import vessel_phantom


def phantom_layers() -> list[tuple[np.ndarray, dict[str, Any], str]]:
    """The vessel phantom over its true mask, which starts hidden. The image is last, and so selected."""
    image, vessels = vessel_phantom()
    return [
        (vessels.astype(np.uint8), {"name": "true vessels", "visible": False}, "labels"),
        (image, {"name": "vessel phantom", "contrast_limits": (0, 255)}, "image"),
    ]
