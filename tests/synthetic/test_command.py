"""``fieldscan simulate``."""

import numpy as np
import pytest

import fieldscan
from fieldscan.cli import main
from fieldscan.synthetic import Flaws, plant_set, simulate_set
from tests.synthetic.sets import SAMPLE, contents, pixels


@pytest.fixture
def simulate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda options, *paths: main(["simulate", "-o", "set", *options.split(), *paths])


def test_every_option_reaches_the_set(simulate, tmp_path):
    options = (
        "--count 2 --train 1 --size 30 40 --seed 7 --coefficient 0 -1 0.5 --coefficient -1 0 -0.2 "
        "--process-variance 2 --noise-variance 0.1 --kinds free --effect cover --polarity dark "
        "--length 12 --width 2 --contrast 5"
    )
    assert simulate(options) == 0
    field = fieldscan.FieldModel({(0, -1): 0.5, (-1, 0): -0.2}, 2.0, 0.1)
    flaws = Flaws(["free"], "cover", "dark", length=12, width=2, contrast=5)
    simulate_set("same", field, count=2, train=1, shape=(30, 40), flaws=flaws, seed=7)
    assert contents(tmp_path / "set") == contents(tmp_path / "same")


def test_flaws_are_planted_in_given_images(simulate, tmp_path):
    assert simulate("--count 3 --intensity 900 --images", str(SAMPLE / "test/good")) == 0
    plant_set("same", SAMPLE / "test/good", count=3, flaws=Flaws(intensity=900))
    assert contents(tmp_path / "set") == contents(tmp_path / "same")


@pytest.mark.parametrize(
    ("level", "gain", "dtype"),
    [(120, 6, np.uint8), (30000, 900, np.uint16), (-2, 0.01, np.float32)],
)
@pytest.mark.slow
def test_a_fitted_model_is_imitated_in_its_own_grey_levels(level, gain, dtype, simulate, tmp_path):
    field = fieldscan.FieldModel({(0, -1): 0.7}, 0.51, 0.0)  # of variance 1
    good = [(level + gain * field.simulate((96, 96), seed)).astype(dtype) for seed in range(20)]
    fieldscan.fit(good).save("model")
    assert simulate("--model model --count 1 --size 128 160") == 0
    image = pixels(next(tmp_path.glob("set/train/good/*")))
    assert (image.dtype, image.shape) == (dtype, (128, 160))
    assert image.mean() == pytest.approx(level, abs=0.3 * gain)
    assert image.std() == pytest.approx(gain, rel=0.15)
    along_rows = np.corrcoef(image[:, 1:].ravel(), image[:, :-1].ravel())[0, 1]
    assert along_rows == pytest.approx(0.7, abs=0.1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--coefficient 0 -1 1.2", "unstable"),
        ("--coefficient 0 1 0.2", "not allowed"),
        ("--coefficient 0.5 -1 0.2", "whole pixels"),
        ("--coefficient 0 -1 0.2 --coefficient 0 -1 0.3", "only once"),
        ("--size 20 20 --length 50", "does not fit"),
        ("--seed -1", "the seed"),
        ("--train -1", "train at least 0"),
        ("--images . --size 9 9", "keep their own size"),
        ("--images . --noise-variance 2", "variances apply to a field"),
        ("--images absent", "absent: there is no such file"),
        ("--model absent", "absent"),
    ],
)
def test_bad_options_are_explained_and_write_nothing(options, cause, simulate, tmp_path, capsys):
    assert simulate(options) == 2
    assert cause in capsys.readouterr().err
    assert not any(tmp_path.iterdir())
