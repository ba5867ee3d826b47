"""Files made, and read, by other libraries than ours."""

import warnings
from pathlib import Path

import numpy as np
import pydicom
import SimpleITK as sitk
from pydicom import uid
from scipy.spatial.transform import Rotation

from napari_maxtree import Volume, read

SAMPLES = Path(__file__).with_name("samples")


def read_warned(path, *phrases, **options):
    """The volume, if reading it gives just one warning for each phrase."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        volume = read(path, **options)
    said = [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
    assert len(said) == len(phrases) and all(map(str.__contains__, said, phrases)), said
    return volume


def voxels(shape=(4, 5, 6), dtype="int16", seed=0):
    dtype, random = np.dtype(dtype), np.random.default_rng(seed)
    if dtype.kind in "fb":
        return (random.normal(size=shape) * 100).clip(0 if dtype.kind == "b" else -np.inf).astype(dtype)
    return random.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def oblique(data, seed=0, units="mm", **more):
    """A volume turned at random, and mirrored for odd seeds."""
    affine = np.eye(4)
    affine[:3, :3] = Rotation.random(random_state=seed).as_matrix() * [(-1) ** seed * 2.5, 0.75, 0.5]
    affine[:3, 3] = 10, -20, 30
    return Volume(data, (2.5, 0.75, 0.5), units, affine, **more)


def itk_image(volume):
    image = sitk.GetImageFromArray(volume.data)
    image.SetSpacing(volume.spacing[::-1])
    image.SetOrigin(volume.affine[-2::-1, -1])
    image.SetDirection((volume.affine[:-1, :-1] / volume.spacing)[::-1, ::-1].ravel())
    return image


def read_with_itk(path):
    return sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(path) if path.is_dir() else path)


def assert_as_in_itk(volume, image):
    """The same values, and each corner in the same place."""
    np.testing.assert_allclose(volume.data, sitk.GetArrayViewFromImage(image), rtol=1e-6)
    ndim = len(volume.spacing)
    for corner in np.ndindex((2,) * ndim):
        index = [int(each) for each in np.multiply(corner, volume.data.shape[-ndim:])]
        point = image.TransformIndexToPhysicalPoint(index[::-1] + [0] * (image.GetDimension() - ndim))
        np.testing.assert_allclose((volume.affine @ [*index, 1])[:-1], point[:ndim][::-1], atol=2e-3)


def assert_same(volume, other):
    np.testing.assert_array_equal(volume.data, other.data, strict=True)
    np.testing.assert_allclose(volume.affine, other.affine, atol=1e-5)
    np.testing.assert_allclose(volume.spacing, other.spacing, rtol=1e-6)
    assert (volume.units, volume.axes) == (other.units, other.axes)


def assert_overlays(volume, other):
    """Each voxel of one has a voxel of the other, with its value, at its place in the world."""
    indices = np.indices(volume.data.shape).reshape(3, -1)
    matrix = np.linalg.inv(other.affine) @ volume.affine
    there = matrix[:3, :3] @ indices + matrix[:3, 3:]
    assert np.abs(there - there.round()).max() < 0.01
    assert there.round().min() >= 0
    np.testing.assert_array_equal(other.data[tuple(there.round().astype(int))], volume.data.ravel())


def dicom(pixels, **elements):
    """A CT slice, or several frames. An element set to None is left out."""
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.Modality, dataset.SeriesInstanceUID = uid.CTImageStorage, "CT", "1.2.3"
    dataset.PixelSpacing, dataset.SliceThickness = [0.75, 0.5], 9
    dataset.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
    dataset.set_pixel_data(pixels, "MONOCHROME2", 8 * pixels.itemsize)
    for keyword, value in elements.items():
        delattr(dataset, keyword) if value is None else setattr(dataset, keyword, value)
    return dataset


def dicom_series(folder, data, heights=None, name="{}.dcm", normal=(0, 0, 1), **elements):
    """A file for each slice, with names and instance numbers in an order that misleads."""
    folder.mkdir(exist_ok=True, parents=True)
    heights = 2.0 * np.arange(len(data)) if heights is None else heights
    paths = []
    for pixels, height, number in zip(
        data, heights, np.random.default_rng(1).permutation(len(data)), strict=True
    ):
        position = [f"{each:.6f}" for each in np.multiply(normal, height) + np.array([-7, 8, 9])]
        dataset = dicom(pixels, ImagePositionPatient=position, InstanceNumber=int(number), **elements)
        paths.append(folder / name.format(number))
        dataset.save_as(paths[-1], enforce_file_format=True)
    return paths
