"""Flaws as COCO JSON, for labelling tools.

Masks are run-length encoded, because that is exact for holes and for flaws one pixel wide.
"""

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldscan.io.atomic import write_atomically
from fieldscan.io.results import bounding_boxes
from fieldscan.version import __version__

FORMAT_VERSION = 1

_ATTRIBUTES = ("intensity", "intensity_se", "statistic", "p_value")
_COLUMNS_AT_ONCE = 1024  # a flaw's box can be as large as the image


def annotations(result: xr.Dataset) -> list[dict[str, Any]]:
    """Describe each flaw of a result as JSON data. `write_coco` adds the ids that link them."""
    return [
        _annotation(result, index, flaw, box)
        for index, (flaw, box) in enumerate(bounding_boxes(result).items())
    ]


def _annotation(
    result: xr.Dataset, index: int, flaw: int, box: tuple[slice, slice]
) -> dict[str, Any]:
    labels = result.variables["labels"]
    runs = _run_lengths(labels, flaw, box)
    rows, columns = box
    figures = {name: float(result.variables[name].values[index]) for name in _ATTRIBUTES}
    return {
        "category": str(result.variables["kind"].values[index]),
        "segmentation": {"size": list(labels.shape), "counts": runs},
        "area": sum(runs[1::2]),
        "bbox": [columns.start, rows.start, columns.stop - columns.start, rows.stop - rows.start],
        "iscrowd": 0,
        "attributes": {"defect": flaw}
        | {name: value for name, value in figures.items() if math.isfinite(value)},
    }


def _run_lengths(labels: xr.Variable, flaw: int, box: tuple[slice, slice]) -> list[int]:
    """Give the lengths of the runs of background and of flaw in turn, down each column."""
    rows, columns = box
    edges = []
    for left in range(columns.start, columns.stop, _COLUMNS_AT_ONCE):
        band = labels[rows, left : min(left + _COLUMNS_AT_ONCE, columns.stop)]
        inside = (band.compute(scheduler="synchronous").values == flaw).T
        column, row = np.nonzero(np.diff(inside, axis=1, prepend=False, append=False))
        edges.append((left + column) * labels.shape[0] + rows.start + row)
    changes, times = np.unique(np.concatenate(edges), return_counts=True)
    # A run that ends with one column and starts again with the next is a single run.
    runs = np.diff(changes[times == 1], prepend=0, append=labels.size)
    return (runs if runs[-1] else runs[:-1]).tolist()


def write_coco(path: Path, records: Iterable[Mapping[str, Any]]) -> None:
    """Write a COCO file, holding the annotations of only one image in memory at a time.

    Each record has an image's ``path``, ``height``, ``width`` and `annotations`.
    """
    images: list[tuple[str, int, int]] = []
    categories: dict[str, int] = {}
    count = 0
    info = {"description": f"Flaws found by fieldscan {__version__}", "version": FORMAT_VERSION}
    with write_atomically(path) as temporary, temporary.open("w", encoding="ascii") as file:
        file.write(f'{{"info": {json.dumps(info)}, "licenses": [], "annotations": [')
        for record in records:
            images.append((record["path"], record["height"], record["width"]))
            for flaw in record["annotations"]:
                count += 1
                entry = {"id": count, "image_id": len(images), **flaw}
                kind = entry.pop("category")
                entry["category_id"] = categories.setdefault(kind, len(categories) + 1)
                file.write((",\n" if count > 1 else "\n") + json.dumps(entry))
        file.write('],\n"images": [')
        for number, (name, height, width) in enumerate(images, 1):
            entry = {"id": number, "file_name": name, "height": height, "width": width}
            file.write((",\n" if number > 1 else "\n") + json.dumps(entry))
        kinds = [
            {"id": number, "name": kind, "supercategory": "flaw"}
            for kind, number in categories.items()
        ]
        file.write(f'],\n"categories": {json.dumps(kinds)}}}\n')
