"""Results and records made without a scan, so that every pixel of them is known."""

import numpy as np
import xarray as xr
from scipy import ndimage

RUN = {"version": "0.1.0", "model": "", "options": {"polarity": "both"}, "notice": ""}
SMALL_CLUSTER = {"processes": False, "n_workers": 1, "protocol": "tcp://", "host": "127.0.0.1"}
SMALL_CLUSTER |= {"dashboard_address": "127.0.0.1:0"}


def result_of(labels):
    """Make a result that has the flaws 1, 2, ... of a label image."""
    labels = np.asarray(labels, np.int32)
    boxes = ndimage.find_objects(labels)
    ids = np.arange(1, len(boxes) + 1)
    table = {
        "kind": np.array(["scratch" if flaw % 2 else "spot" for flaw in ids], str),
        "min_row": np.array([rows.start for rows, _ in boxes], int),
        "max_row": np.array([rows.stop - 1 for rows, _ in boxes], int),
        "min_column": np.array([columns.start for _, columns in boxes], int),
        "max_column": np.array([columns.stop - 1 for _, columns in boxes], int),
        "intensity": -12.5 * ids,
        "intensity_se": 0.5 * ids,
        "statistic": 90.0 / ids,
        "p_value": 1e-4 * ids,
    }
    planes = {"mask": labels > 0, "labels": labels}
    return xr.Dataset(
        {name: (("row", "column"), plane) for name, plane in planes.items()}
        | {name: ("defect", column) for name, column in table.items()},
        coords={"defect": ids},
        attrs={
            "status": "defective" if boxes else "clean",
            "score": 4.0,
            "p_value": 1e-4,
            "warnings": "",
            "fieldscan_version": "0.1.0",
            "model": "",
            "options": '{"polarity": "both"}',
        },
    )


def with_maps(result, worst=(40, 70), height=2.0):
    """Add what format 2 has: a surprise with one peak, and a left fifth that was not inspected."""
    shape, axes = result["mask"].shape, ("row", "column")
    surprise = np.where(result["mask"], np.float32(20), np.float32(-9))
    surprise[worst] = height
    inspected = np.broadcast_to(np.arange(shape[1]) >= shape[1] // 5, shape).copy()
    maps = result.assign(surprise=(axes, surprise), inspected=(axes, inspected))
    return maps.assign_attrs(threshold=3.0, inspected_share=float(inspected.mean()), n_tolerated=0)


def scratch_and_ring(shape=(60, 90)):
    """Label a diagonal one pixel wide, and a square with a hole."""
    labels = np.zeros(shape, np.int32)
    labels[np.arange(5, 45), np.arange(10, 50)] = 1
    labels[20:30, 65:75] = 2
    labels[23:27, 68:72] = 0
    return labels


def as_image(values):
    return xr.DataArray(values, dims=("row", "column", "channel")[: values.ndim])


def record(path, status="clean", score=1.0, kinds=(), area=40, **others):
    flaw = {"row": 24.5, "column": 29.5, "length": 56.6, "width": 1.0, "angle": -45.0, "area": area}
    flaw |= {"intensity": -1012.3, "intensity_se": 48.2, "statistic": 90.0, "p_value": 1e-4}
    return {
        "path": path,
        "status": status,
        "score": None if status == "error" else score,
        "p_value": None if status == "error" else 0.3,
        "n_defects": len(kinds),
        "error": "",
        "warning": "",
        "defects": [{"id": i, "kind": kind, **flaw} for i, kind in enumerate(kinds, 1)],
        "pictures": None,
    } | others
