"""Notice that a model no longer fits: far too many images are rejected, and for one reason.

Many rejections alone prove nothing, as the parts may be bad. But flaws differ from part to part,
whereas a new lot, light or camera setting changes every image in the same way.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import special

from fieldscan.batch.records import Record
from fieldscan.doubts import Code, Doubt

# A reason counts if this share of the rejected images has it. They must also be at least so many,
# this many times what the false-alarm rate allows, and this unlikely at that rate.
_SHARED, _FEWEST, _TIMES_THE_RATE, _CHANCE = 2 / 3, 5, 2, 1e-3
_SUGGESTED = 10
# Flaws on this share of an image are a reason of their own, where no other is known.
_WIDESPREAD = 0.25
_EVERYWHERE = Doubt(
    Code.WIDESPREAD,
    "much of it is unlike the model's good images, which suggests another part, lot or light",
)
# Flawed parts often share these reasons, so they count only on this share of all the images.
_WEAK, _WEAK_SHARE = (Code.TEXTURE, Code.CONTRAST, Code.WIDESPREAD), 0.5


@dataclass(frozen=True)
class Misfit:
    """Why a model seems no longer to fit the images of a run.

    Attributes
    ----------
    inspected, rejected, alike : int
        The numbers of images that were looked at, that are defective, and that share the `cause`.
    false_alarm : float
        The rate that the threshold promises.
    cause : str
        How the first of `images` differs from the good ones, and what that suggests.
    images : tuple of str
        The names of the few that differ most, from the good images and from each other.
    """

    inspected: int
    rejected: int
    alike: int
    false_alarm: float
    cause: str
    images: tuple[str, ...]

    @property
    def finding(self) -> str:
        return (
            f"{self.rejected} of {self.inspected} images are defective, at a false-alarm rate of "
            f"{100 * self.false_alarm:.2g}%, and {self.alike} of them differ from the good images "
            f"in the same way. One is {self.images[0]}: {self.cause}."
        )

    def __str__(self) -> str:
        return (
            f"the model may no longer fit: {self.finding} Undo that change if you can. Or review "
            "these most different images, add those that are sound to the good images, and fit "
            f"again: {', '.join(self.images)}"
        )


@dataclass(frozen=True)
class _Rejection:
    name: str
    reasons: list[Doubt]
    place: np.ndarray


class MisfitCheck:
    """Follows the verdicts of a run, or only the `latest` so many."""

    def __init__(self, false_alarm: float, latest: int | None) -> None:
        self._false_alarm, self._latest = false_alarm, latest
        self._images: dict[str, _Rejection | None] = {}
        self._quiet_for = 0  # so many more images must come before a misfit is news again

    @property
    def rejected(self) -> int:
        return sum(image is not None for image in self._images.values())

    def add(self, record: Record) -> None:
        self.remove(record.path)
        self._quiet_for -= 1
        if record.status != "error":
            self._images[record.path] = _rejection(record) if record.status == "defective" else None
        if self._latest and len(self._images) > self._latest:
            self.remove(next(iter(self._images)))

    def remove(self, name: str) -> None:
        self._images.pop(name, None)

    def news(self) -> Misfit | None:
        """Give the misfit, unless one was found among some of the same images."""
        misfit, is_new = self.misfit(), self._quiet_for <= 0
        if misfit:
            self._quiet_for = self._latest or len(self._images)
        return misfit if is_new else None

    def misfit(self) -> Misfit | None:
        """Of the reasons that count, give the one that says most; an image lists that first."""
        # The order in which workers finish must not change the answer.
        rejected = sorted(filter(None, self._images.values()), key=lambda image: image.name)
        groups: dict[Code, list[tuple[_Rejection, int]]] = defaultdict(list)
        for image in rejected:
            for rank, reason in enumerate(image.reasons):
                groups[reason.code].append((image, rank))
        shared = [g for code, g in groups.items() if self._counts(code, len(g), len(rejected))]
        if not shared:
            return None
        group = min(shared, key=lambda group: np.mean([rank for _, rank in group]))
        picks = [group[pick] for pick in _most_different([image.place for image, _ in group])]
        first, rank = picks[0]
        names = tuple(image.name for image, _ in picks)
        counts = len(self._images), len(rejected), len(group)
        return Misfit(*counts, self._false_alarm, first.reasons[rank].text, names)

    def _counts(self, code: Code, alike: int, rejected: int) -> bool:
        inspected, rate = len(self._images), self._false_alarm
        if code in _WEAK and alike < _WEAK_SHARE * inspected:
            return False
        least = max(_SHARED * rejected, _FEWEST, _TIMES_THE_RATE * rate * inspected)
        return alike >= least and special.bdtrc(alike - 1, inspected, rate) < _CHANCE


def _rejection(record: Record) -> _Rejection:
    flawed = sum(flaw["area"] for flaw in record.defects)
    widespread = flawed >= _WIDESPREAD * (record.height or 0) * (record.width or 0)
    place = np.array([np.arcsinh((record.score or 0) - (record.threshold or 0)), *record.place])
    return _Rejection(record.path, record.reasons + [_EVERYWHERE] * widespread, place)


def _most_different(places: list[np.ndarray]) -> list[int]:
    """Pick again and again the place farthest from the good images, at 0, and from those picked."""
    size = max(place.size for place in places)
    points = np.array([np.pad(place, (0, size - place.size)) for place in places])
    distances, picks = np.linalg.norm(points, axis=1), []
    for _ in range(min(_SUGGESTED, len(points))):
        picks.append(pick := int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[pick], axis=1))
        distances[pick] = -1
    return picks
