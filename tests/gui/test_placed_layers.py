"""Layers that belong with a scan are placed by their geometry, and a time axis is kept."""

import numpy as np
import pytest
from gui.panel_tools import noise, settle, turn_to

import napari_maxtree as mt


@pytest.mark.parametrize("is_cropped", [False, True])
def test_a_flipped_and_permuted_layer_as_the_region(viewer, panel, tmp_path, is_cropped):
    affine, region = np.diag([2, 1, 1, 1.0]), np.zeros((10, 18, 22), np.uint8)
    affine[:3, 3], region[1:4, 2:9, 3:8] = 5, 1
    mt.write(tmp_path / "scan.nrrd", mt.Volume(noise(), None, "mm", affine))
    stored = region[: 6 if is_cropped else 10, :, ::-1]
    affine[2, 2:] = -1, 26
    mt.write(
        tmp_path / "region.nrrd", mt.Volume(stored.transpose(2, 0, 1), None, "mm", affine[:, [2, 0, 1, 3]])
    )
    panel.workbench.opener.open([tmp_path / "region.nrrd", tmp_path / "scan.nrrd"])
    settle(panel)
    assert viewer.layers["region"] in panel.workbench.context.sources.fitting_layers()
    turn_to(panel, "Region").masks.use_layer(viewer.layers["region"])
    settle(panel)
    np.testing.assert_array_equal(panel.workbench.session.recipe.region.mask.array(), region)


def test_an_axis_in_a_unit_of_time_is_saved_as_time(viewer, tmp_path):
    layer = viewer.add_image(noise(), scale=(250, 0.5, 0.5), units=("ms", "um", "um"))
    layer.save(str(tmp_path / "a.nrrd"), plugin="napari-maxtree")
    saved = mt.read(tmp_path / "a.nrrd")
    assert (saved.axes, saved.spacing, saved.time_step) == ("TYX", (0.5, 0.5), 0.25)
