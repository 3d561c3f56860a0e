"""From the shapes of all channels to the flaws of a tile."""

from collections.abc import Callable, Sequence

import numpy as np

from fieldscan.inspection.fields.memory import NOVELTY
from fieldscan.inspection.flaws import Flaw, cells_of, join
from fieldscan.inspection.outlining.character import characterise
from fieldscan.inspection.outlining.gaps import close_gaps
from fieldscan.inspection.outlining.growing import grow_flaws
from fieldscan.inspection.outlining.masks import Outliner
from fieldscan.inspection.outlining.novel import add_novel_areas
from fieldscan.inspection.outlining.selection import select
from fieldscan.inspection.search.candidates import Candidate


def draw_flaws(
    outliner: Outliner,
    candidates: Sequence[Candidate],
    surprise: Callable[[str, float], float],
    limits: tuple[float, float],
    novelty: tuple[np.ndarray, float] | None,
) -> list[Flaw]:
    """`limits` are the strict and the lenient surprise, and `novelty` is for `add_novel_areas`."""
    tile, (strict, lenient) = outliner.tile, limits
    traced = []
    whole: list[Flaw] = []
    chips: list[Flaw] = []
    seeds = np.full(() if novelty is None else novelty[0].shape, -np.inf)
    for shape in candidates:
        if shape.probe.plane != NOVELTY and not shape.probe.family.outlines_itself:
            traced.append(shape)
        elif (value := surprise(shape.channel, shape.score)) < strict or not shape.rows.size:
            continue
        elif shape.probe.plane == NOVELTY:
            np.maximum.at(seeds, (shape.rows, shape.columns), value)
        else:
            (chips if shape.probe.feature == "chip" else whole).append(
                Flaw(*outliner.own_pixels(shape), shape.probe.feature, shape.flaw_sign, value)
            )

    flaws = grow_flaws(tile, select(outliner, traced, surprise, strict, lenient, chips), strict)
    for area in whole:
        # A shape of another family that covers the area has the finer outline.
        if cells_of(flaws, 1, outliner.shape)[area.rows, area.columns].mean() < 0.5:
            flaws = join([*flaws, area])
    flaws = [*close_gaps(tile, flaws), *chips]
    if novelty is not None:
        flaws = add_novel_areas(tile, *novelty, seeds, flaws)
    return [characterise(flaw, tile) if flaw.feature == NOVELTY else flaw for flaw in flaws]
