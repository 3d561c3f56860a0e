"""Good parts that a model rejects are told from bad ones, and the cause is named."""

import functools
import io
import warnings

import numpy as np
import pytest
from PIL import Image

import fieldscan
from fieldscan.api import likeness
from fieldscan.batch import scan_folder
from fieldscan.batch.misfit import MisfitCheck
from fieldscan.batch.records import Record
from fieldscan.cli import main
from fieldscan.doubts import Code, Doubt
from fieldscan.inspection.appearance.look import look_at
from tests.batch.folders import texture
from tests.io.files import write_png

SHAPE = (96, 96)
BLUE = (60, 90, 170)
GREY, JPEG = Doubt(Code.IN_GREY, "it is grey"), Doubt(Code.COMPRESSION, "JPEG")


def part(seed, paint=BLUE, roughness=4.0, scratched=False):
    """A painted L with a hole, lit from above, which lies in nearly the same place every time."""
    rng = np.random.default_rng(seed)
    rows, columns = np.indices(SHAPE) + rng.integers(-1, 2, (2, 1, 1))
    shape = (abs(rows - 48) < 34) & (abs(columns - 48) < 30) & ((rows > 50) | (columns < 52))
    shape &= np.hypot(rows - 66, columns - 60) > 6
    painted = (
        np.multiply.outer(1.2 - rows / 240, paint) + roughness * texture(seed, SHAPE)[..., None]
    )
    values = np.where(shape[..., None], painted, 200) + rng.normal(0, 2, (*SHAPE, 3))
    if scratched:
        top = rng.integers(20, 70)
        values[top : top + 2, 24:46] += 70
    return values.round().clip(0, 255).astype(np.uint8)


def jpeg(image, quality=75):
    Image.fromarray(image).save(content := io.BytesIO(), "JPEG", quality=quality)
    return np.asarray(Image.open(content))


@functools.cache
def model():
    return fieldscan.fit([part(100 + seed) for seed in range(24)], features="builtin")


def told(image, **options):
    with warnings.catch_warnings(action="ignore"):
        return fieldscan.scan(image, model(), **options).attrs["warnings"]


CHANGES = {
    "JPEG compression at about quality 75": lambda seed: jpeg(part(seed)),
    "it is grey": lambda seed: np.asarray(Image.fromarray(part(seed)).convert("L")),
    "red and blue are swapped": lambda seed: part(seed)[..., ::-1],
    "another shade of paint": lambda seed: part(seed, (60, 130, 150)),
}


@pytest.mark.parametrize("cause", CHANGES)
@pytest.mark.slow
def test_each_cause_is_named_and_no_other(cause):
    warning = told(CHANGES[cause](0), threshold=-5)  # whatever the scanner can put up with
    assert [each for each in CHANGES if each in warning] == [cause]


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (np.dstack([CHANGES["it is grey"](0)] * 3), "it is grey"),
        (part(0)[:, ::-1], "a mirror image"),
        (part(0, np.multiply(BLUE, 0.5)), "another shade"),
    ],
)
@pytest.mark.slow
def test_other_forms_of_the_causes(image, words):
    assert words in told(image, threshold=-5)


@pytest.mark.slow
def test_flaws_rust_and_harmless_changes_get_no_such_warning():
    rusty = part(0, (130, 90, 50), roughness=16)
    for image in (part(0), part(1, scratched=True), rusty, jpeg(part(2), 98)):
        assert not [cause for cause in CHANGES if cause in told(image, threshold=-5)]
    assert "shade" not in told(CHANGES["another shade of paint"](0), threshold=1e9)


@pytest.mark.parametrize("quality", [30, 50, 75, 85])
def test_the_step_is_that_of_the_files_own_table(quality):
    grey = (128 + 20 * texture(0, (131, 205))).astype(np.uint8)
    Image.fromarray(grey).save(content := io.BytesIO(), "JPEG", quality=quality)
    with Image.open(content) as picture:
        table = np.reshape(picture.quantization[0], (8, 8))
        step = look_at(np.asarray(picture), None, False).step
    assert step == pytest.approx(np.median(table[[0, 1, 1, 0, 2], [1, 0, 1, 2, 0]]), abs=1)
    assert look_at(grey, None, False).step == 1


@pytest.mark.slow
def test_a_saved_model_knows_the_same(tmp_path):
    model().save(tmp_path / "model")
    with pytest.warns(fieldscan.FieldscanWarning) as heard:
        fieldscan.scan(np.rot90(part(0))[..., ::-1], tmp_path / "model", threshold=-5)
    assert "swapped" in str([warning.message for warning in heard])


