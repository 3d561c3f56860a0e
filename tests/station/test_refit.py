"""New fits, run in this process."""

import shutil
from contextlib import closing

import numpy as np
import pytest
import tifffile

import fieldscan
from fieldscan.api.options import ScanOptions
from fieldscan.batch.job import Job
from fieldscan.history import History
from fieldscan.station.refit import Plan, refit
from tests.batch.folders import SHAPE, surface
from tests.history.entries import table
from tests.io.files import write_png
from tests.station.stations import png, refusal, review, scan, serving


@pytest.fixture
def model(tmp_path):
    for seed in range(8):
        write_png(tmp_path / f"good/{seed}.png", surface(1000 + seed))
    tifffile.imwrite(tmp_path / "good/pages.tif", np.stack([surface(1008), surface(1009)]))
    roi = np.ones(SHAPE, bool)
    roi[:, :4] = False
    settings = {"false_alarm": 0.1, "polarity": "dark", "roi": roi, "nodata": 3}
    return fieldscan.fit(tmp_path / "good", features="builtin", **settings)


def fit_again(out, model, good=None):
    job = Job(model, None, ScanOptions(), 2**20, False, False, False, "")
    refit(Plan(out, "model", model, job, good), lambda *progress: None)


def described(client):
    return client.get("/v1/state").json()["models"][0]


@pytest.mark.slow
def test_a_new_fit_keeps_the_settings_is_tested_fairly_and_outlasts_a_restart(model, out):
    with serving(model, out) as client:
        for seed in (0, 0, 1000, 1, 2, 3):  # a copy, and one of the good images
            review(client, scan(client, png(seed)).json()["id"], "good")
        for seed in range(10, 13):
            entry = scan(client, png(seed, scratched=True)).json()["id"]
            review(client, entry, "good")
            review(client, entry, "flawed", "../score")
        review(client, scan(client, b"no image").json()["id"], "good")
        fit_again(out, model)
        candidate = described(client)["candidate"]
        assert candidate["unused"]["flawed"] == {"parts": 1, "old": 1, "new": 1}
        assert [candidate[group]["good"]["parts"] for group in ("used", "unused")] == [4, 1]
        new = fieldscan.load_model(candidate["file"])
        assert (new.false_alarm, new.polarity, new.nodata, len(new.images)) == (0.1, "dark", 3, 13)
        assert list(new.examples.values()) == ["../score"] * 2
        np.testing.assert_array_equal(new.roi, model.roi)
        assert not any(name.endswith("/5.png") for name in new.images if "history" in name)
        assert scan(client, png(0)).json()["model"] == model.fingerprint
        client.post("/v1/switch", json={"to": new.fingerprint})
    with serving(model, out) as client:
        assert scan(client, png(0)).json()["model"] == new.fingerprint
        client.post("/v1/switch", json={"to": described(client)["previous"]})
        assert scan(client, png(0)).json()["model"] == model.fingerprint
        assert refusal(client.post("/v1/switch", json={"to": model.fingerprint}), 409)
        client.post("/v1/switch", json={"to": new.fingerprint})
    with serving(other := model.with_threshold(9), out) as client:
        assert scan(client, png(0)).json()["model"] == other.fingerprint


def test_a_new_fit_needs_reviews_and_the_good_images(model, out, tmp_path):
    with closing(History(out)), pytest.raises(fieldscan.FieldscanError, match="no reviewed part"):
        fit_again(out, model)
    with serving(model, out) as client:
        review(client, scan(client, png(0)).json()["id"], "good")
    shutil.move(tmp_path / "good", tmp_path / "moved")
    with pytest.raises(fieldscan.FieldscanError, match=r"takes 9 good images, not 1.*--good"):
        fit_again(out, model)
    fit_again(out, model, tmp_path / "moved")
    assert '"images": 11' in table(out, "fits")[0]["comparison"]
