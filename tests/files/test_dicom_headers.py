import io

import numpy as np
import pydicom
import pytest
from pydicom import uid

from napari_maxtree.files import dicom_headers

CHANGES = {
    "ImagePositionPatient": lambda rng: rng.normal(size=3).round(rng.integers(6)).tolist(),
    "SOPInstanceUID": lambda rng: f"1.2.{rng.integers(10 ** rng.integers(1, 9))}",
    "SeriesDescription": lambda rng: "Gefäß" * int(rng.integers(3)),
    "SpecificCharacterSet": lambda rng: rng.choice(["ISO_IR 100", "ISO_IR 192"]),
    "Rows": lambda rng: int(rng.integers(1, 9)),
    "ImageComments": lambda rng: "long " * int(rng.integers(500)),
    "ReferencedImageSequence": lambda rng: [pydicom.Dataset()] * int(rng.integers(3)),
}


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian])
def test_each_header_is_the_one_that_pydicom_reads_alone(syntax, monkeypatch):
    rng, reader, dataset = np.random.default_rng(0), dicom_headers.HeaderReader(), pydicom.Dataset()
    dataset.SOPClassUID, dataset.SOPInstanceUID, dataset.SpecificCharacterSet = (
        uid.CTImageStorage,
        "1",
        "ISO_IR 100",
    )
    dataset.set_pixel_data(np.ones((2, 2), np.uint16), "MONOCHROME2", 16)
    dataset.file_meta.TransferSyntaxUID, parsed, dcmread = syntax, [], pydicom.dcmread
    monkeypatch.setattr(
        pydicom, "dcmread", lambda *given, **named: parsed.append(1) or dcmread(*given, **named)
    )
    for _ in range(200):
        name = rng.choice(list(CHANGES))
        if name in ("ImageComments", "ReferencedImageSequence") and name in dataset and rng.random() < 0.3:
            delattr(dataset, name)
        else:
            setattr(dataset, name, CHANGES[name](rng))
        dataset.save_as(stream := io.BytesIO(), enforce_file_format=True)
        header, expected = reader.read(io.BytesIO(stream.getvalue())), io.BytesIO(stream.getvalue())
        assert list(header.dataset) == list(dcmread(expected, stop_before_pixels=True))
        assert (header.pixels_at, header.size) == (expected.tell(), len(stream.getvalue()))
    assert len(parsed) < 100