@pytest.mark.slow
def test_a_new_lot_is_told_of_and_the_suggested_images_mend_it(tmp_path, out, capsys):
    for seed in range(24):
        write_png(tmp_path / f"lot/{seed}.png", part(seed, (60, 120 + seed % 3 * 8, 150)))
    model().save(tmp_path / "model")
    command = f"scan {tmp_path}/lot --model {tmp_path}/model -o {out} --workers 1"
    assert main(command.split()) == 0
    said = capsys.readouterr().err.partition("the model may no longer fit")[2]
    with pytest.warns(fieldscan.FieldscanWarning):
        summary = scan_folder(tmp_path / "lot", out, model())
    misfit, page = summary.misfit, (out / "report.html").read_text()
    assert (summary.reused, len(set(misfit.images))) == (24, 10)
    assert "another shade of paint" in misfit.cause and ", ".join(misfit.images) in said
    assert "The model may no longer fit" in page
    assert all(f"<figcaption>{name}<" in page for name in misfit.images)

    added = [tmp_path / "lot" / name for name in misfit.images]
    mended = fieldscan.fit([*(part(100 + seed) for seed in range(24)), *added], features="builtin")
    summary = scan_folder(tmp_path / "lot", out, mended, workers=1, report=False)
    assert summary.misfit is None and summary.defective <= 3


def test_many_flawed_parts_are_no_misfit(tmp_path, out):
    for seed in range(14):
        write_png(tmp_path / f"lot/{seed}.png", part(seed, scratched=True))
    with warnings.catch_warnings(action="error", category=fieldscan.FieldscanWarning):
        summary = scan_folder(tmp_path / "lot", out, model(), workers=1)
    assert (summary.defective, summary.misfit) == (14, None)
    assert "no longer fit" not in (out / "report.html").read_text()


def checked(check, start, count, reason=None, area=1):
    for name in map(str, range(start, start + count)):
        flawed = {"reasons": [reason] if reason else [], "defects": [{"area": area}]}
        status = "clean" if reason is None else "defective"
        check.add(Record(name, status, 9.0, height=10, width=10, **flawed))
    return check


@pytest.mark.parametrize(
    ("clean", "alike", "others", "found"),
    [
        (20, 10, 4, True),
        (20, 10, 8, False),
        (0, 4, 0, False),
        (1000, 70, 0, False),
        (30, 5, 0, False),
    ],
)
def test_a_misfit_takes_many_rejections_and_one_reason(clean, alike, others, found):
    check = checked(checked(MisfitCheck(0.05, None), 0, clean), 2000, alike, GREY)
    assert (checked(check, 3000, others, "").misfit() is not None) == found


def test_reasons_are_grouped_by_code_and_not_by_wording():
    one_code, one_text = MisfitCheck(0.05, None), MisfitCheck(0.05, None)
    for start, code in ((0, Code.DARKER), (4, Code.BRIGHTER), (8, Code.COLOUR)):
        checked(one_code, start, 4, Doubt(Code.COLOUR, f"it is {code}"))
        checked(one_text, start, 4, Doubt(code, "it differs"))
    assert one_code.misfit().alike == 12
    assert one_text.misfit() is None


def test_an_image_is_looked_at_once_and_only_if_it_is_rejected(tmp_path, out, monkeypatch):
    looks = []
    monkeypatch.setattr(likeness, "look_at", lambda *a: looks.append(a) or look_at(*a))
    write_png(tmp_path / "lot/sound.png", part(100))
    assert scan_folder(tmp_path / "lot", out, model(), workers=1).clean == 1
    assert not looks
    write_png(tmp_path / "lot/scratched.png", part(1, scratched=True))
    assert scan_folder(tmp_path / "lot", out, model(), workers=1).defective == 1
    assert len(looks) == 1


def test_flaws_all_over_are_a_reason():
    assert "much of it" in checked(MisfitCheck(0.05, None), 0, 8, "", area=60).misfit().cause


@pytest.mark.parametrize(
    ("reason", "area"), [(Doubt(Code.TEXTURE, "its texture is unlike theirs"), 1), ("", 60)]
)
def test_what_flawed_parts_often_share_counts_only_in_half_of_the_images(reason, area):
    check = checked(checked(MisfitCheck(0.05, None), 0, 30), 100, 20, reason, area)
    assert check.misfit() is None
    assert checked(check, 200, 10, reason, area).misfit().alike == 30


def test_a_watch_judges_by_its_latest_images_and_tells_once():
    check, news = checked(MisfitCheck(0.05, 100), 0, 5000), []
    for start, count, reason in ((5000, 300, GREY), (6000, 300, None), (7000, 30, JPEG)):
        for number in range(start, start + count):
            if misfit := checked(check, number, 1, reason).news():
                news.append((number - start < 15, misfit.cause))
    assert news == [(True, "it is grey"), (True, "JPEG")]
