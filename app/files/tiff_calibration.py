"""The voxel size and the real values of TIFF files that are not OME."""

from typing import Any

import numpy as np

from napari_maxtree.base.volume import SPACE
from napari_maxtree.files.axes import Lengths
from napari_maxtree.files.source import Source
from napari_maxtree.files.voxels import real_values
from napari_maxtree.files.world import seconds_in, unit_named

_MILLIMETRES = {2: 25.4, 3: 10.0, 4: 1.0, 5: 1e-3}  # of each ResolutionUnit
_SCREENS = np.array([1, 72, 96, 120, 144, 150, 300, 600])  # dots per inch of screens and printers
_STRAIGHT_LINE, _NO_FUNCTION = 0, 20  # ImageJ's numbers for calibration functions
_VENDORS = {"stk": "MetaMorph", "fluoview": "FluoView", "sis": "Olympus", "fei": "FEI", "sem": "Zeiss SEM"}
_VENDORS |= {"scanimage": "ScanImage", "metaseries": "MetaSeries"}


def stated_steps(source: Source, tiff: Any, page: Any) -> tuple[Lengths, float]:
    """The steps, and the seconds between time points."""
    if tiff.is_lsm:
        lsm = tiff.lsm_metadata
        steps: Lengths = {axis: (float(f"{lsm[f'VoxelSize{axis}'] * 1e6:.12g}"), "µm") for axis in SPACE}
        return {axis: step for axis, step in steps.items() if step[0] > 1e-9}, lsm.get("TimeIntervall", 0)
    summary = (tiff.micromanager_metadata or {}).get("Summary", {})
    if width := float(summary.get("PixelSize_um") or 0):
        depth = abs(float(summary.get("z-step_um") or 0))
        return {"Z": (depth, "µm"), "Y": (width, "µm"), "X": (width, "µm")}, summary.get(
            "Interval_ms", 0
        ) / 1000
    for flag, vendor in _VENDORS.items():
        if getattr(tiff, f"is_{flag}", False):
            source.doubt_spacing(f"its {vendor} metadata is not read; check the spacing")
    stated = tiff.imagej_metadata or (tiff.shaped_metadata or [{}])[0]
    time_step = stated.get("finterval", 0) * seconds_in(stated.get("tunit", "s"))
    return _scifio_steps(stated) or _imagej_steps(source, stated, page, tiff.is_imagej), time_step


def has_default_axes(tiff: Any) -> bool:
    """Whether tifffile wrote this ImageJ file, and nothing shows that its channels were meant."""
    stated = tiff.imagej_metadata or {}
    return stated.get("ImageJ") == "1.11a" and stated.get("mode") != "color" and "LUTs" not in stated


def calibrated(source: Source, data: np.ndarray, stated: dict[str, Any]) -> np.ndarray:
    """Apply ImageJ's calibration. It stores signed 16-bit as unsigned, with a linear map back."""
    function = stated.get("cf", _NO_FUNCTION)
    if function == _NO_FUNCTION or data.dtype.kind == "f":
        return data
    if function != _STRAIGHT_LINE or not {"c0", "c1"} <= set(stated):
        source.warn(
            "its ImageJ calibration is not a straight line, and is not applied: the values are as stored"
        )
        return data
    slope = float(stated["c1"])
    intercept = float(stated["c0"]) + (32768 * slope if data.dtype == np.int16 else 0)
    if (slope, intercept, data.dtype) == (1, -32768, np.uint16):
        data ^= 0x8000
        data = data.view(np.int16)
    else:
        data = real_values(data, slope, intercept)
    return data.clip(0, None) if stated.get("zeroclip") is True else data


def warn_of_display(source: Source, tiff: Any, page: Any) -> None:
    """Warn about tags that make other programs display the picture differently."""
    if (orientation := page.tags.valueof("Orientation", 1)) in range(2, 9):
        source.warn(
            f"its Orientation tag ({int(orientation)}) is not applied: the rows and columns are as stored"
        )
    if tiff.is_imagej or tiff.is_lsm or tiff.is_ome:  # whose colours are only a way to show the values
        return
    if page.photometric == 0 and page.bitspersample > 1:
        source.warn("it is marked as white at zero, so what other programs show bright is dark here")
    elif page.photometric == 3 and page.colormap is not None:
        reds = page.colormap[0].astype(int)
        if (page.colormap != reds).any() or (np.diff(reds) < 0).any():
            source.warn("its values are the indices into its palette, whose colours are not applied")


def _is_screens(pixel_millimetres: float) -> bool:
    """Whether a pixel's size is that of a screen or a printer, in whatever unit it was rounded."""
    return bool(np.isclose(25.4 / pixel_millimetres, _SCREENS, rtol=1e-3).any()) or pixel_millimetres == 10


def _scifio_steps(stated: dict[str, Any]) -> Lengths:
    """The steps of a SCIFIO file. Its resolution tags are in micrometres even if it knows no unit."""
    axes, scales, units = (str(stated.get(name, "")).split(",") for name in ("axes", "scales", "units"))
    if "SCIFIO" not in stated or not len(axes) == len(scales) == len(units):
        return {}
    return {
        axis: (abs(float(scale)), None if unit == "null" else unit_named(unit))
        for axis, scale, unit in zip(axes, scales, units, strict=True)
        if axis in tuple(SPACE)
    }


def _imagej_steps(source: Source, stated: dict[str, Any], page: Any, is_imagej: bool) -> Lengths:
    """The steps of an ImageJ file. The description's unit overrides that of the resolution tag."""
    sizes = {axis: 1 / per for axis, per in zip("XY", page.get_resolution(), strict=True) if per}
    depth = abs(stated["spacing"]) if isinstance(stated.get("spacing"), int | float) else None
    unit, tagged = unit_named(str(stated.get("unit", ""))), _MILLIMETRES.get(page.resolutionunit)
    scale = 1.0
    if tagged and unit is None:
        if "unit" in stated or _is_screens(tagged * sizes.get("X", 1)):
            sizes = {}
        else:
            unit, scale, depth = "mm", tagged, depth and depth * (tagged if is_imagej else 1)
    elif unit is None and depth is None and "unit" not in stated and _is_screens(25.4 * sizes.get("X", 1)):
        sizes = {}
    elif unit == "inch" and depth is None and _is_screens(25.4 * sizes.get("X", 1)):
        return {}
    elif page.resolutionunit == 3 and unit != "cm":
        if stated["unit"] == "um" or (unit == "µm" and "SCIFIO" in stated):
            scale = 1e4
        else:
            source.doubt_spacing(
                f"its resolution is marked per cm, and is taken per {unit} as its description says"
            )
    units = {axis: unit_named(stated.get(f"{axis.lower()}unit")) or unit for axis in SPACE}
    steps = {axis: (float(f"{scale * size:.12g}"), units[axis]) for axis, size in sizes.items()}
    is_stack = stated.get("images", 1) > stated.get("channels", 1) * stated.get("frames", 1)
    if depth or (is_imagej and is_stack and unit and "unit" in stated):
        steps["Z"] = depth or 1.0, units["Z"]  # ImageJ leaves out a spacing of 1
    return steps
