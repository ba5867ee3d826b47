"""``python -m benchmarks.files VOLUME``: DICOM and .nii.gz, beside SimpleITK. Needs the test extra."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pydicom
import SimpleITK as sitk

import napari_maxtree as mt
from benchmarks.timing import alternating_medians, print_table


def write_series(folder: Path, data: np.ndarray, template: Path | None) -> None:
    """A CT slice for each plane, with all the elements of the ``template`` file."""
    folder.mkdir()
    dataset = pydicom.dcmread(template) if template else pydicom.Dataset()
    dataset.SOPClassUID, dataset.SeriesInstanceUID = pydicom.uid.CTImageStorage, pydicom.uid.generate_uid()
    dataset.Modality, dataset.RescaleSlope, dataset.RescaleIntercept = "CT", 1, -1024
    dataset.PixelSpacing, dataset.ImageOrientationPatient = [0.7, 0.7], [1, 0, 0, 0, 1, 0]
    for number, plane in enumerate(data):
        dataset.set_pixel_data((plane + 1024).astype(np.int16), "MONOCHROME2", 16)
        dataset.InstanceNumber, dataset.ImagePositionPatient = number + 1, [0, 0, number]
        dataset.save_as(folder / f"{number:04}.dcm", enforce_file_format=True)


def compare(folder: Path, repeats: int) -> None:
    """Print the medians. Both read the .nii.gz that SimpleITK wrote."""
    series, ours, theirs = folder / "series", folder / "ours.nii.gz", folder / "theirs.nii.gz"

    def itk_series() -> sitk.Image:
        return sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(series)))

    volume, image = mt.read(series), sitk.Cast(itk_series(), sitk.sitkInt16)
    if not np.array_equal(volume.data, sitk.GetArrayViewFromImage(image)):
        raise SystemExit("the two readers disagree")
    tasks = {
        "Read the DICOM series": (lambda: mt.read(series), itk_series),
        "Write .nii.gz": (lambda: mt.write(ours, volume), lambda: sitk.WriteImage(image, theirs)),
        "Read .nii.gz": (lambda: mt.read(theirs), lambda: sitk.ReadImage(theirs)),
    }
    rows = []
    for name, functions in tasks.items():
        own, peer = alternating_medians(dict(enumerate(functions)), repeats).values()
        rows.append((name, f"{own:.2f}", f"{peer:.2f}", f"{peer / own:.1f}x"))
    print(f"{volume.data.shape} {volume.data.dtype}, SimpleITK {sitk.__version__}")
    print_table(("", "ours (s)", "SimpleITK (s)", "speed"), rows)
    print(f"Our .nii.gz is {ours.stat().st_size / theirs.stat().st_size:.3f} times the size of SimpleITK's.")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.files", description=__doc__)
    parser.add_argument("volume", type=Path, help="a CT, whose slices are repeated to make the series")
    parser.add_argument("--slices", type=int, default=275)
    parser.add_argument("--template", type=Path, help="a scanner's DICOM file, for a header of a real size")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    data = mt.read(arguments.volume).data.take(range(arguments.slices), axis=0, mode="wrap")
    with tempfile.TemporaryDirectory() as folder:
        write_series(Path(folder, "series"), data, arguments.template)
        compare(Path(folder), arguments.repeats)


if __name__ == "__main__":
    main()
