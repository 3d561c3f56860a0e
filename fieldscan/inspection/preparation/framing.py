"""How an image came to the scanner."""

from enum import Enum, auto


class Framing(Enum):
    """A frame as the camera gave it, a part cut out of one, or a part that may have been turned."""

    WHOLE = auto()
    CUT_OUT = auto()
    TURNED = auto()

    @property
    def is_part(self) -> bool:
        return self is not Framing.WHOLE
