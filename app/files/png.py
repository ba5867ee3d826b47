"""PNG, with imagecodecs: Pillow would cut 16-bit colour to 8 bits."""

import struct

import imagecodecs
import numpy as np

from napari_maxtree.base.volume import Volume
from napari_maxtree.files.formats import PNG
from napari_maxtree.files.source import Source, require_room


def read(source: Source) -> Volume:
    """Grey loses its alpha channel, if it has one."""
    content = source.path.read_bytes()
    if not content.startswith(PNG.magic):
        raise ValueError("it is not a PNG file")
    require_room(struct.unpack(">II", content[16:24])[::-1], np.uint8)
    data = imagecodecs.png_decode(content)
    if data.ndim == 3 and data.shape[-1] == 2:
        data = data[..., 0]
    return Volume(data, axes="YXS"[: data.ndim])
