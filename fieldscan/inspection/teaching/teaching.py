"""What a model keeps of its flawed examples, and how a scan uses it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw
from fieldscan.inspection.teaching.classes import Classes, describe_flaw
from fieldscan.inspection.teaching.discriminant import Discriminant
from fieldscan.inspection.teaching.sites import sites_of
from fieldscan.inspection.teaching.weighing import Standing


@dataclass(frozen=True)
class Example:
    """A flawed image's path or name, its class or "", a digest of its pixels, and its mask."""

    name: str
    label: str
    digest: str
    mask: str = ""


@dataclass(frozen=True)
class Teaching:
    """What the examples taught.

    Attributes
    ----------
    discriminant
        None if the examples did not help to find flaws.
    before, after
        How held-out examples fare without what the others teach, and with it. None if too few.
    classes
        None if no example has a class.
    """

    examples: tuple[Example, ...]
    discriminant: Discriminant | None = None
    before: Standing | None = None
    after: Standing | None = None
    classes: Classes | None = None

    def with_plane(self, tile: Tile) -> Tile:
        if self.discriminant is None or tile.recall is None:
            return tile
        return replace(tile, taught=self.discriminant.plane(sites_of(tile)))

    def labelled(self, flaws: Sequence[Flaw], tile: Tile) -> list[Flaw]:
        if self.classes is None or tile.recall is None:
            return list(flaws)
        return [replace(f, label=self.classes.label(describe_flaw(f, tile))) for f in flaws]
