"""The choices of one scan."""

from dataclasses import dataclass

from fieldscan.checks import EFFECTS, check_choice, check_count
from fieldscan.inspection.search.family import POLARITIES
from fieldscan.inspection.search.scoring import BEAM_WIDTH
from fieldscan.tiling import SMALLEST_TILE

ANY = "any"


@dataclass(frozen=True)
class Options:
    """As in `fieldscan.scan`. With `heights` None, the model or the image's own look decides."""

    polarity: str
    beam_width: int = BEAM_WIDTH
    effect: str = "add"
    tile_size: int | None = None
    heights: bool | None = None
    items: int | str | None = None

    def __post_init__(self) -> None:
        check_choice("polarity", self.polarity, POLARITIES)
        check_choice("effect", self.effect, EFFECTS)
        check_count("the beam width", self.beam_width)
        if self.items not in (None, ANY):
            check_count(f'the number of items, unless it is "{ANY}",', self.items)
        if self.tile_size is not None:
            check_count("the tile size", self.tile_size, SMALLEST_TILE)
