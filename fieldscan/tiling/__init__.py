"""Windows of a large image, and work on them with dask."""

from fieldscan.tiling.tasks import compute, map_tiles, using_scheduler
from fieldscan.tiling.windows import (
    MARGIN,
    SMALLEST_TILE,
    TILE_SIZE,
    Window,
    cores,
    grow,
    is_large,
    with_margin,
)

__all__ = [
    "MARGIN",
    "SMALLEST_TILE",
    "TILE_SIZE",
    "Window",
    "compute",
    "cores",
    "grow",
    "is_large",
    "map_tiles",
    "using_scheduler",
    "with_margin",
]
