"""The kernels of the search at real size, against dense Gaussian densities and plain Python."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fieldscan.exact.scan import adding, covering
from fieldscan.exact.scan.bands import bands
from fieldscan.exact.scan.beam import empty_beam, record
from fieldscan.exact.scan.clean import Rim, clean_filter
from fieldscan.exact.scan.measuring import measuring
from fieldscan.exact.scan.prior import FAMILIES, shape_prior
from fieldscan.exact.scan.search import Search
from fieldscan.exact.scan.shapes import grow, no_shapes, way_of
from fieldscan.exact.search.banks import profile
from fieldscan.models.field import FieldModel
from tests.exact.naive import PAPER, all_masks, dense_glr, field_glr, random_field, state_covariance

both_effects = pytest.mark.parametrize("effect", ["add", "cover"])


def flawed_field(seed, shape):
    """A random field with a large flaw; an odd seed gives it holes."""
    rng = np.random.default_rng(seed)
    field = random_field(rng)
    values = field.simulate(shape, rng)
    values[2:-2, 1:-2] += 4
    values[rng.random(shape) < 0.15 * (seed % 2)] = np.nan
    return values, field


def mask_of(found, shape):
    mask = np.zeros(shape, bool)
    mask[found.rows, found.columns] = True
    return mask


def steps_of(values, field, effect, width, monkeypatch):
    """Sweep in Python, and note each column's candidates' masks, their terms, and those kept."""
    steps, kept_masks = [], [np.zeros(values.shape, bool)]

    def noted(beam, column, candidates, kept, ended):
        masks = [kept_masks[parent].copy() for parent in candidates[:, 0]]
        for mask, (_, start, stop, _) in zip(masks, candidates, strict=True):
            mask[start:stop, column] = True
        steps.append((masks, beam.terms[: len(masks)].copy(), kept, ended))
        kept_masks[1:] = [masks[index] for index in kept]
        record(beam, column, candidates, kept, ended)

    clean = clean_filter(values, field, Rim())
    beam = empty_beam(values.shape, Rim(), shape_prior("any", len(values)), width)
    with monkeypatch.context() as patch:
        patch.setattr(adding if effect == "add" else covering, "record", noted)
        if effect == "add":
            adding.sweep_adding.py_func(clean, beam)
        else:
            covering.sweep_covering.py_func(clean, beam, field.noise_variance)
    compiled = Search(field, effect, width).run(values, Rim())[0]
    assert_allclose(compiled.figures, beam.trellis().figures)
    return steps, compiled


@both_effects
@pytest.mark.parametrize("seed", range(4))
def test_a_bank_gives_the_dense_glr_so_far_and_in_the_end(effect, seed, monkeypatch):
    values, field = flawed_field(seed, (9, 9))
    states, steps = (
        state_covariance(field, (9, 9)),
        steps_of(values, field, effect, 12, monkeypatch)[0],
    )
    for column, (masks, terms, kept, ended) in enumerate(steps):
        so_far = np.where(np.arange(9) <= column, values, np.nan)
        checks = [(so_far, masks[at], terms[at]) for at in range(0, len(masks), 23)]
        checks += [(values, masks[at], own) for at, own in zip(kept, ended, strict=True)]
        for seen, mask, own in checks:
            if not np.isnan(seen[mask]).all():
                expected = dense_glr(seen, mask, states, field.noise_variance, effect)
                assert_allclose(np.ravel(profile(own[:, None], None)), expected[:2], atol=1e-5)


@both_effects
def test_settled_gains_are_as_exact(effect):
    values = PAPER.simulate((6, 120), 0)
    values[2, 60] = np.nan
    values[3, 45:75] += 4
    found = Search(PAPER, effect).run(values, Rim())[0].best()
    expected = field_glr(values, mask_of(found, values.shape), PAPER, effect)[0]
    assert 2 * (found.score + found.cost) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("width", [1, 8, 30])
def test_the_beam_keeps_the_best_of_each_last_run_up_to_a_lineages_share(width, monkeypatch):
    values, field = flawed_field(2, (8, 10))
    steps, trellis = steps_of(values, field, "add", width, monkeypatch)
    shapes, kept, scores = (
        no_shapes(shape_prior("any", 8), 0, 8, width),
        np.empty(0, int),
        np.empty(0),
    )
    lineages, peaks = [None], [-np.inf]
    for column, (_, terms, chosen, ended) in enumerate(steps):
        candidates = grow(shapes, kept, scores)
        scores = profile(terms.T, None)[0] / 2 - shapes.costs[: len(terms)]
        futures, counts, expected = set(), Counter(), []
        for at in np.argsort(-scores, kind="stable"):
            parent, start, stop, kind = candidates[at]
            way = way_of.py_func(shapes.states, parent, kind)
            future, lineage = (start, stop, way, terms[at, 1] > 0), lineages[parent] or (column, at)
            if future not in futures and scores[at] > peaks[parent] - 20:
                futures.add(future)
                counts[lineage] += 1
                expected += [at] * (counts[lineage] <= max(round(width / 4), 1))
        assert chosen.tolist() == expected[:width]
        kept, scores, parents = chosen, scores[chosen], candidates[chosen, 0]
        finals = profile(ended.T, None)[0] / 2 - shapes.costs[kept]
        assert_allclose(trellis.figures[column, 1 : len(kept) + 1, 0], finals)
        lineages = [
            None,
            *(lineages[p] or (column, at) for p, at in zip(parents, kept, strict=True)),
        ]
        peaks = [-np.inf, *np.maximum(np.take(peaks, parents), finals)]


def test_the_heat_is_the_best_finished_shape_through_each_pixel():
    values = PAPER.simulate((20, 30), 0)
    trellis, expected = Search(PAPER).run(values, Rim())[0], np.full(values.shape, -np.inf)
    for found in trellis.finished():
        np.maximum.at(expected, (found.rows, found.columns), found.score)
    assert_allclose(trellis.heat(), expected, atol=1e-6)


def every_shape(family, rows, columns):
    """Yield the runs and the cost of every way to make a shape that begins in column 0."""
    shapes = no_shapes(shape_prior(family, rows), 0, rows, 50_000)
    kept, histories = np.empty(0, int), [()]
    for column in range(columns):
        candidates = grow(shapes, kept, np.full(len(kept), 1e3))
        kept = np.flatnonzero((candidates[:, 0] > 0) == (column > 0))
        runs = [(*histories[parent], (start, stop)) for parent, start, stop, _ in candidates[kept]]
        yield from zip(runs, shapes.costs[kept].tolist(), strict=True)
        histories = [(), *runs]


@pytest.mark.parametrize("family", FAMILIES)
def test_the_prior_spends_at_most_a_chance_of_one_on_each_place_and_length(family):
    chances = Counter()
    for runs, cost in every_shape(family, 7, 3):
        if runs[0][0] == 2:
            chances[len(runs)] += np.exp(-cost)
    lengths = [1.0] if family == "parallel" else 0.005 * 0.995 ** np.arange(3)
    shares = np.divide(list(chances.values()), lengths)
    assert (shares <= 1 + 1e-9).all()
    assert (shares > 0.35).all()  # the rest would leave these few rows


def test_the_chances_of_long_shapes_add_up_to_at_most_one_too():
    chances = Counter()
    for runs, cost in every_shape("damage", 2, 9):
        chances[len(runs)] += np.exp(-cost) * (runs[0][0] == 0)
    assert (np.divide(list(chances.values()), 0.005 * 0.995 ** np.arange(9)) <= 1 + 1e-9).all()


@pytest.mark.parametrize("family", ["parallel", "orthogonal", "damage"])
def test_the_papers_families_have_the_papers_shapes(family):
    made = {
        np.array(
            [[a <= row < b for a, b in (*runs, (0, 0), (0, 0))[:3]] for row in range(4)]
        ).tobytes()
        for runs, _ in every_shape(family, 4, 3)
    }
    assert made == {mask.tobytes() for mask in all_masks(family, (4, 3)) if mask[:, 0].any()}


@pytest.mark.parametrize("slope", [0, 0.1, 0.5, -1, 1.5, -3])
def test_a_straight_scratch_is_cheap_at_any_angle(slope):
    along = np.linspace(-20, 20, 41) / max(abs(slope), 1)
    values = np.zeros((48, 48))
    values[(24.2 + slope * along).round().astype(int), (24.2 + along).round().astype(int)] = 50
    found = Search(FieldModel({}), shapes="free").run(values, Rim())[0].best()
    assert (mask_of(found, values.shape) == (values > 0)).all()
    assert slope or found.cost < 12
    assert found.cost < 41 * np.log(3)  # the price of a walk with three choices at each pixel


@both_effects
def test_an_open_rim_ignores_what_lies_beyond_it(effect):
    """Far from the rim the score is that of the whole field, although the band is a part of it."""
    values = PAPER.simulate((40, 30), 3)
    values[18:22, 16:22] += 5
    band = (slice(6, 34), slice(4, 30))
    found = Search(PAPER, effect).run(values[band], Rim.of(PAPER))[0].best()
    mask = np.zeros(values.shape, bool)
    mask[band] = mask_of(found, values[band].shape)
    expected = field_glr(values, mask, PAPER, effect)[0]
    assert 2 * (found.score + found.cost) == pytest.approx(expected, abs=0.01)


@both_effects
@pytest.mark.parametrize("seed", range(4))
def test_a_measurement_is_the_dense_glr_with_other_flaws_missing(effect, seed):
    values, field = flawed_field(seed, (10, 12))
    rng = np.random.default_rng(seed)
    mask, hidden = (rng.random((2, 10, 12)) < 0.2) & ~np.isnan(values)
    measured = measuring(values, hidden, *np.nonzero(mask), Search(field, effect))()
    expected = field_glr(np.where(hidden & ~mask, np.nan, values), mask, field, effect)
    assert_allclose(measured, expected, rtol=1e-6)


def test_a_field_without_noise_lends_a_cover_the_floor_of_its_spectrum():
    assert Search(FieldModel({(0, -1): 0.5}, 9.0, 0.0)).cover_variance == pytest.approx(9 / 1.5**2)


@pytest.mark.parametrize("shape", [(1, 1), (64, 512), (65, 513), (128, 128), (1000, 3000)])
def test_the_cores_cover_a_field_once_and_the_bands_are_linear_in_its_size(shape):
    counts, area = np.zeros(shape, int), 0
    for window, core in zip(*bands(shape), strict=True):
        counts[core] += 1
        area += counts[window].size
        for outer, inner, size in zip(window, core, shape, strict=True):
            assert outer.start == 0 or inner.start - outer.start >= 12
            assert outer.stop == size or outer.stop - inner.stop >= 12
    assert (counts == 1).all()
    assert area < 2.3 * counts.size
