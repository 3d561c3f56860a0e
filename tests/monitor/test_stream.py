import pickle
from functools import cache

import numpy as np
import pytest

import fieldscan
from fieldscan import FieldscanError, FieldscanWarning, StripScanner
from fieldscan.api.tracks import Tracks
from fieldscan.inspection import Detector, Flaw, Limits
from tests.monitor.strips import GAIN, OFFSET, scratch, strip

# They lie at the start, on the seams between windows, across a whole overlap, and at the end.
SCRATCHES = [(4, 60), (360, 410), (740, 930), (1140, 1160), (1500, 1540), (1930, 1995)]


@cache
def model():
    return fieldscan.fit([strip(1000 + seed, 256) for seed in range(24)])


def scratched(spans=tuple(SCRATCHES), columns=2000):
    values = strip(0, columns)
    for start, stop in spans:
        scratch(values, start, stop)
    return values


def scanner_of(fitted=None, flaw_run=1e6, **options):
    return StripScanner(fitted or model(), flaw_run=flaw_run, **options)


def flaws(*pieces, **options):
    scanner = scanner_of(**options)
    return [flaw for piece in pieces for flaw in scanner.push(piece)] + scanner.finish()


def test_each_flaw_is_reported_once_soon_and_as_scan_measures_it():
    found, result = flaws(scratched()), fieldscan.scan(scratched(), model())
    result = result.sortby("centroid_column")
    assert [flaw.id for flaw in found] == [1, 2, 3, 4, 5, 6]
    np.testing.assert_allclose([(f.min_column, f.max_column) for f in found], SCRATCHES, atol=4)
    assert all(0 < f.reported_at - f.max_column <= 512 and not f.ongoing for f in found)
    np.testing.assert_allclose([f.row for f in found], result["centroid_row"], atol=1.5)
    for name in ("area", "length", "intensity"):
        np.testing.assert_allclose([getattr(f, name) for f in found], result[name], rtol=0.25)


def test_the_cuts_do_not_matter_and_a_buffer_may_be_reused():
    values, scanner, found = scratched(), scanner_of(), []
    cuts = np.sort([*np.random.default_rng(0).integers(0, 2000, 20), 511, 512, 512, 513])
    for piece in np.split(values.copy(), cuts, axis=1):
        found += scanner.push(piece[:, 0] if piece.shape[1] == 1 else piece)
        piece[:] = 0
    assert found + scanner.finish() == flaws(values)
    assert scanner.finish() == []


def test_reported_at_is_when_the_flaw_is_given():
    scanner = StripScanner(model())
    given = [(f.reported_at, k + 1) for k, c in enumerate(scratched().T) for f in scanner.push(c)]
    assert len(given) >= 4
    assert all(stated == arrived for stated, arrived in given)


def test_a_flaw_that_does_not_end_is_reported_while_it_lasts_in_flat_memory():
    values, scanner, found, sizes = scratched([(300, 7000)], 8000), scanner_of(), [], []
    for piece in np.split(values, range(384, 8000, 384), axis=1):
        found += scanner.push(piece)
        sizes.append(len(pickle.dumps(scanner._tracks._open)))
    *drafts, final = found
    assert {flaw.id for flaw in found} == {1}
    assert all(flaw.ongoing for flaw in drafts) and not final.ongoing
    assert final.reported_at == drafts[0].reported_at <= 300 + 1024
    assert (final.min_column, final.max_column) == pytest.approx((300, 7000), abs=4)
    assert (final.column, final.length) == pytest.approx((3650, 6700), rel=0.15)
    assert max(sizes[10:]) < 1.5 * max(sizes[:6])


def test_a_gap_parts_flaws_and_hides_the_seam():
    values, scanner = scratched([(250, 350)], 700), scanner_of()
    assert scanner.push(values[:, :300]) == []
    (first,) = scanner.push(values[:, 300:] + 20 * GAIN, after_gap=True)
    (second,) = scanner.finish()
    assert (first.max_column, first.reported_at) == (pytest.approx(299, abs=2), 300)
    assert (second.min_column, second.reported_at) == (pytest.approx(300, abs=2), 700)


def test_false_flaws_follow_the_run_that_is_asked():
    values = strip(7, 15_000)
    rare, some, many = (len(flaws(values, flaw_run=run)) for run in (1e6, 4000, 1000))
    assert rare == 0 < some < many
    assert 15 / 2.5 <= many <= 15 * 2.5  # 24 good images fix a rate no better than this


