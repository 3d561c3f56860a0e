import csv
import hashlib
import io
from concurrent.futures import ThreadPoolExecutor

import imagecodecs
import numpy as np
import pytest
import tifffile

import fieldscan
from fieldscan.batch import scan_folder
from fieldscan.cli import main
from tests.batch.folders import SCRATCH, SHAPE, fitted_model, rows, surface
from tests.history.entries import eventually, table, verdicts
from tests.inspection import assemblies
from tests.io.files import write_png
from tests.station.stations import png, refusal, review, scan, serving


@pytest.mark.parametrize("scratched", [False, True])
def test_a_request_gets_the_verdict_of_scan_and_its_entry_is_on_disk(client, out, scratched):
    expected = fieldscan.scan(surface(1, scratched=scratched), fitted_model())
    answer = scan(client, body := png(1, scratched=scratched), part="A 1").json()
    (entry,) = table(out)
    for key in ("status", "score", "p_value", "threshold", "model"):
        assert answer[key] == entry[key] == expected.attrs[key]
    assert (answer["id"], answer["part"], answer["warnings"]) == (entry["id"], "A 1", [])
    assert entry["digest"] == hashlib.sha256(body).hexdigest()
    assert [flaw["area"] for flaw in answer["defects"]] == expected["area"].values.tolist()
    assert client.get("/v1/inspections/1").json().items() >= answer.items()
    mask = imagecodecs.png_decode(client.get("/v1/inspections/1/mask.png").content)
    np.testing.assert_array_equal(mask, 255 * expected["mask"].values)
    assert client.get("/v1/inspections/1/image").content == body


def test_the_flaws_have_the_columns_of_defects_csv(tmp_path, out):
    image = write_png(tmp_path / "a.png", surface(1, scratched=True))
    scan_folder(image, tmp_path / "plain", fitted_model(), pixel_size=2)
    with serving(fitted_model(), out, pixel_size=2) as client:
        (flaw,) = scan(client, image.read_bytes()).json()["defects"]
    (row,) = rows(tmp_path / "plain/defects.csv")
    assert {key: "" if value is None else str(value) for key, value in flaw.items()} == row | {
        "path": ""
    }


def test_the_answer_lists_the_parts_of_a_frame(out):
    with serving(assemblies.stored_model(), out, items="any") as client:
        answer = scan(client, imagecodecs.png_encode(assemblies.tray(1, "hole"))).json()
    assert [item["status"] for item in answer["items"]] == ["clean", "defective", "clean"]
    assert (answer["status"], answer["defects"][0]["item"]) == ("defective", 2)


def test_the_layers_of_the_picture_lie_on_the_flaw(client):
    scan(client, png(1, scratched=True))
    layers = {
        name: imagecodecs.png_decode(client.get(f"/v1/inspections/1/{name}.png").content)
        for name in ("picture", "outline", "heat")
    }
    assert layers["picture"][SCRATCH].mean() < layers["picture"].mean() / 2
    assert layers["heat"][SCRATCH][..., 0].min() > 150 > layers["heat"][50:, :, 0].mean()
    line = np.argwhere(layers["outline"][..., 3]) * SHAPE[0] / len(layers["outline"])
    np.testing.assert_allclose([*line.min(axis=0), *line.max(axis=0)], [20, 30, 22, 80], atol=4)


def test_what_cannot_be_inspected_is_an_error_and_is_recorded(client, out):
    tifffile.imwrite(pages := io.BytesIO(), np.stack([surface(0), surface(1, scratched=True)]))
    bodies = {
        "empty": b"",
        "not an image": b"camera offline",
        "truncated": png(0)[:2000],
        "constant": bytes(imagecodecs.png_encode(np.full(SHAPE, 7, np.uint8))),
        "holds 2 images": pages.getvalue(),
    }
    for entry, (cause, body) in enumerate(bodies.items(), 1):
        answer = scan(client, body)
        assert cause in refusal(answer, 422) and str(out) not in answer.text
        assert answer.json()["id"] == entry
        refusal(client.get(f"/v1/inspections/{entry}/mask.png"), 404)
    assert [row["status"] for row in table(out)] == ["error"] * len(bodies)
    assert not any((out / "history.files/incoming").iterdir())


def test_a_format_is_told_by_its_bytes_or_named(client):
    np.save(array := io.BytesIO(), surface(1, scratched=True))
    np.savetxt(text := io.BytesIO(), surface(1, scratched=True), "%d", ",")
    assert scan(client, array.getvalue()).json()["status"] == "defective"
    assert scan(client, text.getvalue(), format="CSV").json()["status"] == "defective"
    assert "1.npy" in client.get("/v1/inspections/1/image").headers["content-disposition"]
    assert "format" in refusal(scan(client, png(0), format="/../a.png"), 422)


