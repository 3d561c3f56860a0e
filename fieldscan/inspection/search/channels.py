"""What the scanner looks for: each family of shapes, on each plane, in each polarity."""

from fieldscan.inspection.fields.layout import LAYOUT
from fieldscan.inspection.fields.memory import NOVELTY, TAUGHT_CELLS, TAUGHT_TOKENS
from fieldscan.inspection.fields.planes import COLOUR_PLANES, GREY, OUTLINE, RAW, SHADE
from fieldscan.inspection.fields.tokens import PRETRAINED
from fieldscan.inspection.search.bold import BoldLines, BoldSpots
from fieldscan.inspection.search.chains import Cracks, Damage, Scratches
from fieldscan.inspection.search.chips import Chips
from fieldscan.inspection.search.covers import Covers
from fieldscan.inspection.search.family import Probe
from fieldscan.inspection.search.lack import CONTENTS, Lack
from fieldscan.inspection.search.marks import Marks
from fieldscan.inspection.search.novelty import NovelAreas, NovelSpots
from fieldscan.inspection.search.patches import Patches
from fieldscan.inspection.search.pieces import Pieces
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

ALWAYS = (
    Probe("level/1", SCRATCHES),
    Probe("level/1", HAIRLINES),
    Probe("level/8", CRACKS),
    Probe("level/1", SPOTS),
    Probe("level/4", SPOTS),
    *(Probe(plane, SPOTS) for plane in COLOUR_PLANES),
    Probe("roughness/8", PATCHES),
    Probe(GREY, Marks("mark", at_frame=False)),
    Probe("level/1", Covers(sides=(3, 5, 8, 12))),
    Probe(NOVELTY, NovelSpots("blot", 2.0, outlines=True)),
    Probe(OUTLINE, Chips()),
)
# Another lot lacks something too, though less than an empty belt does.
LACK = Probe(CONTENTS, Lack(), weight=-4.0)
PIECES = Probe(LAYOUT, Pieces())
_NOVELTY = (Probe(NOVELTY, NovelSpots("spot", 1.0)), Probe(NOVELTY, NOVEL_AREAS))
# On a plain texture, no strong flaw is taken for an edge of the part.
_BOLD = (
    Probe(RAW, BoldLines("thin line", 1, 32)),
    Probe(RAW, BoldLines("thick line", 2, 16)),
    Probe(RAW, BoldLines("wide line", 4, 8)),
    # Chance gives a bold spot too seldom for a fit to learn how bold it may be.
    Probe(RAW, BoldSpots((2, 3, 5, 8)), weight=-1.0),
)
_PRETRAINED = (
    Probe(PRETRAINED, NovelSpots("place", 0.7, peaks=6, outlines=True, tokens=True)),
    Probe(PRETRAINED, NovelSpots("area", 3.0, tokens=True), weight=-1.0),
    # The network sees all bold shapes but thin lines. A new lot has lines of its own, so one counts
    # only if it is far beyond any that the good images show.
    Probe(RAW, BoldLines("stark line", 1, 32), weight=-11.0),
)
# The network sees these as well as they do.
_AREAS = (
    Probe("level/2", CRACKS),
    Probe("level/4", CRACKS),
    Probe("level/8", DAMAGE),
    Probe(SHADE, Stains("stain", 3)),
    Probe(SHADE, Stains("wide stain", 9)),
)
# For built-in features, and for pretrained ones.
TAUGHT = {
    False: (
        Probe(TAUGHT_CELLS, NovelSpots("spot", 1.0)),
        Probe(TAUGHT_CELLS, NovelSpots("blot", 2.0)),
    ),
    True: (
        Probe(TAUGHT_TOKENS, NovelSpots("spot", 0.7)),
        Probe(TAUGHT_TOKENS, NovelSpots("blot", 1.5)),
    ),
}

UNAIDED = ALWAYS + _AREAS
PROBES = UNAIDED + _NOVELTY + _BOLD + _PRETRAINED + TAUGHT[False] + TAUGHT[True] + (LACK, PIECES)
CHANNELS = {probe.channel(sign): probe for probe in PROBES for sign in probe.signs("both")}
# Channels that a scan searches only when asked to.
OPTIONAL = {probe.channel(1) for probe in PROBES if probe.family.effect != "add"}


def probes_for(pretrained: bool, plain: bool) -> tuple[Probe, ...]:
    """What `fit` calibrates with these features, on a plain texture or not."""
    if pretrained:
        return ALWAYS + _PRETRAINED
    return UNAIDED + _NOVELTY + (() if plain else _BOLD)
