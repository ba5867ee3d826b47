"""What a released version wrote opens whole."""

import numpy as np
import pytest
from files.makers import SAMPLES, read_warned


@pytest.mark.parametrize(
    "name", ["version1.npy", "version1.ome.tif", "version1.ome.zarr", "version1_int64.tif"]
)
def test_version_1_of_the_geometry(name):
    volume = read_warned(SAMPLES / name)
    values = (np.arange(240).reshape(2, 4, 5, 6) * 131 - 9000).astype("int64" if "64" in name else "int16")
    np.testing.assert_array_equal(np.asarray(volume.data), values, strict=True)
    assert volume.affine.tolist() == [[0, 0.75, 0, 10], [-2.5, 0, 0, -20], [0, 0, 0.5, 30], [0, 0, 0, 1]]
    assert (volume.axes, volume.spacing, volume.units, volume.time_step) == (
        "TZYX",
        (2.5, 0.75, 0.5),
        "µm",
        1.5,
    )
