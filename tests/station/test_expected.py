"""What the station shows of an image without its flaws."""

import io

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import fieldscan
from fieldscan.station.refit import model_file
from tests.batch.folders import SCRATCH, SHAPE, fitted_model, surface
from tests.station.stations import png, refusal, scan, serving

EXPECTED = "/v1/inspections/1/expected.png"
SOUND, SCRATCHED = surface(1), surface(1, scratched=True)
FAR = np.s_[45:]  # from the scratch


def tiff(values):
    tifffile.imwrite(content := io.BytesIO(), values)
    return content.getvalue()


def test_a_close_up_is_kept_with_each_flaw(client):
    scan(client, png(1, scratched=True))
    scan(client, png(2))
    (listed,) = client.get("/v1/inspections/1").json()["close_ups"]
    assert (listed["id"], listed["whole"]) == (1, True)
    assert 55 < float(listed["range"].removesuffix(" grey levels")[1:]) < 95
    picture = Image.open(io.BytesIO(client.get("/v1/inspections/1/flaws/1.jpg").content))
    seen, expected, difference = np.array_split(np.asarray(picture.convert("L")), 3, axis=1)
    dark = difference[:, 8:-8] < 50
    assert 0.005 < dark.mean() < 0.04
    assert (seen < 50).mean() > 0.005 > (expected < 50).mean()
    assert np.median(difference[:200]) == pytest.approx(127, abs=2)
    assert client.get("/v1/inspections/2").json()["close_ups"] == []
    assert "no close-up" in refusal(client.get("/v1/inspections/2/flaws/1.jpg"), 404)


@pytest.mark.parametrize(
    ("stored", "unit"),
    [
        (lambda grey: grey, 1),
        (lambda grey: grey * np.uint16(257), 257),
        (lambda grey: np.dstack([grey] * 3), 1),
        (lambda grey: np.dstack([grey, grey, grey - 30]) * np.uint16(200), 200),
        (lambda grey: np.dstack([grey] * 3 + [np.tri(*SHAPE, 85, np.uint8) * 255]), 1),
    ],
    ids=["grey", "16 bits", "equal bands", "colour of 16 bits", "alpha"],
)
@pytest.mark.filterwarnings("ignore::fieldscan.FieldscanWarning")
def test_the_expected_image_has_the_size_depth_and_bands_of_the_file(out, stored, unit):
    model = fieldscan.fit([stored(surface(1000 + n)) for n in range(12)], features="builtin")
    with serving(model, out) as client:
        scan(client, imagecodecs.png_encode(stored(SCRATCHED)))
        answer = client.get(EXPECTED)
    pixels, sound = imagecodecs.png_decode(answer.content), stored(SOUND)
    assert (pixels.shape, pixels.dtype) == (sound.shape, sound.dtype)
    assert "Fieldscan-Step" not in answer.headers
    error = (pixels.astype(float) - sound) / unit
    assert np.abs(error[SCRATCH].mean(axis=(0, 1))).max() < 8  # the scratch is 60 deep
    assert not error[FAR].any() and not error[:3, -3:].any()


def test_a_band_that_was_picked_comes_alone(out):
    with serving(fitted_model(), out, band=2) as client:
        scan(client, imagecodecs.png_encode(np.dstack([SOUND // 2, SCRATCHED, SOUND // 3])))
        pixels = imagecodecs.png_decode(client.get(EXPECTED).content)
    np.testing.assert_array_equal(pixels[FAR], SOUND[FAR], strict=True)


def test_floats_come_in_16_bits_with_their_scale_and_holes_as_zero(client):
    values = SCRATCHED + np.float32(0.25)
    values[50:54, 10:14] = np.nan
    scan(client, tiff(values))
    answer = client.get(EXPECTED)
    levels = imagecodecs.png_decode(answer.content)
    offset, step = (float(answer.headers[f"Fieldscan-{name}"]) for name in ("Offset", "Step"))
    restored = np.where(levels, offset + step * levels, np.nan)
    assert (levels.dtype, levels.max()) == (np.uint16, 65535)
    np.testing.assert_allclose(restored[FAR], values[FAR], atol=step)
    assert restored[SCRATCH].mean() == pytest.approx(SOUND[SCRATCH].mean(), abs=8)


def test_an_entry_is_shown_with_its_own_model_and_threshold_or_not_at_all(out):
    with serving(fitted_model(), out) as client:
        scan(client, png(1, scratched=True))
        first = client.get(EXPECTED).content
    with serving(fitted_model(), out, threshold=1e4) as client:
        assert client.get(EXPECTED).content == first
    with serving(fitted_model(), out, min_area=1e4) as client:
        assert "no longer found defective" in refusal(client.get(EXPECTED), 409)
    with serving(fitted_model().with_threshold(1e4), out) as client:
        fingerprint = fitted_model().fingerprint
        assert f"{fingerprint}, is not served" in refusal(client.get(EXPECTED), 404)
        assert client.get("/v1/inspections/1/flaws/1.jpg").status_code == 200
        (file := model_file(out / "history.files", fingerprint)).parent.mkdir()
        fitted_model().save(file)  # as a new fit is
        assert client.get(EXPECTED).content == first


def test_there_is_none_of_an_image_that_was_not_kept_or_not_inspected(out):
    with serving(fitted_model(), out, disk_budget=0) as client:
        scan(client, png(1, scratched=True))
        scan(client, b"no image")
        assert "not kept" in refusal(client.get(EXPECTED), 404)
        assert client.get("/v1/inspections/1").json()["close_ups"] == []
        assert "not inspected" in refusal(client.get("/v1/inspections/2/expected.png"), 404)


def test_a_lost_frame_keeps_its_verdict(client):
    values = SOUND.copy()
    values[4:] = 0
    assert scan(client, imagecodecs.png_encode(values)).json()["status"] == "defective"
    assert imagecodecs.png_decode(client.get(EXPECTED).content).shape == SHAPE
