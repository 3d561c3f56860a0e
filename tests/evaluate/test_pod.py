"""The hit/miss analysis, against statsmodels and against curves that are known."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats

from fieldscan.evaluate.curves import Curve
from fieldscan.evaluate.pod import PodCurve, ladder, next_contrasts

ODDS_90 = np.log(9)


def trials(seed, between_images=0.0):
    rng = np.random.default_rng(seed)
    contrasts, groups = np.exp(rng.uniform(1, 4, 150)), np.arange(150) % 10
    shifts = rng.normal(0, between_images, 10)[groups]
    found = rng.random(150) < special.expit(4 * (np.log(contrasts) - 2.3 - shifts))
    return PodCurve(contrasts, found, groups)


def logistic(curve, centre=1.0, **options):
    terms = sm.add_constant(np.log(curve.contrasts / centre))
    return sm.GLM(curve.found * 1.0, terms, sm.families.Binomial()).fit(**options)


@pytest.mark.parametrize("seed", range(3))
def test_the_fit_is_that_of_statsmodels(seed):
    curve, fit = trials(seed), logistic(trials(seed))
    np.testing.assert_allclose(curve.probability(curve.contrasts), fit.fittedvalues, atol=1e-5)
    offset, slope = fit.params
    assert curve.contrast(0.9) == pytest.approx(np.exp((ODDS_90 - offset) / slope), rel=1e-5)


@pytest.mark.parametrize(("seed", "between_images"), [(0, 0), (1, 0), (2, 0.7)])
def test_the_bound_is_where_statsmodels_rejects_90_percent(seed, between_images):
    curve = trials(seed, between_images)
    centre, bound = curve.contrast(0.9), curve.bound(0.9)
    clusters = {"groups": curve.groups, "use_correction": False}
    free, robust = (
        logistic(curve, centre),
        logistic(curve, centre, cov_type="cluster", cov_kwds=clusters),
    )
    effect = (robust.bse[0] / free.bse[0]) ** 2 * 10 / 9
    assert curve.design_effect(0.9) == pytest.approx(effect, rel=1e-3)
    assert effect > 2 or not between_images
    terms, offset = np.log(curve.contrasts / bound), np.full(150, ODDS_90)
    pinned = sm.GLM(curve.found * 1.0, terms, sm.families.Binomial(), offset=offset).fit()
    assert bound > centre
    limit = stats.chi2.ppf(0.95, 1) * max(effect, 1)
    assert pinned.deviance - free.deviance == pytest.approx(limit, rel=1e-3)


def searched(truth, rng):
    """Make 80 trials, from a first guess of 10."""
    curve = PodCurve(np.zeros(0), np.zeros(0, bool), np.zeros(0, int))
    for _ in range(10):
        chosen = next_contrasts(ladder(0.1, 2000), 10, curve, 8, rng)
        found = np.append(curve.found, rng.random(8) < truth(chosen))
        curve = PodCurve(np.append(curve.contrasts, chosen), found, np.arange(found.size))
    return curve


def test_the_search_finds_the_range_and_the_bound_holds():
    rng, at_90, at_bound = np.random.default_rng(0), [], []
    for middle in np.geomspace(0.5, 400, 60):
        truth = stats.fisk(6, scale=middle).cdf
        curve = searched(truth, rng)
        at_90.append(truth(curve.contrast(0.9)))
        at_bound.append(truth(curve.bound(0.9)))
    assert np.mean(at_90) == pytest.approx(0.9, abs=0.03)
    assert np.mean(np.array(at_bound) >= 0.9) >= 0.9
    assert np.median(at_bound) < 0.99


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("found", "enough", "bound"),
    [
        (lambda c: c > 1e9, None, None),
        (lambda c: c < 10, None, None),
        (lambda c: np.arange(c.size) % 2 == 0, None, None),
        (lambda c: c > 0, 1.0, pytest.approx(1.15, abs=0.1)),
        (lambda c: c > 10, pytest.approx(11.2, abs=0.5), pytest.approx(12.2, abs=1)),
    ],
    ids=["never", "only faint ones", "by chance", "always", "no overlap"],
)
def test_trials_without_a_gradual_rise(found, enough, bound):
    contrasts = ladder(1, 100).repeat(4)
    pod = PodCurve(contrasts, found(contrasts), np.arange(contrasts.size))
    curve = Curve.through("spot", "dark", 3, pod, 100)
    assert (curve.contrast_90, curve.contrast_90_95) == (enough, bound)
    assert sum(row["planted"] for row in curve.rows()) == contrasts.size
