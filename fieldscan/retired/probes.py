"""The probes that earlier releases fitted and today's `fit` does not."""

from dataclasses import replace

from fieldscan.inspection.fields.planes import COLOUR_PLANES, GREY, RAW
from fieldscan.inspection.fields.tokens import PRETRAINED
from fieldscan.inspection.search.channels import CRACKS, NOVEL_AREAS, PATCHES, SPOTS
from fieldscan.inspection.search.family import Probe
from fieldscan.inspection.search.marks import Marks
from fieldscan.inspection.search.novelty import NovelAreas, NovelSpots
from fieldscan.retired.lone_lines import LoneLines

RETIRED = (
    Probe("level/2", SPOTS),
    Probe("level/8", SPOTS),
    *(Probe(plane, CRACKS) for plane in COLOUR_PLANES),
    Probe("grain/8", PATCHES),
    Probe(GREY, Marks("bite", at_frame=True)),
    Probe(RAW, LoneLines("lone line", 1, 32)),
    Probe(PRETRAINED, NovelSpots("speck", 0.1)),
    Probe(PRETRAINED, NovelSpots("spot", 0.7, outlines=True)),
    Probe(PRETRAINED, NovelSpots("blot", 1.5)),
    Probe(PRETRAINED, NovelAreas(replace(NOVEL_AREAS.regions, site=6.0))),
)
