"""Give outlined flaws their figures."""

from collections.abc import Sequence
from dataclasses import replace

from fieldscan.inspection.fields.diagnostics import Profile
from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw, cells_of
from fieldscan.inspection.measurement import intensity
from fieldscan.inspection.measurement.contrast import contrast
from fieldscan.inspection.measurement.statistic import statistic


def measured(flaws: Sequence[Flaw], tile: Tile, profile: Profile | None, effect: str) -> list[Flaw]:
    """Worst first. `profile` is that of the good images, if there are any."""
    if not flaws:
        return []
    flawed = cells_of(flaws, 1, tile.surface.level.shape)
    found, surface, lost = [], tile.surface, tile.lost
    bands = surface.grey[..., None]
    if tile.pixels.ndim == 3 and surface.pedestal is not None:
        bands = tile.pixels if surface.valid is None else tile.pixels + 0 * bands
    # Heights have lost their offset.
    usual = None
    if profile is not None:
        usual = 0.0 if surface.pedestal is None else profile.centre
    for flaw in sorted(flaws, key=lambda flaw: -flaw.surprise):
        difference, error = intensity.measure(flaw, surface, flawed)
        found.append(
            replace(
                flaw,
                statistic=statistic(flaw, tile, effect),
                intensity=difference,
                intensity_se=error,
                contrast=max(contrast(flaw, bands, flawed, usual), abs(difference)),
                gross=flaw.feature == "missing"
                or (lost is not None and bool(lost[flaw.rows, flaw.columns].any())),
            )
        )
    return found
