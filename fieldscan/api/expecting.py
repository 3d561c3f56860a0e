"""Show an image without its flaws."""

import numpy as np

from fieldscan.api.inputs import Image
from fieldscan.api.model import Model, as_model
from fieldscan.api.options import ScanOptions
from fieldscan.api.scanning import scan_with
from fieldscan.io.discovery import PathLike
from fieldscan.io.values import NoData


def expected(
    image: Image,
    model: Model | PathLike | None = None,
    *,
    roi: Image | None = None,
    heights: bool | None = None,
    nodata: NoData = None,
    band: int | None = None,
    false_alarm: float | None = None,
    threshold: float | None = None,
    items: int | str | None = None,
) -> np.ndarray:
    """How an image would look without its flaws.

    For a part, the good pictures that the model keeps are laid over it, and take on its shading.
    For a texture, or with no model, each flaw that `scan` finds is filled in from around it. What
    is not inspected stays as it is. The arguments are those of `scan`.

    Returns
    -------
    numpy.ndarray
        Single floats in the image's own frame and units: (rows, columns), or (rows, columns, 3).

    Examples
    --------
    >>> import numpy as np
    >>> image = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> image[40:50, 60:70] -= 40
    >>> int(expected(image)[40:50, 60:70].mean().round(-1))
    100
    """
    options = ScanOptions.among(locals())
    fitted = None if model is None else as_model(model)
    return scan_with(image, fitted, roi, options, maps=False, expects_all=True).all_expected()
