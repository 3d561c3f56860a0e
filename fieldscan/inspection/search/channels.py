"""What the scanner looks for: each family of shapes, on each plane, in each polarity."""

from fieldscan.inspection.fields.memory import NOVELTY
from fieldscan.inspection.fields.planes import COLOUR_PLANES, GREY, OUTLINE, SHADE
from fieldscan.inspection.search.chains import Cracks, Damage, Scratches
from fieldscan.inspection.search.chips import Chips
from fieldscan.inspection.search.covers import Covers
from fieldscan.inspection.search.family import Probe
from fieldscan.inspection.search.lack import CONTENTS, Lack
from fieldscan.inspection.search.marks import Marks
from fieldscan.inspection.search.novelty import NovelAreas, Oddities
from fieldscan.inspection.search.patches import Patches
from fieldscan.inspection.search.spots import Spots
from fieldscan.inspection.search.stains import Stains
from fieldscan.inspection.shapes.boxes import Boxes
from fieldscan.inspection.shapes.corridors import Corridors
from fieldscan.inspection.shapes.paths import Paths
from fieldscan.inspection.shapes.regions import Regions

SCRATCHES = Scratches(
    # Faint, one pixel wide and nearly straight: long segments, a weak intensity and dear turns.
    Paths(length=8, strength=2.5, cap=10.0, turn=1.5, sharp_turn=5.0, jog=2.5),
    # The best of those are then followed to a tenth of a pixel, and may bend by some 20 degrees.
    Corridors(fineness=10, turns=4, reach=3, extension=32, bend=0.08, cap=4.0),
)
# Hairline cracks are crooked, so they must be plainer to see.
HAIRLINES = Cracks(Paths(length=4, strength=4.0, cap=10.0, turn=1.0, sharp_turn=2.5, jog=2.0))
# From further away a crack is smoother, and may be fainter.
CRACKS = Cracks(Paths(length=4, strength=2.5, cap=10.0, turn=1.5, sharp_turn=4.0, jog=2.5))
DAMAGE = Damage(Regions(lowest=2, tallest=24, strength=1.5, cap=6.0, site=0.1, edge=1.0))
PATCHES = Patches(Boxes(sides=(4, 6, 8, 12, 16, 24, 40)))
SPOTS = Spots()
NOVEL_AREAS = NovelAreas(Regions(lowest=1, tallest=16, strength=1.0, cap=100.0, site=1.5, edge=1.0))

PROBES = (
    Probe("level/1", SCRATCHES, priors=(0.5, 0.5)),
    Probe("level/1", HAIRLINES),
    Probe("level/2", CRACKS),
    Probe("level/4", CRACKS, priors=(0.3, -1.5)),
    Probe("level/8", CRACKS, priors=(-1.0, -2.5)),
    # The finest spots are mostly the surface's own grains; pits and pores are larger.
    Probe("level/1", SPOTS, priors=(-1.0, -2.0)),
    Probe("level/2", SPOTS, priors=(0.3, -1.5)),
    Probe("level/4", SPOTS, priors=(1.0, -1.5)),
    Probe("level/8", SPOTS, priors=(0.0, -2.5)),
    # Wide damage is seldom faint, and a false one spoils a large area.
    Probe("level/8", DAMAGE, priors=(-1.0, -2.0)),
    *(Probe(plane, CRACKS, priors=(-1.0, -1.0)) for plane in COLOUR_PLANES),
    *(Probe(plane, SPOTS, priors=(-1.0, -1.0)) for plane in COLOUR_PLANES),
    Probe("roughness/8", PATCHES, priors=(-1.0, 0.0)),
    # A dark line has many channels that may find it; a patch of coarser grain has only this one.
    Probe("grain/8", PATCHES, priors=(-2.0, 1.0)),
    Probe(SHADE, Stains("stain", 3), priors=(0.0, 0.0)),
    # A part's own dark lines and holes are narrower than this.
    Probe(SHADE, Stains("wide stain", 9), priors=(0.0, 0.0)),
    # Sound surfaces have dark blemishes far more often than white ones.
    Probe(GREY, Marks("mark", at_frame=False), priors=(-2.0, 0.0)),
    Probe(GREY, Marks("bite", at_frame=True), priors=(-2.0, 0.0)),
    Probe("level/1", Covers(sides=(3, 5, 8, 12)), priors=(0.0, 0.0)),
    Probe(NOVELTY, Oddities("spot", 1.0), priors=(-0.5, -0.5)),
    Probe(NOVELTY, Oddities("blot", 2.0), priors=(0.7, 0.7)),
    Probe(NOVELTY, NOVEL_AREAS, priors=(0.7, 0.7)),
    Probe(OUTLINE, Chips(), priors=(0.0, 0.0)),
    Probe(CONTENTS, Lack(), priors=(-2.0, -2.0)),
)
CHANNELS = {probe.channel(sign): probe for probe in PROBES for sign in probe.signs("both")}
PRIORS = {name: probe.priors[name.endswith("+")] for name, probe in CHANNELS.items()}
# Channels that a scan searches only when asked to.
OPTIONAL = {probe.channel(1) for probe in PROBES if probe.family.effect != "add"}
# Its usual score tells how novel the calmest outline may be.
BLOTS = f"{NOVELTY} blot +"


def channels_for(polarity: str, effect: str) -> list[str]:
    return [
        probe.channel(sign)
        for probe in PROBES
        for sign in probe.signs(polarity)
        if probe.family.effect in ("add", effect)
    ]
