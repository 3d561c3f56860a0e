"""What the scanner looks for: each family of shapes, on each plane, in each polarity."""

from dataclasses import replace
from functools import cache

from fieldscan.inspection.fields.memory import NOVELTY, TAUGHT_CELLS, TAUGHT_TOKENS
from fieldscan.inspection.fields.planes import COLOUR_PLANES, GREY, OUTLINE, RAW, SHADE
from fieldscan.inspection.fields.tokens import PRETRAINED
from fieldscan.inspection.search.bold import BoldLines, BoldSpots
from fieldscan.inspection.search.chains import Cracks, Damage, Scratches
from fieldscan.inspection.search.chips import Chips
from fieldscan.inspection.search.covers import Covers
from fieldscan.inspection.search.family import Family, Probe
from fieldscan.inspection.search.lack import CONTENTS, Lack
from fieldscan.inspection.search.marks import Marks
from fieldscan.inspection.search.novelty import NovelAreas, NovelSpots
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
# A part's own dark lines and holes are narrower than the second.
STAINS = Stains("stain", 3), Stains("wide stain", 9)
BOLD_SHAPES = (
    BoldLines("thin line", 1, 32),
    BoldLines("thick line", 2, 16),
    BoldLines("wide line", 4, 8),
    BoldSpots((2, 3, 5, 8)),
)
# Several like lines are plain to the network if they are flaws, so with it they count as a pattern.
LONE_LINES = BoldLines("lone line", 1, 32, lone=True)
NOVEL_SPOTS = NovelSpots("spot", 1.0)
# Tokens vary more than cells do, and a new lot must not add up to an area.
TOKEN_AREAS = NovelAreas(replace(NOVEL_AREAS.regions, site=6.0))
BLOTS, TOKEN_SPOTS = NovelSpots("blot", 2.0), NovelSpots("spot", 0.7)
# For built-in features, and for pretrained ones.
_TAUGHT = {
    False: (Probe(TAUGHT_CELLS, NovelSpots("spot", 1.0)), Probe(TAUGHT_CELLS, BLOTS)),
    True: (Probe(TAUGHT_TOKENS, TOKEN_SPOTS), Probe(TAUGHT_TOKENS, NovelSpots("blot", 1.5))),
}
TAUGHT_CHANNELS = {kind: [probe.channel(1) for probe in _TAUGHT[kind]] for kind in _TAUGHT}

PROBES = (
    Probe("level/1", SCRATCHES),
    Probe("level/1", HAIRLINES),
    Probe("level/2", CRACKS),
    Probe("level/4", CRACKS),
    Probe("level/8", CRACKS),
    Probe("level/1", SPOTS),
    Probe("level/2", SPOTS),
    Probe("level/4", SPOTS),
    Probe("level/8", SPOTS),
    Probe("level/8", DAMAGE),
    *(Probe(plane, CRACKS) for plane in COLOUR_PLANES),
    *(Probe(plane, SPOTS) for plane in COLOUR_PLANES),
    Probe("roughness/8", PATCHES),
    Probe("grain/8", PATCHES),
    *(Probe(SHADE, stains) for stains in STAINS),
    Probe(GREY, Marks("mark", at_frame=False)),
    Probe(GREY, Marks("bite", at_frame=True)),
    Probe("level/1", Covers(sides=(3, 5, 8, 12))),
    Probe(NOVELTY, NOVEL_SPOTS),
    Probe(NOVELTY, BLOTS),
    Probe(NOVELTY, NOVEL_AREAS),
    *(Probe(RAW, family) for family in (*BOLD_SHAPES, LONE_LINES)),
    Probe(PRETRAINED, NovelSpots("speck", 0.1)),
    Probe(PRETRAINED, TOKEN_SPOTS),
    Probe(PRETRAINED, NovelSpots("blot", 1.5)),
    Probe(PRETRAINED, TOKEN_AREAS),
    Probe(OUTLINE, Chips()),
    *_TAUGHT[False],
    *_TAUGHT[True],
    Probe(CONTENTS, Lack()),
)
CHANNELS = {probe.channel(sign): probe for probe in PROBES for sign in probe.signs("both")}
# Channels that a scan searches only when asked to.
OPTIONAL = {probe.channel(1) for probe in PROBES if probe.family.effect != "add"}
# Their usual scores tell how novel a cell must be to belong to a flaw.
OUTLINED_FROM = {
    Probe(NOVELTY, BLOTS): BLOTS.sigma,
    Probe(PRETRAINED, TOKEN_SPOTS): TOKEN_SPOTS.sigma,
}


@cache
def channels_for(polarity: str, effect: str) -> tuple[str, ...]:
    return tuple(
        probe.channel(sign)
        for probe in PROBES
        for sign in probe.signs(polarity)
        if probe.family.effect in ("add", effect)
    )


def needless_probes(pretrained: bool, plain: bool) -> frozenset[str]:
    """Those that `fit` leaves out, with these features and on a plain texture or not."""
    families: list[Family] = [] if pretrained else [LONE_LINES]
    if pretrained:  # which finds what they do, with fewer false alarms in a new lot
        families += DAMAGE, PATCHES, *STAINS, *BOLD_SHAPES, NOVEL_SPOTS, NOVEL_AREAS
    if plain:  # where a strong flaw is not taken for an edge of the part
        families += LONE_LINES, *BOLD_SHAPES
    return frozenset(probe.name for probe in PROBES if probe.family in families)


def is_leading(channel: str) -> bool:
    return CHANNELS[channel].family is TOKEN_SPOTS


def is_pretrained(channel: str) -> bool:
    return CHANNELS[channel].plane in (PRETRAINED, TAUGHT_TOKENS)
