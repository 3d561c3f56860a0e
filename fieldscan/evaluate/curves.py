"""The outcome of a sensitivity study, as figures and as a table."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fieldscan.evaluate.pod import PodCurve, ladder

COLUMNS = (
    *("kind", "polarity", "size", "contrast", "planted", "found", "probability"),
    *("contrast_90", "contrast_90_95"),
)
_WANTED = 0.9
_FOOT = 0.1  # the table has every step of contrast from where this share is found


@dataclass(frozen=True)
class Curve:
    """How the probability of detection of one class of flaws rises with their contrast.

    Attributes
    ----------
    kind : {"scratch", "spot"}
    polarity : {"dark", "bright"}
    size : int
        A scratch's length or a spot's diameter, in pixels.
    contrast_90 : float or None
        The contrast at which 90% are found, in the images' own values, without a sign. None if
        no contrast that was planted is enough.
    contrast_90_95 : float or None
        Its 95% upper bound. None if the images cannot hold so high a contrast.
    """

    kind: str
    polarity: str
    size: int
    contrast_90: float | None
    contrast_90_95: float | None
    trials: PodCurve = field(repr=False, compare=False)

    @classmethod
    def through(cls, kind: str, polarity: str, size: int, trials: PodCurve, most: float) -> "Curve":
        """Read the figures off the trials, in images that hold a contrast of at most `most`."""
        if (enough := trials.contrast(_WANTED)) > trials.contrasts.max():
            return cls(kind, polarity, size, None, None, trials)
        # Nothing is promised below the faintest flaw that was tried.
        enough, bound = np.maximum([enough, trials.bound(_WANTED)], trials.contrasts.min())
        safe = _rounded(bound) if bound <= most else None
        return cls(kind, polarity, size, _rounded(enough), safe, trials)

    def probability(self, contrast: Any) -> Any:
        """The fitted probability of detection at a contrast, or at an array of them."""
        return self.trials.probability(np.abs(contrast))

    def rows(self) -> Iterator[dict[str, Any]]:
        """Give the curve's rows of ``sensitivity.csv``, one for each step of contrast."""
        tried, found = self.trials.contrasts, self.trials.found
        foot = np.clip(self.trials.contrast(_FOOT), tried.min() / 2, tried.max())
        for contrast in np.union1d(ladder(foot, tried.max()), tried).tolist():
            hits = found[tried == contrast]
            counts = (hits.size, int(hits.sum()), round(float(self.probability(contrast)), 4))
            values = (self.kind, self.polarity, self.size, contrast, *counts)
            yield dict(zip(COLUMNS, (*values, self.contrast_90, self.contrast_90_95), strict=True))


@dataclass(frozen=True)
class Sensitivity:
    """What `measure_sensitivity` found.

    Attributes
    ----------
    curves : tuple of Curve
        One for each kind, polarity and size.
    images, false_alarms : int
        The good images that flaws were planted in, and how many are called defective without one.
    covered : float
        The mean share of an image in which flaws were planted.
    skipped : tuple of str
        The images that could not be used.
    """

    curves: tuple[Curve, ...]
    images: int
    false_alarms: int
    covered: float
    skipped: tuple[str, ...]

    def rows(self) -> list[dict[str, Any]]:
        """Give the rows of ``sensitivity.csv``; `pandas.DataFrame` takes them as they are."""
        return [row for curve in self.curves for row in curve.rows()]

    def summary(self) -> str:
        """Give the contrasts for 90% as lines of text."""
        planted = sum(curve.trials.found.size for curve in self.curves)
        lines = [
            f"{planted} flaws planted on {self.covered:.0%} of the area of {self.images} good "
            f"image{'s' * (self.images != 1)}; false alarms without them: {self.false_alarms}",
            f"{'flaw':16}{'size':>6}{'contrast for 90%':>19}{'95% bound':>12}",
        ]
        for curve in self.curves:
            enough = "not reached" if curve.contrast_90 is None else f"{curve.contrast_90:g}"
            bound = "none" if curve.contrast_90_95 is None else f"{curve.contrast_90_95:g}"
            lines.append(
                f"{curve.polarity + ' ' + curve.kind:16}{curve.size:6}{enough:>19}{bound:>12}"
            )
        return "\n".join(lines)


def _rounded(contrast: float) -> float:
    return float(f"{contrast:.3g}")
