"""Files as layers and back, in a viewer with no window."""

import warnings
from fnmatch import fnmatchcase
from importlib.resources import files

import dask.array as da
import nibabel
import numpy as np
import pytest
from files.makers import assert_as_in_itk, assert_overlays, assert_same, oblique, read_with_itk, voxels
from napari.components import ViewerModel
from napari.layers import Image, Labels
from npe2 import PluginManager, PluginManifest

import napari_maxtree as mt
from napari_maxtree.files.formats import READ_SUFFIXES, WRITE_SUFFIXES
from napari_maxtree.widgets.base import geometry

# napari warns where it slices wrongly.
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATA = voxels()
PLUGIN = "napari-maxtree"


@pytest.fixture(scope="module", autouse=True)
def _model():
    PluginManager.instance().discover()
    return ViewerModel()


@pytest.fixture
def model(_model):
    yield _model
    _model.layers.clear()
    _model.dims.order = tuple(range(_model.dims.ndim))


def layer_of(volume):
    data, options = geometry.layer_data(volume)
    return Image(data, rgb=False, **options)


def as_seen(layer):
    """The layer by napari's own account of where its voxels are."""
    origin, *ends = (np.array(layer.data_to_world(index)) for index in (np.zeros(3), *np.eye(3)))
    affine = np.vstack([np.column_stack([*(ends - origin), origin]), [0, 0, 0, 1]])
    return mt.Volume(layer.data, affine=affine)


def test_the_manifest_lists_the_formats():
    contributions = PluginManifest.from_file(str(files("napari_maxtree") / "napari.yaml")).contributions
    assert {f"*{suffix}" for suffix in READ_SUFFIXES} <= set(contributions.readers[0].filename_patterns)
    assert any(fnmatchcase("DICOMDIR", each.lower()) for each in contributions.readers[0].filename_patterns)
    assert [tuple(each.filename_extensions) for each in contributions.writers] == [WRITE_SUFFIXES] * 2


@pytest.mark.parametrize("seed", range(8))
def test_any_axis_order_overlays_unmirrored_and_saves_in_place(tmp_path, seed):
    volume = oblique(DATA, seed)
    mt.write(tmp_path / "a.nii", volume)
    random = np.random.default_rng(seed)
    turned = nibabel.load(tmp_path / "a.nii").as_reoriented(
        np.c_[random.permutation(3), random.choice([-1, 1], 3)]
    )
    turned.to_filename(tmp_path / "turned.nii")
    other = mt.read(tmp_path / "turned.nii")
    layer = layer_of(other)
    assert_overlays(as_seen(layer), as_seen(layer_of(volume)))
    assert sorted(geometry.layer_spacing(layer)) == sorted(other.spacing)
    assert geometry.stored_spacing(layer) == other.spacing
    brightest = np.argsort(DATA, None)[-4:]
    sides = []
    for each in (volume, as_seen(layer)):
        marks = [each.affine @ [*np.argwhere(each.data == value)[0], 1] for value in DATA.ravel()[brightest]]
        sides.append(np.linalg.det(marks))
    assert sides[0] == pytest.approx(sides[1], rel=1e-4)
    result = Labels(layer.data, **geometry.result_geometry(layer))
    assert_overlays(as_seen(result), as_seen(layer))
    result.save(str(tmp_path / "saved.mha"), plugin=PLUGIN)
    assert_as_in_itk(other, read_with_itk(tmp_path / "saved.mha"))


@pytest.mark.parametrize("seed", range(3))
def test_the_slider_goes_through_every_slice_along_every_axis(model, seed, monkeypatch):
    monkeypatch.setattr(model._layer_slicer, "_force_sync", True)  # only a window delivers late slices
    layer = model.add_layer(layer_of(oblique(DATA, seed)))
    for axis in range(3):
        model.dims.order = (axis, *(each for each in range(3) if each != axis))
        shown = []
        for step in range(layer.data.shape[axis]):
            model.dims.set_current_step(axis, step)
            shown.append(layer._slice.image.raw)
        expected = np.moveaxis(layer.data, axis, 0)
        assert np.array_equal(shown, expected) or np.array_equal(shown, expected[::-1])


def test_a_single_sagittal_slice_is_not_shown_edge_on():
    volume = mt.Volume(DATA[:1], None, "mm", [[0, -1, 0, 5], [0, 0, 2, 6], [-3, 0, 0, 7], [0, 0, 0, 1]])
    layer = layer_of(volume)
    assert layer.data.shape == volume.data.shape
    assert_same(geometry.volume_maker(layer)(layer.data), volume)


