"""Models of earlier releases score as they did then."""

import functools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fieldscan
from fieldscan.inspection.learning import passes
from fieldscan.inspection.search import channels
from tests.inspection.released import SCENES, examples, texture
from tests.inspection.scenes import as_bytes, disc, fit, overlap, surface

DATA = Path(__file__).parents[1] / "data"
PINNED = {version: json.loads((DATA / f"scores_v{version}.json").read_text()) for version in SCENES}
RENAMED = {"outline chip": "outline chip +", "novelty lack": "contents lack +"}
MODELS = [(version, name) for version, scenes in SCENES.items() for name in scenes]
# The 8-bit graph of format 3 rounds differently in each version of onnxruntime.
NETWORK_SLACK = 0.4


@functools.cache
def released(name, version=2):
    return fieldscan.load_model(DATA / f"model_v{version}_{name}.json")


def slack_of(name, request):
    if name != "pretrained":
        return 0.02
    request.getfixturevalue("real_weights")
    return NETWORK_SLACK


@pytest.mark.parametrize(("version", "name"), MODELS)
@pytest.mark.parametrize("order", [1, -1])
def test_every_channel_scores_as_it_did_in_any_order(version, name, order, request):
    model, rows, slack = released(name, version), PINNED[version][name], slack_of(name, request)
    rows = rows if version == 2 else rows["examples"]
    detector = model._contents.detector
    detector = replace(detector, probes=detector.probes[::order])
    for image, pinned in zip(examples(SCENES[version][name]), rows, strict=True):
        best = passes.score(image, None, detector).best
        for channel, score in pinned["channels"].items():
            share = 0.1 if channel.startswith("pretrained") else 2e-3
            assert best[RENAMED.get(channel, channel)] == pytest.approx(score, rel=share, abs=0.01)
        assert fieldscan.scan(image, model).score == pytest.approx(pinned["score"], abs=slack)


@pytest.mark.parametrize("name", SCENES[2])
@pytest.mark.slow
def test_a_released_model_keeps_its_false_alarm_rate(name):
    scene, model = SCENES[2][name], released(name)
    statuses = [fieldscan.scan(scene(seed), model).status for seed in range(100, 200)]
    assert statuses.count("defective") <= 10


@pytest.mark.filterwarnings("ignore:model mismatch")
@pytest.mark.parametrize("name", SCENES[3])
@pytest.mark.slow
def test_a_model_of_format_3_rejects_the_same_good_images(name, request):
    model, slack = released(name, 3), slack_of(name, request)
    for seed in range(100, 200):
        result = fieldscan.scan(SCENES[3][name](seed), model)
        is_same = (result.status == "defective") == (seed in PINNED[3][name]["false_alarms"])
        assert is_same or abs(result.score - model.threshold) < slack, seed


def test_the_order_of_the_probes_does_not_change_a_fit(monkeypatch):
    forward = fit(texture, count=8)
    monkeypatch.setattr(channels, "ALWAYS", channels.ALWAYS[::-1])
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
