"""Pieces of the expected image, and how they are put into the frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldscan.inspection.locating.view import View
from fieldscan.inspection.resampling import bands_of
from fieldscan.tiling import Window


@dataclass(frozen=True, eq=False)
class Patch:
    """The expected `values` [band, pixel] where the `mask` of a `view` of the frame is true."""

    view: View
    mask: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, box: Window, mask: np.ndarray, bands: np.ndarray) -> "Patch":
        return cls(View.of(box), mask, bands[:, mask].astype(np.float32))

    def seen_through(self, outer: View) -> "Patch":
        """The same patch, if its frame is itself this view of another."""
        origin, step = outer.origin + outer.step * self.view.origin, outer.step * self.view.step
        return Patch(View(origin, step, self.view.shape), self.mask, self.values)


def patched(pixels: Any, patches: Sequence[Patch], window: Window) -> np.ndarray:
    """A window of an image in single floats, with the patches in place of its own pixels."""
    result = np.array(pixels[window], np.float32)
    into = View(-complex(window[1].start, window[0].start), 1, result.shape[:2])
    for patch in patches:
        view = patch.seen_through(into).view
        if view.meets(into.shape):
            box, mask = view.back(patch.mask, into.shape)
            plane = np.zeros(view.shape, np.float32)
            for band, values in zip(bands_of(result), patch.values, strict=True):
                plane[patch.mask] = values
                np.copyto(band[box], view.back(plane, into.shape)[1], where=mask)
    return result
