"""Models of release 0.2 score as they did then."""

import json
from pathlib import Path

import numpy as np
import pytest

import fieldscan
from fieldscan.inspection.learning import passes
from fieldscan.inspection.search import channels
from tests.inspection.released import SCENES, examples, texture
from tests.inspection.scenes import as_bytes, disc, fit, overlap, surface

DATA = Path(__file__).parents[1] / "data"
PINNED = json.loads((DATA / "scores_v2.json").read_text())
RENAMED = {"outline chip": "outline chip +", "novelty lack": "contents lack +"}


def released(name):
    return fieldscan.load_model(DATA / f"model_v2_{name}.json")


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize("order", [1, -1])
def test_every_channel_scores_as_it_did_in_any_order(name, order, monkeypatch):
    monkeypatch.setattr(channels, "PROBES", channels.PROBES[::order])
    model = released(name)
    for image, pinned in zip(examples(SCENES[name]), PINNED[name], strict=True):
        best = passes.score(image, None, model._contents.detector).best
        for channel, score in pinned["channels"].items():
            assert best[RENAMED.get(channel, channel)] == pytest.approx(score, rel=2e-3, abs=0.01)
        assert fieldscan.scan(image, model).score == pytest.approx(pinned["score"], abs=0.02)


@pytest.mark.parametrize("name", SCENES)
def test_a_released_model_keeps_its_false_alarm_rate(name):
    model = released(name)
    statuses = [fieldscan.scan(SCENES[name](seed), model).status for seed in range(100, 200)]
    assert statuses.count("defective") <= 10


def test_the_order_of_the_probes_does_not_change_a_fit(monkeypatch):
    forward = fit(texture, count=8)
    monkeypatch.setattr(channels, "PROBES", channels.PROBES[::-1])
    assert fit(texture, count=8).threshold == pytest.approx(forward.threshold)


@pytest.mark.filterwarnings("ignore:model mismatch")
def test_a_scan_runs_only_the_channels_that_its_model_has_a_tail_for(monkeypatch):
    searched, search = set(), channels.SPOTS.search
    monkeypatch.setattr(
        channels.SPOTS, "search", lambda r: searched.add(r.probe.plane) or search(r)
    )
    coloured = as_bytes(surface(0)[..., None] * np.array([1, 1.1, 0.9]))
    fieldscan.scan(coloured, released("texture"))
    assert searched == {"level/1", "level/2", "level/4", "level/8"}
    fieldscan.scan(coloured, released("part"))
    assert "red-green/4" in searched


@pytest.mark.parametrize("polarity", ["both", "dark"])
def test_a_cover_is_found_with_either_polarity(polarity):
    cover = disc((90, 120), 20)
    image = np.where(cover, np.random.default_rng(0).normal(117, 2, cover.shape), surface(0))
    result = fieldscan.scan(image, effect="cover", polarity=polarity)
    assert overlap(result, cover) > 0.85
