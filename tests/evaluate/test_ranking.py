import numpy as np
import pytest
from scipy.stats import mannwhitneyu
from skimage.measure import label

from fieldscan.evaluate import ranking
from fieldscan.evaluate.ranking import PixelRanking


def images(seed, decimals):
    """Maps of several sizes, higher on flaws of many sizes; the last image is good."""
    rng, made = np.random.default_rng(seed), []
    for shape, density in (((20, 30), 0.1), ((25, 11), 0.35), ((18, 18), 0)):
        true = rng.random(shape) < density
        surprise = (rng.normal(-1, 2, shape) + 3 * true * rng.random()).round(decimals)
        made.append((surprise.astype(np.float32), true))
    return made


def gathered(made):
    pixels = PixelRanking()
    for surprise, true in made:
        pixels.add(surprise, true if true.any() else None)
    return pixels


def slow_aupro(made):
    """Try every threshold, and integrate the curve on a fine grid."""
    good = np.concatenate([surprise[~true] for surprise, true in made])
    flaws = [s[label(t) == n] for s, t in made for n in range(1, label(t).max() + 1)]
    thresholds = [np.inf, *np.unique(np.concatenate([good, *flaws]))[::-1]]
    false = [np.mean(good >= threshold) for threshold in thresholds]
    overlap = np.mean([(flaw[:, None] >= thresholds).mean(axis=0) for flaw in flaws], axis=0)
    return np.interp(0.3 * (np.arange(100_000) + 0.5) / 100_000, false, overlap).mean()


@pytest.mark.parametrize("decimals", [0, 1, 7], ids=["many ties", "some ties", "no ties"])
@pytest.mark.parametrize("seed", range(2))
def test_the_areas_match_a_computation_on_all_pixels(seed, decimals, monkeypatch):
    monkeypatch.setattr(ranking, "_PIXELS_AT_ONCE", 100)
    made = images(seed, decimals)
    values, true = (np.concatenate([plane.ravel() for plane in p]) for p in zip(*made, strict=True))
    auroc = mannwhitneyu(values[true], values[~true]).statistic / true.sum() / (~true).sum()
    assert gathered(made).auroc() == pytest.approx(auroc, abs=1e-4)
    assert gathered(made).aupro() == pytest.approx(slow_aupro(made), abs=1e-4)


def test_a_small_flaw_weighs_as_much_as_a_large_one_in_aupro_only():
    true, surprise = np.zeros((20, 20), bool), np.zeros((20, 20))
    true[:9, :11], surprise[:9, :11] = True, 1e30
    true[15, 15], surprise[15, 15] = True, -1e30
    pixels = gathered([(surprise, true)])
    assert (pixels.auroc(), pixels.aupro()) == pytest.approx((0.99, 0.5))


@pytest.mark.parametrize("flawed", [False, True])
def test_pixels_of_one_class_give_no_figure(flawed):
    pixels = gathered([(np.ones((4, 4)), np.full((4, 4), flawed))])
    assert (pixels.auroc(), pixels.aupro()) == (None, None)
