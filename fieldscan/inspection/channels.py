"""What the scanner looks for: each family of shapes, on each plane, in each polarity."""

from dataclasses import dataclass

from fieldscan.search.paths import Paths
from fieldscan.search.regions import Regions

# Faint, one pixel wide and nearly straight: long segments, a weak intensity and dear turns.
SCRATCHES = Paths(length=8, strength=2.5, cap=5.0, turn=1.5, sharp_turn=5.0, jog=2.5)
# Plainer to see, but crooked.
CRACKS = Paths(length=4, strength=4.0, cap=5.0, turn=1.0, sharp_turn=2.5, jog=2.0)
PATCHES = Regions(tallest=16, strength=1.5, cap=6.0, site=0.2, edge=1.0)

# Real flaws have soft edges: the template is blurred by this many sites.
SOFT_BLUR = 0.8


@dataclass(frozen=True)
class Probe:
    """One family of shapes on one plane. Without a family, single soft spots are sought."""

    plane: str
    kind: str
    family: Paths | Regions | None
    soft: bool = True

    @property
    def name(self) -> str:
        return f"{self.plane} {self.kind}"

    @property
    def is_brightness(self) -> bool:
        """Whether the signs mean dark and bright."""
        return self.plane.startswith("level")

    @property
    def feature(self) -> str:
        """What sets a flaw on this plane apart."""
        if self.is_brightness:
            return "brightness"
        return "colour" if self.plane in COLOUR_PLANES else "texture"

    @property
    def blur(self) -> float:
        return SOFT_BLUR if self.soft and not isinstance(self.family, Regions) else 0.0

    def channel(self, sign: int) -> str:
        return f"{self.name} {'+' if sign > 0 else '-'}"


LEVEL_PLANES = ("level/1", "level/2", "level/4", "level/8")
COLOUR_PLANES = ("red-green/4", "blue-yellow/4")
PROBES = (
    Probe("level/1", "scratch", SCRATCHES, soft=False),
    *(Probe(plane, "crack", CRACKS) for plane in LEVEL_PLANES + COLOUR_PLANES),
    *(Probe(plane, "spot", None) for plane in LEVEL_PLANES + COLOUR_PLANES),
    Probe("level/8", "damage", PATCHES),
    Probe("roughness/8", "texture", PATCHES),
    Probe("grain/8", "texture", PATCHES),
)
# Bites out of the outline of a part that lies on a backdrop.
CHIP = "outline chip"
POLARITIES = {"both": (-1, 1), "dark": (-1,), "bright": (1,)}


def signs(probe: Probe, polarity: str) -> tuple[int, ...]:
    """The signs to search. Asking for dark or bright flaws rules out texture and colour."""
    return POLARITIES[polarity] if probe.is_brightness or polarity == "both" else ()
