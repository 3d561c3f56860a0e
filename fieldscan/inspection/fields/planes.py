"""The planes that are searched, each a random field with a model of its own.

Brightness is taken at four scales. Texture becomes two coarse planes, so that a change of texture
is a change of level there: roughness, the size of the innovations, and grain, the local contrast
relative to the innovations, which says how orderly the texture is whatever the lighting.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from fieldscan.inspection.preparation.backdrop import smooth_margin
from fieldscan.inspection.preparation.framing import Framing
from fieldscan.inspection.preparation.levelling import CELL, Surface, quadratic_trend
from fieldscan.inspection.resampling import cell_means, cell_sizes, enlarge, halve
from fieldscan.models import robust
from fieldscan.models.estimation import half_plane, moments, solve
from fieldscan.models.field import FieldModel
from fieldscan.models.steady import apply_stencil, innovation_stencil

LEVEL_PLANES = ("level/1", "level/2", "level/4", "level/8")
COLOUR_PLANES = ("red-green/4", "blue-yellow/4")
TEXTURE_PLANES = ("roughness/8", "grain/8")
# The plane "level/4" with its local lighting put back. It is searched as it is.
SHADE = "shade/4"
# The values themselves, and the same if they are levels of brightness.
RAW = "raw"
GREY = "grey/1"
# Where the backdrop is.
OUTLINE = "outline"
# Far enough to predict a weave; the texture planes have too few sites for more than one.
NEIGHBOURS, _TEXTURE_NEIGHBOURS = half_plane(3), half_plane(1)
# A plane needs this many sites along each side.
_SMALLEST_SIDE = 8
# The good images' share in the covariance. The rest follows the image at hand, as lots vary.
_GOOD_SHARE = 0.8
# A covariance from few sites is drawn toward white noise, by this many sites per coefficient.
_WHITE_SITES = 2
# Texture is measured against at least this share of its mean size, so that flat is not -infinity.
_TEXTURE_PEDESTAL = 0.1
# The least noise in a log size, which even a perfectly regular pattern is credited with.
_TEXTURE_FLOOR = 0.02


@dataclass(frozen=True)
class Plane:
    """A zero-mean field, with a site for each square of `cell` pixels.

    `valid` is None if every site is inspected. `floor` is the least noise that a site is credited
    with. `good` is the correlation of a site and its `neighbours` in the good images.
    """

    values: np.ndarray
    cell: int
    valid: np.ndarray | None
    floor: float
    neighbours: tuple[tuple[int, int], ...]
    good: np.ndarray | None
    framing: Framing = Framing.WHOLE

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of a site and its neighbours, in this image alone."""
        values, valid = self.values, self.valid
        known = values if valid is None else np.where(valid, values, np.float32(np.nan))
        covariance, sites = moments(known, self.neighbours)
        variance = covariance[0, 0] if sites else float(np.nanmean(known**2))
        trust = sites / (sites + _WHITE_SITES * len(self.neighbours)) if sites < 1024 else 1.0
        white = (1 - trust) * variance + self.floor**2
        return trust * covariance + white * np.eye(len(covariance))

    @cached_property
    def field(self) -> FieldModel:
        """The model that is used, which also draws on the good images."""
        blend = own = self.covariance
        if self.good is not None:
            blend = _GOOD_SHARE * own[0, 0] * self.good + (1 - _GOOD_SHARE) * own
        return solve(blend, self.neighbours)

    def soft_noise(self, share: float) -> float:
        """The measurement noise with which the model distrusts the finest detail."""
        return 2 * self.field.process_variance + share * float(self.covariance[0, 0])

    def innovations(self) -> np.ndarray:
        return apply_stencil(self.values, innovation_stencil(self.field))


def make_planes(
    surface: Surface, good: Mapping[str, np.ndarray], framing: Framing = Framing.WHOLE
) -> dict[str, Plane]:
    """Every plane that the image is large enough for. `good` holds the fitted correlations."""
    planes: dict[str, Plane] = {}
    share = None if surface.valid is None else surface.valid.astype(np.float32)

    def add(name: str, values: np.ndarray, cell: int, floor: float, texture: bool = False) -> None:
        if min(values.shape) < _SMALLEST_SIDE:
            return
        valid = None if share is None else _inspected(share, cell)
        if valid is None or valid.sum() >= _SMALLEST_SIDE**2:
            neighbours = _TEXTURE_NEIGHBOURS if texture else NEIGHBOURS
            planes[name] = Plane(values, cell, valid, floor, neighbours, good.get(name), framing)

    levels = [surface.level]
    for octave, name in enumerate(LEVEL_PLANES):
        if octave:
            levels.append(halve(levels[-1]))
        add(name, levels[-1], 2**octave, surface.noise_floor / 2**octave)
    for name, colour in zip(COLOUR_PLANES, surface.colours, strict=False):
        add(name, colour, 4, surface.noise_floor)

    if "level/8" in planes:
        for name, values in _textures(surface, planes).items():
            add(name, values, CELL, _TEXTURE_FLOOR, texture=True)
    return planes


def _textures(surface: Surface, planes: Mapping[str, Plane]) -> dict[str, np.ndarray]:
    floor, coarse = surface.noise_floor, planes["level/8"]
    weights = np.ones_like(coarse.values) if coarse.valid is None else coarse.valid
    detail = surface.level - enlarge(planes["level/4"].values, 4, surface.level.shape)
    roughness = _log_size(planes["level/1"].innovations(), CELL, floor)
    half_roughness = _log_size(planes["level/2"].innovations(), CELL // 2, floor)
    grain = _log_size(detail, CELL, floor) - (roughness + half_roughness) / 2
    grain -= np.float32(robust.median(grain[weights > 0]))
    weights = weights * ~smooth_margin(grain * weights)
    # Roughness follows focus and lighting across the image; in the grain they cancel.
    return {
        "roughness/8": (roughness - quadratic_trend(roughness, weights)) * weights,
        "grain/8": grain * weights,
    }


def _inspected(share: np.ndarray, cell: int) -> np.ndarray:
    """Sites that lie clear of what is not inspected. A lone missing pixel spoils only itself."""
    share = share if cell == 1 else cell_means(share, cell)
    return (share > 0.5) & (ndimage.uniform_filter(share, 5 if cell <= 2 else 3) > 0.85)


def _log_size(values: np.ndarray, cell: int, floor: float) -> np.ndarray:
    """The log of the mean size in each cell. Border cells, which mirroring spoils, are replaced."""
    sizes = cell_sizes(values, cell)
    sizes[[0, -1]] = sizes[[1, -2]]
    sizes[:, [0, -1]] = sizes[:, [1, -2]]
    return np.log(sizes + np.float32(_TEXTURE_PEDESTAL * sizes.mean() + floor))
