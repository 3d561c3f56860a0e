"""Pretrained features: the graph against a plain twin, the weights, and a model that uses them."""

import functools
import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from scipy.special import erf, softmax

import fieldscan
from fieldscan import FieldscanError, FieldscanWarning, pretrained
from fieldscan.cli import main
from fieldscan.pretrained import network, weights
from fieldscan.synthetic.parts import BLUE, washer
from tests.inspection.scenes import as_bytes, disc, fit, line, overlap, surface

WIDTH, PATCH, SIDE = 128, 14, 4


def random_weights(rng, blocks):
    shapes = {
        "embeddings.cls_token": (1, 1, WIDTH),
        "embeddings.position_embeddings": (1, 1 + SIDE**2, WIDTH),
        "embeddings.patch_embeddings.projection.weight": (WIDTH, 3, PATCH, PATCH),
        "embeddings.patch_embeddings.projection.bias": (WIDTH,),
    }
    layers = {f"attention.attention.{name}": (WIDTH, WIDTH) for name in ("query", "key", "value")}
    layers |= {"attention.output.dense": (WIDTH, WIDTH), "norm1": (WIDTH,), "norm2": (WIDTH,)}
    layers |= {"mlp.fc1": (4 * WIDTH, WIDTH), "mlp.fc2": (WIDTH, 4 * WIDTH)}
    for block in (f"encoder.layer.{number}" for number in range(blocks)):
        shapes |= {f"{block}.layer_scale{number}.lambda1": (WIDTH,) for number in (1, 2)}
        for name, shape in layers.items():
            shapes |= {f"{block}.{name}.weight": shape, f"{block}.{name}.bias": shape[:1]}
    return {
        name: (
            rng.normal(size=shape) / np.prod(shape[1:] if "weight" in name else 1) ** 0.5
        ).astype("f4")
        for name, shape in shapes.items()
    }


def twin(values, image, blocks, shown=None):
    """The transformer in doubles, for an image with as many patches as the position table."""
    image = (image.T - [0.485, 0.456, 0.406]).T / np.array([0.229, 0.224, 0.225])[:, None, None]
    corners = range(0, image.shape[1], PATCH)
    kernels = values["embeddings.patch_embeddings.projection.weight"]
    patches = [image[:, y : y + PATCH, x : x + PATCH] for y in corners for x in corners]
    tokens = np.tensordot(patches, kernels, ((1, 2, 3), (1, 2, 3)))
    tokens += values["embeddings.patch_embeddings.projection.bias"]
    tokens = np.vstack([values["embeddings.cls_token"][0], tokens])
    tokens += values["embeddings.position_embeddings"][0]
    tokens = tokens if shown is None else tokens[[True, *shown.ravel()]]

    def linear(x, name):
        return x @ values[f"{name}.weight"].T + values[f"{name}.bias"]

    def norm(x, name):
        x = (x - x.mean(1, keepdims=True)) / np.sqrt(x.var(1, keepdims=True) + 1e-6)
        return x * values[f"{name}.weight"] + values[f"{name}.bias"]

    kept = []
    for number in range(max(blocks)):
        at = f"encoder.layer.{number}"
        parts = (
            np.hsplit(
                linear(norm(tokens, f"{at}.norm1"), f"{at}.attention.attention.{name}"),
                tokens.shape[1] // 64,
            )
            for name in ("query", "key", "value")
        )
        mixed = np.hstack(
            [softmax(q @ k.T / 8, axis=1) @ v for q, k, v in zip(*parts, strict=True)]
        )
        tokens = tokens + values[f"{at}.layer_scale1.lambda1"] * linear(
            mixed, f"{at}.attention.output.dense"
        )
        hidden = linear(norm(tokens, f"{at}.norm2"), f"{at}.mlp.fc1")
        hidden *= (1 + erf(hidden / np.sqrt(2))) / 2
        tokens = tokens + values[f"{at}.layer_scale2.lambda1"] * linear(hidden, f"{at}.mlp.fc2")
        if number + 1 in blocks:
            centred = tokens[1:] - tokens[1:].mean(1, keepdims=True)
            kept.append(centred / np.linalg.norm(centred, axis=1, keepdims=True))
    features = np.hstack(kept)
    return features.reshape(len(corners), len(corners), -1) if shown is None else features


@pytest.mark.parametrize("seed", range(3))
def test_the_graph_agrees_with_a_plain_twin_within_its_rounding(seed):
    rng = np.random.default_rng(seed)
    values, image = random_weights(rng, 3), rng.random((3, SIDE * PATCH, SIDE * PATCH), np.float32)
    found, expected = network.Network(values, {1: 1, 3: 1})(image), twin(values, image, (1, 3))
    assert np.linalg.norm(found - expected) < 0.04 * np.linalg.norm(expected)
    other = twin(values | {"encoder.layer.2.mlp.fc1.bias": np.zeros(4 * WIDTH)}, image, (1, 3))
    assert np.linalg.norm(found - other) > 0.08 * np.linalg.norm(expected)


