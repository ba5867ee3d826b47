"""Optional dependencies."""

from importlib.util import find_spec


def require_dask_extra(purpose: str) -> None:
    """Raise an error that says what to install if the ``dask`` extra is missing."""
    missing = [name for name in ("dask", "distributed", "zarr") if find_spec(name) is None]
    if missing:
        raise ModuleNotFoundError(
            f"{purpose} needs napari-maxtree's 'dask' extra; add it with: "
            'pip install "dask[array,distributed]" "zarr>=3"'
        )


def require_formats_extra(purpose: str, library: str) -> None:
    """Raise an error that says what to install if a microscope format's reader is missing."""
    if find_spec(library) is None:
        raise ModuleNotFoundError(
            f"{purpose} needs napari-maxtree's 'formats' extra; add its reader with: pip install {library}"
        )
