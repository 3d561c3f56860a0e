"""What an exact search looks for, and one run of its beam."""

from dataclasses import dataclass

import numpy as np

from fieldscan.exact.scan.adding import AddingBank
from fieldscan.exact.scan.beam import Bank, Trellis, run_beam
from fieldscan.exact.scan.clean import CleanFilter, Rim
from fieldscan.exact.scan.covering import CoveringBank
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
        clean = CleanFilter(values, self.field, rim)
        bank: Bank = (
            AddingBank(clean) if self.effect == "add" else CoveringBank(clean, self.cover_variance)
        )
        prior = shape_prior(self.shapes, len(values))
        return run_beam(bank, values.shape, rim, prior, self.width, self.intensity), clean
