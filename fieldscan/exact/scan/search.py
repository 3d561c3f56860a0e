"""What an exact search looks for, and one run of its beam."""

from dataclasses import dataclass

import numpy as np

from fieldscan.exact.scan.adding import sweep_adding
from fieldscan.exact.scan.beam import Trellis, empty_beam
from fieldscan.exact.scan.clean import CleanFilter, Rim, clean_filter
from fieldscan.exact.scan.covering import sweep_covering
from fieldscan.exact.scan.prior import shape_prior
from fieldscan.models.field import FieldModel

# The spectrum's floor is sought among this many frequencies along each axis.
_FREQUENCIES = 64


@dataclass(frozen=True)
class Search:
    """A field, and the flaws to look for in it.

    Attributes
    ----------
    cut_out
        The values are part of a larger surface. Otherwise the field is zero outside them.
    """

    field: FieldModel
    effect: str = "add"
    width: int = 100
    cut_out: bool = False
    shapes: str = "any"
    intensity: float | None = None

    @property
    def rim(self) -> Rim:
        """The rim of the whole image."""
        return Rim.of(self.field) if self.cut_out else Rim()

    @property
    def cover_variance(self) -> float:
        """The noise on a covering flaw.

        A fitted field has its noise in its coefficients. It is then the spectrum's floor, which is
        the most white noise that the field can hold.
        """
        if self.field.noise_variance:
            return self.field.noise_variance
        taps = np.zeros((_FREQUENCIES, _FREQUENCIES))
        for (row, column), value in self.field.coefficients.items():
            taps[row % _FREQUENCIES, column % _FREQUENCIES] += value
        return self.field.process_variance / float(np.abs(1 - np.fft.fft2(taps)).max()) ** 2

    def run(self, values: np.ndarray, rim: Rim) -> tuple[Trellis, CleanFilter]:
        """Search a window of the field."""
        clean, prior = clean_filter(values, self.field, rim), shape_prior(self.shapes, len(values))
        beam = empty_beam(values.shape, rim, prior, self.width, self.intensity)
        if self.effect == "add":
            sweep_adding(clean, beam)
        else:
            sweep_covering(clean, beam, self.cover_variance)
        return beam.trellis(), clean