def test_models_are_chosen_by_name(out):
    models = {"top": fitted_model(), "side": fitted_model().with_threshold(1e6)}
    with serving(models, out) as client:
        assert list(client.get("/health").json()["models"]) == ["top", "side"]
        for name, status in [("top", "defective"), ("side", "clean")]:
            answer = scan(client, png(1, scratched=True), model=name).json()
            assert (answer["status"], answer["model"]) == (status, models[name].fingerprint)
        assert "top, side" in refusal(scan(client, png(0)), 400)
        assert "top, side" in refusal(scan(client, png(0), model="../top.model"), 404)


def test_four_clients_get_the_verdicts_of_one(out):
    bodies = [png(seed, scratched=seed % 2) for seed in range(24)]
    with serving(fitted_model(), out, workers=4) as client, ThreadPoolExecutor(4) as clients:
        alone = [scan(client, body).json() for body in bodies]
        together = [*clients.map(lambda body: scan(client, body).json(), bodies)]
    assert sorted(answer.pop("id") for answer in alone + together) == [*range(1, 49)]
    assert together == alone


def test_the_record_is_filtered_paged_reviewed_and_exported(client, out, tmp_path):
    names = ["=1+1", "'); DROP TABLE inspections; --", "<b>Süd</b>", "d", "e"]
    for seed, part in enumerate(names):
        scan(client, png(seed, scratched=seed % 2), part=part)
    assert review(client, 2, "good").json()["review"] == "good"
    assert review(client, 2, "flawed", " @dent ").json()["label"] == "@dent"

    def listed(**query):
        page = client.get("/v1/inspections", params=query).json()
        return [entry["id"] for entry in page["inspections"]], page["next"]

    assert listed(limit=3) == ([5, 4, 3], 3) and listed(limit=2, before=3) == ([2, 1], None)
    assert listed(status="defective", review="none") == ([4], None)
    assert listed(part="DROP") == ([2], None) and listed(since="2999-01-01") == ([], None)
    exported = client.get("/v1/inspections.csv").content
    parts = [row["part"] for row in csv.DictReader(io.StringIO(exported.decode("utf-8-sig")))]
    assert parts == ["'=1+1", *names[1:]]
    assert main(["history", str(out), "-o", str(tmp_path / "all.csv")]) == 0
    assert exported == (tmp_path / "all.csv").read_bytes()
    assert len(table(out, "reviews")) == 2


def test_every_wrong_request_is_refused_in_one_form(client):
    scan(client, png(0))
    for answer, status in [
        (client.get("/v1/inspections/2"), 404),
        (client.get(f"/v1/inspections/{2**64}"), 422),
        (client.get("/v1/inspections?limit=0"), 422),
        (client.get("/history.sqlite"), 404),
        (client.get("/v1/scan"), 405),
        (review(client, 2, "good"), 404),
        (review(client, 1, "fine"), 422),
        (review(client, 1, "flawed", "x" * 61), 422),
        (client.post("/v1/inspections/1/review", content=b"{"), 422),
        (client.post("/v1/switch", json={"to": "../../other"}), 409),
    ]:
        assert refusal(answer, status)


def test_the_description_has_the_routes(client):
    paths = client.get("/openapi.json").json()["paths"]
    assert "application/octet-stream" in paths["/v1/scan"]["post"]["requestBody"]["content"]
    assert {"/health", "/v1/inspections/{id}/review", "/v1/inspections/{id}/mask.png"} < set(paths)


@pytest.mark.slow
def test_a_watched_folder_shares_the_history_and_is_taken_up_again(tmp_path):
    camera, expected = tmp_path, [("a.png", "defective"), ("", "clean"), ("b.png", "clean")]
    out = camera / "out"
    with serving(fitted_model(), out, watch=camera) as client:
        write_png(camera / "a.png", surface(1, scratched=True))
        eventually(lambda: verdicts(out), expected[:1])
        scan(client, png(2))
        assert client.get("/v1/inspections/1/heat.png").status_code == 200
    with serving(fitted_model().with_threshold(9), out, watch=camera):
        write_png(camera / "b.png", surface(0))
        eventually(lambda: verdicts(out), expected)
    assert verdicts(out) == expected


def test_a_frame_that_another_part_had_is_named(client):
    warnings = [scan(client, png(1), part=part).json()["warnings"] for part in "AAB"]
    assert warnings[:2] == [[], []] and warnings[2][0].endswith("repeated a frame: A")
