"""The public signatures offer the options of a scan as `ScanOptions` declares them."""

import inspect
import json

import pytest

import fieldscan
from fieldscan.api.options import ScanOptions
from fieldscan.batch import scan_folder
from fieldscan.evaluate import evaluate_set, measure_sensitivity
from tests.batch.folders import surface

DEFAULTS = vars(ScanOptions())


@pytest.mark.parametrize(
    "function",
    [fieldscan.scan, scan_folder, evaluate_set, measure_sensitivity, fieldscan.StripScanner],
)
def test_a_signature_has_the_declared_defaults(function):
    parameters = inspect.signature(function).parameters
    offered = {name: parameters[name].default for name in DEFAULTS if name in parameters}
    assert offered and offered.items() <= DEFAULTS.items()


def test_scan_offers_every_option_and_no_other():
    offered = set(inspect.signature(fieldscan.scan).parameters)
    assert offered == {"image", "model", "roi", *DEFAULTS}


def test_a_result_records_the_search_and_what_else_was_chosen():
    result = fieldscan.scan(surface(0), pixel_size=2, threshold=9, min_area=3, nodata=0)
    recorded = json.loads(result.attrs["options"])
    assert 0 < recorded.pop("false_alarm") < 1
    search = {"polarity": "both", "beam_width": 100, "effect": "add", "tile_size": None}
    assert recorded == search | {
        "heights": None,
        "items": None,
        "roi": False,
        "min_area": 3,
        "nodata": 0,
    }