def test_patches_that_are_not_shown_have_no_say_and_no_features():
    rng = np.random.default_rng(0)
    values, image = random_weights(rng, 3), rng.random((3, SIDE * PATCH, SIDE * PATCH), np.float32)
    run, shown = network.Network(values, {3: 1}), rng.random((SIDE, SIDE)) < 0.4
    found, expected = run(image, shown), twin(values, image, (3,), shown)
    assert np.linalg.norm(found[shown] - expected) < 0.04 * np.linalg.norm(expected)
    assert np.array_equal(run(image * np.kron(shown, np.ones((PATCH,) * 2, "f4")), shown), found)
    assert not found[~shown].any() and not run(image, False).any()


_IN_A_WORKER = """
import os
import numpy as np
from loky import get_reusable_executor

def run():
    from fieldscan.pretrained.network import Network
    from tests.inspection.test_pretrained import random_weights
    Network(random_weights(np.random.default_rng(0), 1), {1: 1})(np.zeros((3, 14, 14), "f4"))
    return os.environ["ORT_DISABLE_TELEMETRY"]

assert get_reusable_executor(1).submit(run).result() == run() == "1"
"""


def test_the_runtime_stores_no_device_identifier_here_or_in_a_worker(tmp_path, pytestconfig):
    """Its telemetry begins by writing one into the user's home."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("ORT_", "XDG_", "CI"))}
    command, home = [sys.executable, "-c", _IN_A_WORKER], {"HOME": str(tmp_path)}
    subprocess.run(command, env=inherited | home, cwd=pytestconfig.rootpath, check=True)
    assert [path for path in tmp_path.rglob("*") if "onnxruntime" in str(path).lower()] == []


def part(seed, flaw=0):
    return washer(surface(seed) + flaw, BLUE, np.random.default_rng(seed), moves=False)[0]


def said_by_fit(images, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FieldscanWarning)
        return fieldscan.fit(images, **options), " ".join(str(each.message) for each in caught)


def test_without_the_extra_nothing_is_fetched_and_fit_says_what_to_install(monkeypatch):
    monkeypatch.setattr(network, "find_spec", lambda name: None)
    monkeypatch.setattr(network, "load_weights", lambda: pytest.fail("the weights were sought"))
    model, said = said_by_fit([part(seed) for seed in range(3)])
    assert model.features == "builtin"
    assert "miss many flaws" in said and '".[pretrained]"' in said
    assert "pretrained" not in said_by_fit([surface(seed) for seed in range(3)])[1]
    assert "pretrained" not in said_by_fit([part(0), part(1)], features="builtin")[1]
    with pytest.raises(FieldscanError, match="need the extra"):
        fieldscan.fit([part(0)], features="dinov2")


def test_with_no_connection_auto_warns_and_fits_the_built_in_model(monkeypatch):
    def refuse(*arguments, **options):
        raise ConnectionError

    monkeypatch.delenv(weights.FOLDER_VARIABLE, raising=False)
    monkeypatch.setattr(network, "_network_from", network._network_from.__wrapped__)
    monkeypatch.setattr("huggingface_hub.try_to_load_from_cache", lambda *a, **k: None)
    monkeypatch.setattr("huggingface_hub.hf_hub_download", refuse)
    model, said = said_by_fit([part(seed) for seed in range(3)])
    assert model.features == "builtin"
    assert "could not be downloaded" in said and weights.FOLDER_VARIABLE in said


def test_wrong_weights_are_refused(tmp_path, monkeypatch):
    monkeypatch.setenv(weights.FOLDER_VARIABLE, str(tmp_path))
    with pytest.raises(FieldscanError, match=r"model\.safetensors: cannot read"):
        pretrained.load_network()
    (tmp_path / weights.FILE).write_bytes(b"something else")
    with pytest.raises(FieldscanError, match="checksum"):
        pretrained.load_network()


def network_model(count=20):
    return _network_model(count)


@functools.cache
def _network_model(count):
    return fit(part, count=count, features="auto", false_alarm=0.02)


@pytest.mark.usefixtures("real_weights")
@pytest.mark.slow
class TestWithTheRealWeights:
    def test_the_graph_agrees_with_the_twin(self):
        values = weights.load_weights()
        table = values["embeddings.position_embeddings"]
        values["embeddings.position_embeddings"] = table[:, : 1 + 12**2]
        image = np.moveaxis(part(0)[:168, :168] / np.float32(255), 2, 0)
        found, expected = network.Network(values, {3: 1, 9: 1})(image), twin(values, image, (3, 9))
        assert np.median((found * expected).sum(axis=2) / 2) > 0.98

    def test_the_graph_agrees_with_the_twin_on_flat_and_clipped_areas(self):
        values = weights.load_weights()
        table = values["embeddings.position_embeddings"]
        values["embeddings.position_embeddings"] = table[:, : 1 + 12**2]
        image = np.moveaxis(part(0)[:168, :168] / np.float32(255), 2, 0)
        image[:, :84], image[:, :, :56] = 1, 0
        expected = twin(values, image, (3, 9))
        released, today = (
            np.quantile((graph(image) * expected).sum(axis=2) / 2, [0.05, 0.5])
            for graph in (network.Network(values, {3: 1, 9: 1}, n) for n in (0, network.FLOAT_MLPS))
        )
        assert (today > [0.95, 0.985]).all()
        assert (released < [0.9, 0.96]).all()

    def test_auto_takes_them_for_a_part_and_not_for_a_texture(self):
        assert network_model().features == "dinov2"
        assert fit(surface, count=3, features="auto").features == "builtin"

    def test_good_parts_pass_and_a_faint_scratch_is_still_outlined(self):
        model = network_model(49)  # as many images as its rate needs
        statuses = [fieldscan.scan(part(seed), model).status for seed in range(12)]
        assert statuses.count("defective") <= 1
        scratch = line((85, 135), (125, 180))
        assert overlap(fieldscan.scan(part(1, -35 * scratch), network_model()), scratch) > 0.75

    def test_a_part_with_a_corner_cut_off_is_found_in_images_stacks_and_streams(self):
        rows, columns = np.indices((192, 256))
        corner = (rows + columns > 330) & (rows < 158) & (columns < 208)
        image = np.where(
            (rows + columns > 330)[..., None], np.roll(part(2), 40, (0, 1))[:1, :1], part(2)
        )
        for count in (49, 20):
            mask = (result := fieldscan.scan(image, network_model(count)))["mask"].values
            assert mask[corner].mean() > 0.5 > 5 * mask.mean() / 2
            assert overlap(result, corner) > 0.8
        stack = xr.DataArray([part(2), image], dims=("part", "y", "x", "channel"))
        stacked = fieldscan.scan_stack(stack, network_model())
        assert stacked["status"].values.tolist() == ["clean", "defective"]
        assert stacked["score"][1] == pytest.approx(result.score)
        scanner = fieldscan.StripScanner(network_model())
        assert scanner.push(image) + scanner.finish()

    def test_tiles_holes_and_other_sizes_are_described(self):
        model = fit(lambda seed: surface(seed, (96, 96)), count=10, features="dinov2")
        truth = disc((200, 260), 12, (300, 420))
        image = surface(0, truth.shape) - 45 * truth
        image[:40, :60] = np.nan
        for tile_size in (None, 192):
            assert overlap(fieldscan.scan(image, model, tile_size=tile_size), truth) > 0.85

    def test_small_flaws_in_a_large_photograph_are_measured_as_in_a_crop(self):
        shape, (rows, columns) = (1500, 2000), np.ogrid[-770:770, -1020:1020]
        holes = np.hypot(abs(rows) - 350, (columns + 820) % 550 - 275) < 110
        inside = (abs(rows) < 620) & (abs(columns) < 850) & ~holes
        plate = ndimage.gaussian_filter(50 + np.float32(110) * inside, 2)

        def photograph(seed, flaw=0):
            rng = np.random.default_rng(seed)
            (top, left), (grain, noise) = rng.integers(0, 40, 2), rng.standard_normal((2, *shape))
            view = plate[top : top + shape[0], left : left + shape[1]]
            return as_bytes(view + 20 * ndimage.gaussian_filter(grain, 1.2) + 2 * noise + flaw)

        model = fit(photograph, count=6, features="dinov2", false_alarm=0.05)
        scratch = line((700, 600), (700, 630), shape, width=2)
        pit = line((800, 1300), (800, 1301), shape, width=5)
        flaws = (scratch, -35), (pit, -50), (disc((750, 1000), 15, shape), -30)
        for seed, (truth, depth) in enumerate(flaws):
            result = fieldscan.scan(photograph(seed, depth * truth), model)
            assert overlap(result, truth) > 0.9
            assert result["intensity"].values[0] == pytest.approx(depth, rel=0.2)

    def test_a_saved_model_scans_alike_and_never_without_its_weights(
        self, tmp_path, monkeypatch, capsys
    ):
        network_model().save(path := tmp_path / "model")
        assert path.stat().st_size < 20e6
        image = as_bytes(part(3, -50 * disc((100, 160), 12)))
        xr.testing.assert_identical(
            fieldscan.scan(image, path), fieldscan.scan(image, network_model())
        )
        monkeypatch.setenv(weights.FOLDER_VARIABLE, str(tmp_path / "nowhere"))
        with pytest.raises(FieldscanError, match="weights"):
            fieldscan.scan(image, path)
        np.save(tmp_path / "part.npy", image)
        words = ["scan", tmp_path / "part.npy", "--model", path, "-o", tmp_path / "out"]
        assert main(list(map(str, words))) == 2
        assert weights.FOLDER_VARIABLE in capsys.readouterr().err