def test_by_default_a_frame_of_one_window_is_judged_as_by_scan():
    lenient = fieldscan.fit([strip(1000 + seed, 256) for seed in range(10)], false_alarm=0.4)
    scanner, frames = StripScanner(lenient), [strip(seed, 512) for seed in range(10)]
    counts = [fieldscan.scan(frame, lenient).sizes["defect"] for frame in frames]
    assert [len(scanner.push(frame) + scanner.finish()) for frame in frames] == counts
    assert 0 < np.count_nonzero(counts) < 10
    assert StripScanner(model()).flaw_run == pytest.approx(7500, rel=0.01)


def test_narrow_frames_are_judged_as_by_scan_and_shorten_the_stated_run():
    lenient = fieldscan.fit([strip(1000 + seed, 256) for seed in range(10)], false_alarm=0.4)
    scanner, frames = StripScanner(lenient), [strip(seed, 96) for seed in range(10)]
    areas = [int(fieldscan.scan(frame, lenient)["mask"].sum()) for frame in frames]
    found = [scanner.push(frame) + scanner.finish() for frame in frames]
    assert [sum(flaw.area for flaw in each) for each in found] == areas
    assert 0 < np.count_nonzero(areas) < 10
    assert scanner.flaw_run == pytest.approx(96 / -np.log(1 - 0.4))


def test_limits_and_polarity_are_those_of_scan():
    assert [f.min_column // 100 for f in flaws(scratched(), min_length=100)] == [7]
    assert flaws(scratched(), min_contrast=50 * GAIN) == flaws(scratched(), min_area=1e4) == []
    assert len(flaws(scratched(), polarity="dark")) == 6


def test_the_roi_is_repeated_along_the_strip():
    roi = np.ones((64, 250), bool)
    roi[:, 100:200] = False
    masked = fieldscan.fit([strip(seed, 250) for seed in range(1, 21)], roi=roi)
    (flaw,) = flaws(scratched([(620, 680), (770, 830)], 1000), fitted=masked)
    assert flaw.column == pytest.approx(800, abs=5)


def test_columns_without_a_surface_are_not_called_clean():
    values, scanner = scratched([(2300, 2360)], 2500), scanner_of()
    values[:, 384:1664] = np.nan
    with pytest.warns(FieldscanWarning, match="not inspected"):
        found = (
            scanner.push(values) + scanner.push(values[:, :5], after_gap=True) + scanner.finish()
        )
    assert len(found) == 1
    assert scanner.uninspected == (range(512, 1536), range(2500, 2505))


def test_grey_frames_may_lie_among_coloured_ones():
    values = scratched([(250, 350)], 600)
    (flaw,) = flaws(values[:, :300], np.dstack([values[:, 300:]] * 3))
    assert (flaw.min_column, flaw.max_column) == pytest.approx((250, 350), abs=4)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (np.zeros(63), "has 64 rows"),
        (np.zeros((64, 5, 7)), "7 channels"),
        (np.zeros((64, 5, 3, 1)), "expected the shape"),
        ("a", "real"),
    ],
)
def test_wrong_columns_are_refused(columns, message):
    scanner = StripScanner(model())
    scanner.push(np.full(64, OFFSET))
    with pytest.raises(FieldscanError, match=message):
        scanner.push(columns)


@pytest.mark.parametrize(
    "options", [{"flaw_run": 5}, {"flaw_run": "x"}, {"polarity": "x"}, {"min_area": -1}]
)
def test_bad_settings_are_refused(options):
    with pytest.raises(FieldscanError, match="must"):
        StripScanner(model(), **options)


def line(row, start, stop, sign=-1):
    columns = np.arange(start, stop)
    return Flaw(0 * columns + row, columns, "brightness", sign, 20.0, 50.0, -5.0, 0.1)


def test_two_windows_that_differ_on_the_sign_give_one_flaw():
    tracks = Tracks(Detector(), Limits())
    assert tracks.advance([line(5, 400, 450)], 384, 512) == []
    (flaw,) = tracks.advance([line(5, 410, 470, sign=0)], 768, 896)
    assert (flaw.min_column, flaw.max_column, flaw.area) == (400, 469, 70)


def test_two_reported_flaws_that_meet_both_end_and_share_no_pixel():
    tracks = Tracks(Detector(), Limits())
    tracks.advance([line(5, 0, 896), line(90, 0, 896)], 768, 896)
    bridge = Flaw(np.arange(6, 90), np.full(84, 890), "brightness", -1, 20.0, 50.0, -5.0, 0.1)
    found = tracks.advance([bridge], 1152, 1280)
    assert sorted((f.id, f.area, f.ongoing) for f in found) == [(1, 980, False), (2, 896, False)]
