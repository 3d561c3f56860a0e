"""Notice bands that are no colours: the coordinates of a point cloud, or a flag."""

import numpy as np

from fieldscan.doubts import Code, Doubt
from fieldscan.errors import FieldscanError

_SAMPLED_SIDE = 256
_AS_A_COORDINATE = 0.95  # the correlation with the row or column; lens and slope keep it below 1


def doubts_about_bands(pixels: np.ndarray, name: str, alpha_is_declared: bool) -> list[Doubt]:
    """Return doubts about an array on (row, column, band), or refuse what is surely no picture."""
    steps = [max(side // _SAMPLED_SIDE, 1) for side in pixels.shape[:2]]
    sample, count = pixels[:: steps[0], :: steps[1]], pixels.shape[2]
    doubts = []
    if count in (2, 4) and not alpha_is_declared and sample.size:
        last = sample[..., -1]
        if count == 2 and pixels.dtype.kind == "f" and (last == 0).mean() > 0.5:
            raise FieldscanError(
                f"{name}: as transparency, its second band would hide most of the first; "
                "pick one with --band"
            )
        if (last != last.flat[0]).any():
            text = f"band {count} is taken for transparency; if it is not, use --band"
            doubts.append(Doubt(Code.GUESSED_ALPHA, text))
    if count in (3, 4) and pixels.dtype.kind in "fi":
        colours = sample[..., :3].astype(float)
        if pixels.dtype.kind == "f" and _is_point_cloud(colours):
            raise FieldscanError(
                f"{name}: its bands are the x, y and z of points, not colours; "
                "read the heights with --band 3 --heights"
            )
        if (colours < 0).any():
            doubts.append(
                Doubt(
                    Code.NEGATIVE_COLOURS,
                    "its bands are read as colours, but have negative values; "
                    "if one is a height, pick it with --band",
                )
            )
    return doubts


def _is_point_cloud(points: np.ndarray) -> bool:
    """The first two bands follow the rows and the columns. Unmeasured points are 0 or NaN."""
    measured = np.isfinite(points).all(axis=2) & points.any(axis=2)
    if measured.sum() < 16:
        return False
    with np.errstate(all="ignore"):
        matrix = np.corrcoef([*np.nonzero(measured), *points[measured].T[:2]])
    follows = abs(matrix[:2, 2:]) > _AS_A_COORDINATE
    crosses = abs(matrix[2, 3]) < 0.5  # the colours of a lighting ramp rise together
    return bool(crosses and (follows.diagonal().all() or follows[::-1].diagonal().all()))
