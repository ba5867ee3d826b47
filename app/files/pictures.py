"""PNG, BMP and JPEG."""

import io
import warnings
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image

from napari_maxtree.base.volume import Volume
from napari_maxtree.files.formats import PICTURES
from napari_maxtree.files.source import Source, require_room

_FINEST_PRINTER = 2400  # dots per inch: anything finer is a specimen's resolution
_ORIENTATION = 274  # in EXIF


def read(source: Source) -> Volume:
    """Read a picture. A grey one loses its alpha channel, and a palette of greys gives grey."""
    with warnings.catch_warnings(action="ignore"), _opened(source) as image:
        require_room(image.size[::-1], np.uint8)
        if (frames := getattr(image, "n_frames", 1)) > 1:
            source.warn(f"only the first of its {frames} frames is read")
        if image.format == "JPEG" and image.getexif().get(_ORIENTATION, 1) in range(2, 9):
            source.warn("its EXIF orientation is not applied: the rows and columns are as stored")
        if image.format == "PNG":  # Pillow would cut 16-bit colour to 8 bits
            image.verify()
            data = imagecodecs.png_decode(source.path.read_bytes())
        elif image.format == "BMP" and image.mode in ("1", "L"):
            data = _grey_bmp(source, image.mode)
        else:
            data = np.array(image.convert("L" if image.mode in ("1", "L") else "RGB"))
        palette = image.palette if image.mode == "P" else None
        dots = image.info.get("dpi", (0, 0))
    if data.ndim == 3 and (data.shape[-1] == 2 or (palette and _is_grey(palette))):
        data = np.ascontiguousarray(data[..., 0])
    if min(dots) > _FINEST_PRINTER * 1.001:
        return Volume(
            data, [float(f"{25400 / each:.6g}") for each in dots[::-1]], "µm", axes="YXS"[: data.ndim]
        )
    return Volume(data, axes="YXS"[: data.ndim])


def _opened(source: Source) -> Image.Image:
    """Open with the format's own class: `Image.open` rejects large slices as decompression bombs."""
    content = source.path.read_bytes()
    Image.preinit()
    for kind in PICTURES:
        if content.startswith(kind.magic):
            return Image.OPEN[kind.name][0](io.BytesIO(content), "")
    raise ValueError("it is not a PNG, BMP or JPEG file")


def _grey_bmp(source: Source, mode: str) -> np.ndarray:
    """Pillow guesses the bits of a pixel from a palette of greys, and may be wrong, so it is tinted."""
    content = bytearray(source.path.read_bytes())
    content[14 + int.from_bytes(content[14:18], "little")] ^= 1
    with Image.OPEN["BMP"][0](io.BytesIO(content), "") as image:
        return np.array(image) * np.uint8(255 if mode == "1" else 1)


def _is_grey(palette: Any) -> bool:
    mode, content = palette.getdata()
    colours = np.frombuffer(content, np.uint8).reshape(-1, len(mode))[:, :3]
    return bool((colours == colours[:, :1]).all())
