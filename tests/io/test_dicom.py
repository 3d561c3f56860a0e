"""DICOM, as detectors for radiography write it."""

import sys

import imagecodecs
import numpy as np
import pytest

from fieldscan import FieldscanError
from fieldscan.io.discovery import find_images
from fieldscan.io.images import read_image
from tests.io.files import cut

pydicom = pytest.importorskip("pydicom")
uid = pydicom.uid
COUNTS = np.random.default_rng(0).integers(10, 4096, (3, 40, 60), dtype=np.uint16)
ENCODERS = {
    uid.JPEGLosslessSV1: lambda frame: imagecodecs.ljpeg_encode(frame, bitspersample=12),
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
    uid.JPEG2000Lossless: lambda frame: imagecodecs.jpeg2k_encode(
        frame, bitspersample=12, codecformat="j2k"
    ),
    uid.MPEG2MPML: lambda frame: bytes(8),
}


def write(path, values=COUNTS[0], syntax=uid.ExplicitVRLittleEndian, shown="MONOCHROME2", **tags):
    file = pydicom.Dataset()
    file.SOPClassUID = uid.DigitalXRayImageStorageForPresentation
    file.set_pixel_data(values, shown, 12)
    file.file_meta.TransferSyntaxUID = syntax
    if syntax in ENCODERS:
        frames = [bytes(ENCODERS[syntax](frame)) for frame in values.reshape(-1, 40, 60)]
        file.PixelData = pydicom.encaps.encapsulate(frames)
    file.update(tags)
    file.save_as(path, enforce_file_format=True)
    return path


@pytest.mark.parametrize(
    "syntax", [uid.ImplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian, *list(ENCODERS)[:3]]
)
def test_every_frame_is_read_in_its_counts(tmp_path, syntax):
    write(tmp_path / "IM0001", COUNTS, syntax)
    write(tmp_path / "DICOMDIR")
    entries = find_images(tmp_path)
    assert [entry.name for entry in entries] == ["IM0001#1", "IM0001#2", "IM0001#3"]
    np.testing.assert_array_equal([read_image(each.file, each.page) for each in entries], COUNTS)


def test_the_tags_say_what_the_values_mean(tmp_path):
    path, values = tmp_path / "a.dcm", COUNTS[0]
    np.testing.assert_array_equal(read_image(write(path, shown="MONOCHROME1")), 4095 - values)
    image = read_image(write(path, RescaleSlope=2, RescaleIntercept=-1000))
    np.testing.assert_array_equal(image, 2.0 * values - 1000)
    image = read_image(write(path, values * (values > 500), PixelPaddingValue=0))
    np.testing.assert_array_equal(image, np.where(values > 500, values, np.nan))


def test_the_pixel_size_is_the_parts_or_absent(tmp_path):
    image = read_image(write(tmp_path / "a.dcm", PixelSpacing=[0.1, 0.25]))
    assert (image["row"][1], image["column"][1], image["row"].units) == (0.1, 0.25, "mm")
    assert not read_image(write(tmp_path / "a.dcm", ImagerPixelSpacing=[0.1, 0.1])).coords


def test_what_cannot_be_read_is_refused_with_the_cause(tmp_path, monkeypatch):
    def refused(words, **options):
        with pytest.raises(FieldscanError, match=rf"a\.dcm: .*{words}"):
            read_image(path, **options)

    path = write(tmp_path / "a.dcm")
    refused("40 x 60 pixels", max_pixels=100)
    cut(path, 0.7)
    refused("truncated")
    write(path, syntax=uid.MPEG2MPML)
    refused("MPEG2.*export it uncompressed")
    path.write_bytes(bytes(128) + b"DICM" + bytes(500))
    refused("DICOM file holds no image")
    monkeypatch.setitem(sys.modules, "pydicom", None)
    refused(r'pip install "\.\[dicom\]"')
