"""What the scanner looks for: each family of shapes, on each plane, in each polarity."""

from dataclasses import dataclass

from fieldscan.search.boxes import Boxes
from fieldscan.search.corridors import Corridors
from fieldscan.search.paths import Paths
from fieldscan.search.regions import Regions

# Faint, one pixel wide and nearly straight: long segments, a weak intensity and dear turns.
SCRATCHES = Paths(length=8, strength=2.5, cap=10.0, turn=1.5, sharp_turn=5.0, jog=2.5)
# The best of those are then followed to a tenth of a pixel, and may bend by some 20 degrees.
SECOND_LOOK = Corridors(fineness=10, turns=4, reach=3, extension=32, bend=0.08, cap=4.0)
# Hairline cracks are crooked, so they must be plainer to see.
HAIRLINES = Paths(length=4, strength=4.0, cap=10.0, turn=1.0, sharp_turn=2.5, jog=2.0)
# From further away a crack is smoother, and may be fainter.
CRACKS = Paths(length=4, strength=2.5, cap=10.0, turn=1.5, sharp_turn=4.0, jog=2.5)
DAMAGE = Regions(lowest=2, tallest=24, strength=1.5, cap=6.0, site=0.1, edge=1.0)
PATCHES = Boxes(sides=(4, 6, 8, 12, 16, 24, 40))

# Real flaws have soft edges: their template is blurred by this many sites.
SOFT_BLUR = 0.8


@dataclass(frozen=True)
class Probe:
    """One family of shapes on one plane. Without a family, single soft spots are sought.

    Attributes
    ----------
    soft
        Whether the finest detail is distrusted, as suits all but the thinnest flaws.
    priors
        Log weights of the negative and the positive channel. They share out the false alarms that
        are allowed, and do not add to them.
    """

    plane: str
    shape: str
    family: Paths | Regions | Boxes | None
    soft: bool = True
    # Glints, and the halo that whitening puts around a dark mark, make bright shapes less telling.
    priors: tuple[float, float] = (0.0, -1.5)

    @property
    def name(self) -> str:
        return f"{self.plane} {self.shape}"

    @property
    def feature(self) -> str:
        """What sets a flaw on this plane apart."""
        if self.plane in LEVEL_PLANES:
            return "brightness"
        return "colour" if self.plane in COLOUR_PLANES else "texture"

    @property
    def step(self) -> int:
        """Sites along one piece of a shape."""
        return self.family.length if isinstance(self.family, Paths) else 1

    @property
    def blur(self) -> float:
        return SOFT_BLUR if self.soft and not isinstance(self.family, Regions | Boxes) else 0.0

    def channel(self, sign: int) -> str:
        return f"{self.name} {'+' if sign > 0 else '-'}"

    def signs(self, polarity: str) -> tuple[int, ...]:
        """The signs to search. Asking for dark or bright flaws rules out texture and colour."""
        return POLARITIES[polarity] if self.feature == "brightness" or polarity == "both" else ()


POLARITIES = {"both": (-1, 1), "dark": (-1,), "bright": (1,)}
LEVEL_PLANES = ("level/1", "level/2", "level/4", "level/8")
COLOUR_PLANES = ("red-green/4", "blue-yellow/4")
PROBES = (
    Probe("level/1", "scratch", SCRATCHES, soft=False, priors=(0.0, 0.0)),
    Probe("level/1", "crack", HAIRLINES),
    Probe("level/2", "crack", CRACKS),
    Probe("level/4", "crack", CRACKS, priors=(0.3, -1.5)),
    Probe("level/8", "crack", CRACKS, priors=(-1.0, -2.5)),
    # The finest spots are mostly the surface's own grains; pits and pores are larger.
    Probe("level/1", "spot", None, priors=(-1.0, -2.0)),
    Probe("level/2", "spot", None, priors=(0.3, -1.5)),
    Probe("level/4", "spot", None, priors=(1.0, -1.5)),
    Probe("level/8", "spot", None, priors=(0.0, -2.5)),
    # Wide damage is seldom faint, and a false one spoils a large area.
    Probe("level/8", "damage", DAMAGE, priors=(-1.0, -2.0)),
    *(Probe(plane, "crack", CRACKS, priors=(-1.0, -1.0)) for plane in COLOUR_PLANES),
    *(Probe(plane, "spot", None, priors=(-1.0, -1.0)) for plane in COLOUR_PLANES),
    Probe("roughness/8", "patch", PATCHES, priors=(-1.0, 0.0)),
    # A dark line has many channels that may find it; a patch of coarser grain has only this one.
    Probe("grain/8", "patch", PATCHES, priors=(-2.0, 1.0)),
)
# Bites out of the outline of a part that lies on a backdrop.
CHIP = "outline chip"
PRIORS = {CHIP: 0.0} | {
    probe.channel(sign): prior
    for probe in PROBES
    for sign, prior in zip((-1, 1), probe.priors, strict=True)
}