def test_real_scans_overlay(model, shared_data):
    for names in (
        ("dicom/ge_mr_series", "metaimage/mha.mha", "nrrd/nrrd.nhdr"),
        ("nifti/RAS.nii.gz", "nifti/PIL.nii.gz"),
    ):
        first, *others = model.open([shared_data / "formats" / name for name in names], plugin=PLUGIN)
        for other in others:
            assert_overlays(as_seen(first), as_seen(other))


@pytest.mark.parametrize(("axes", "units"), [("ZCYX", "µm"), ("TZYXC", "Å"), ("TYX", None), ("YX", "mm")])
def test_time_and_channels_follow_the_sliders(model, tmp_path, axes, units):
    data = voxels([{"T": 2, "C": 3}.get(axis, 5) for axis in axes])
    spacing = (3, 0.1, 0.7)[-2 - ("Z" in axes) :]
    volume = mt.Volume(data, spacing, units, axes=axes, time_step=2.0 if "T" in axes else None)
    mt.write(tmp_path / "a.NPY", volume)
    (layer,) = model.open(tmp_path / "a.NPY", plugin=PLUGIN)
    assert (layer.name, layer.contrast_limits) == ("a", [data.min(), data.max()])
    assert (geometry.layer_spacing(layer), geometry.layer_units(layer)) == (spacing, units)
    for axis in range(len(axes) - len(spacing)):
        model.dims.set_current_step(axis, 1)
    shown = geometry.shown_data(layer, geometry.shown_index(layer, model.dims.point))
    np.testing.assert_array_equal(shown, data[tuple(1 if axis in "TC" else slice(None) for axis in axes)])
    layer.save(str(tmp_path / "b.nii"), plugin=PLUGIN)
    assert_same(mt.read(tmp_path / "b.nii"), volume)
    assert mt.read(tmp_path / "b.nii").time_step == volume.time_step


def test_colours_become_layers(model, tmp_path):
    mt.write(tmp_path / "a.tif", mt.Volume(data := voxels((5, 6, 4), "uint8"), axes="YXS"))
    layers = model.open(tmp_path / "a.tif", plugin=PLUGIN)
    assert [layer.name for layer in layers] == ["a red", "a green", "a blue"]
    np.testing.assert_array_equal(np.dstack([layer.data for layer in layers]), data[..., :3])
    with pytest.raises(ValueError, match="colour image"):
        geometry.shown_data(Image(data, rgb=True))


@pytest.mark.parametrize(
    ("values", "limits"), [([np.nan, -np.inf, 2, 5], [2, 5]), ([np.nan] * 4, [0, 1]), ([7] * 4, [7, 14])]
)
def test_contrast_is_finite(model, tmp_path, values, limits):
    np.save(tmp_path / "a.npy", np.reshape(values, (2, 2)).astype("f4"))
    assert model.open(tmp_path / "a.npy", plugin=PLUGIN)[0].contrast_limits == limits


@pytest.mark.parametrize(
    "options",
    [
        {"affine": np.diag([2.5, -0.75, 0.5, 1])},
        {"affine": oblique(DATA).affine},
        {"scale": (5, 1.5, 1), "translate": (1, 2, 3), "rotate": 30, "affine": np.diag([0.5, 0.5, 0.5, 1])},
        {"scale": (2.5, 0.75, 0.5), "shear": [0.2, 0, 0.1]},
    ],
)
def test_layers_of_other_readers(tmp_path, options):
    warnings.filterwarnings("ignore", "Non-orthogonal slicing")
    lazy = da.from_array(DATA)
    for layer in (Image(DATA, **options), Image([lazy, lazy[::2, ::2, ::2]], multiscale=True, **options)):
        spacing = geometry.layer_spacing(layer)
        assert spacing == pytest.approx((2.5, 0.75, 0.5), rel=0.05 if "shear" in options else 1e-9)
        result = Image(np.asarray(geometry.shown_data(layer)), **geometry.result_geometry(layer))
        assert_same(as_seen(result), as_seen(Image(DATA, **options)))
        layer.save(str(tmp_path / "a.nrrd"), plugin=PLUGIN)
        assert_same(mt.read(tmp_path / "a.nrrd"), as_seen(result))


def test_mixed_units_are_converted():
    layer = Image(np.zeros((2, 3, 4, 5)), scale=(9, 2, 500, 250), units=("s", "um", "nm", "nm"))
    assert geometry.layer_spacing(layer) == pytest.approx((2000, 500, 250))
    assert geometry.layer_units(layer) == "nm"
