"""How the good images look, and the ways in which another image may not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fieldscan.doubts import Code, Doubt
from fieldscan.inspection.appearance.compression import quality
from fieldscan.inspection.appearance.look import BANDS, SIDE, Look
from fieldscan.inspection.resampling import blur

# The bands and the thumbnails of at most so many good images are kept.
_MOST_BANDS, _MOST_THUMBNAILS = 200, 48
# With fewer good images, too little is known of how they differ from each other.
_FEWEST = 5
_COARSER = 1.5  # JPEG's steps count from this many times those of the good images
# A shade is measured from the range of the good images, in margins. One is this share of that
# range, but at least so much in the logarithm of each ratio of two colours, and of the lightness.
_MARGIN_SHARE, _LEAST_MARGINS = 0.25, np.array([0.04, 0.04, 0.04, 0.14])
# So many margins are a hint, which counts if many images share it, and so many are plain.
_COLOUR_HINT, _LIGHTNESS_HINT, _PLAIN = 0.5, 1.0, 2.0
# Red and blue are swapped if swapping them back leaves at most this share of the difference.
_SWAP_LEAVES = 0.25
_LEAST_LAYOUT = 0.2  # good images count as differing by this share of a thumbnail's range
# Rust and dirt change the colour too, but they roughen the surface: by this, as a logarithm.
_ROUGHER = 0.3
# As a part takes more or less of the frame, a shade moves to the next band.
_NEXT = np.abs(np.subtract.outer(range(BANDS), range(BANDS))) <= 1

# Two thumbnails show one scene if their details correlate by this much.
_SAME_SCENE = 0.7

_GOOD = "the model's good images"


@dataclass(frozen=True)
class Appearance:
    """The fields of `Look` for some of the good images, with the coarsest `step` of any.

    `shape` is None if theirs differ, or are not known.
    """

    thumbnails: np.ndarray
    bands: np.ndarray
    step: float
    shape: tuple[int, ...] | None = None

    @classmethod
    def of(cls, looks: Sequence[Look]) -> "Appearance":
        def some(arrays: list[np.ndarray], most: int) -> np.ndarray:
            picks = np.linspace(0, len(arrays) - 1, min(len(arrays), most)).round().astype(int)
            return np.array([arrays[pick] for pick in picks], np.float32)

        return cls(
            some([look.thumbnail for look in looks], _MOST_THUMBNAILS),
            some([look.bands for look in looks if look.bands is not None], _MOST_BANDS),
            max(look.step for look in looks),
            looks[0].shape if len({look.shape for look in looks}) == 1 else None,
        )

    def has_layout_of(self, look: Look) -> bool:
        """Whether the image shows the scene of a good one from edge to edge, whatever its light."""
        ours, theirs = _details(look.thumbnail), np.array(list(map(_details, self.thumbnails)))
        return bool((theirs @ ours).max() > _SAME_SCENE)

    def of_the_camera(self, look: Look) -> Iterator[Doubt]:
        """Tell what the camera or the file has changed. No flaw does that."""
        if look.step > _COARSER * self.step:
            yield Doubt(
                Code.COMPRESSION,
                f"it has been through JPEG compression at about quality {quality(look.step)}, and "
                f"{_GOOD} had {'less' if self.step > 1 else 'little or none'}",
            )
        if look.bands is not None and len(self.bands):
            if _is_grey(look.bands) and not _is_grey(self.bands).any():
                yield Doubt(Code.IN_GREY, f"it is grey, and {_GOOD} were in colour")
            elif self._is_swapped(look.bands):
                yield Doubt(
                    Code.SWAPPED_COLOURS,
                    f"its red and blue are swapped against {_GOOD}, as between RGB and BGR",
                )

    def shades(self, look: Look, *, plain: bool) -> Iterator[Doubt]:
        """Tell of another colour or lightness: only if it is `plain`, or else at any hint."""
        bands = look.bands
        if bands is None or len(self.bands) < _FEWEST or self._is_swapped(bands):
            return
        if _is_grey(bands) not in _is_grey(self.bands):
            return
        # On a darker part the same noise is more of the level, and is no roughness.
        darker = np.minimum(_shades(bands)[:, 3] - self._ranges[0, :, 3], 0)
        rough = bands[:, 3] + darker > self._roughest + _ROUGHER
        colour, lightness = (
            0 if rough[lack.argmax()] or rough.sum() > 1 else lack.max()
            for lack in self._lacks(bands)
        )
        if colour > (_PLAIN if plain else _COLOUR_HINT):
            yield Doubt(
                Code.COLOUR,
                f"its colour is unlike that of {_GOOD}, which suggests another shade of paint or "
                "another light",
            )
        if lightness > (_PLAIN if plain else _LIGHTNESS_HINT) and colour <= _PLAIN:
            is_darker = bands[:, :3].mean() < self.bands[..., :3].mean()
            code, way = (Code.DARKER, "darker") if is_darker else (Code.BRIGHTER, "brighter")
            yield Doubt(
                code,
                f"it is {way} than {_GOOD}, which suggests another shade of paint, or another "
                "light or exposure",
            )

    def place(self, look: Look) -> list[float]:
        """A point that is near 0 for an image like the good ones, and near for images alike."""
        layouts = self._layouts
        spread = np.maximum(np.ptp(layouts, axis=0), _LEAST_LAYOUT)
        place = [(_layout(look.thumbnail) - layouts.mean(axis=0)) / spread]
        if look.bands is not None and len(self.bands):
            spread = self._margins / _MARGIN_SHARE
            place.append((_shades(look.bands) - self._ranges.mean(axis=0)) / spread)
        return np.concatenate([part.ravel() for part in place]).astype(float).round(2).tolist()

    def _is_swapped(self, bands: np.ndarray) -> bool:
        if _is_grey(bands):
            return False
        as_it_is, swapped = (self._lacks(each)[0].max() for each in (bands, bands[:, [2, 1, 0, 3]]))
        return as_it_is > _PLAIN and swapped < min(_SWAP_LEAVES * as_it_is, _PLAIN)

    def _lacks(self, bands: np.ndarray) -> list[np.ndarray]:
        """By how many margins the image lacks the colour, and the lightness, of each good band.

        A flaw adds a shade to an image, but seldom takes one away.
        """
        shades = _shades(bands)
        beyond = np.abs(shades - shades.clip(*self._ranges[:, :, None])) / self._margins[:, None]
        both = beyond[..., :3].max(axis=2), beyond[..., 3]
        return [np.where(_NEXT, each, np.inf).min(axis=1) for each in both]

    @cached_property
    def _layouts(self) -> np.ndarray:
        return _layout(self.thumbnails)

    @cached_property
    def _margins(self) -> np.ndarray:
        return np.maximum(_MARGIN_SHARE * np.ptp(self._ranges, axis=0), _LEAST_MARGINS)

    @cached_property
    def _ranges(self) -> np.ndarray:
        return np.quantile(_shades(self.bands), [0.02, 0.98], axis=0)

    @cached_property
    def _roughest(self) -> np.ndarray:
        return np.quantile(self.bands[..., 3], 0.95, axis=0)


def _details(thumbnail: np.ndarray) -> np.ndarray:
    details = (blur(thumbnail, 0.7, "symmetric") - blur(thumbnail, 3.0, "symmetric")).ravel()
    return details / (np.linalg.norm(details) + 1e-12)


def _shades(bands: np.ndarray) -> np.ndarray:
    """The logarithms of the three ratios of red, green and blue, and of the lightness."""
    colours = bands[..., :3]
    return np.concatenate([colours - np.roll(colours, 1, -1), colours.mean(-1, keepdims=True)], -1)


def _layout(thumbnails: np.ndarray) -> np.ndarray:
    """The means of four by four squares."""
    return thumbnails.reshape(*thumbnails.shape[:-2], 4, SIDE // 4, 4, -1).mean(axis=(-3, -1))


def _is_grey(bands: np.ndarray) -> np.ndarray:
    return (np.ptp(bands[..., :3], axis=-1) == 0).all(axis=-1)
