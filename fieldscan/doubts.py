"""What casts doubt on an image's verdict: a code for programs, and a text for people."""

from dataclasses import dataclass
from enum import StrEnum, auto


class Code(StrEnum):
    """The kinds of doubt. Resume records store them by name."""

    OTHER = auto()  # a sentence that came without a code

    # Reading a file or an array.
    FIRST_PAGE = auto()
    FIRST_BAND = auto()
    ONE_HEIGHT_MAP = auto()
    REDUCED_COPY = auto()
    NO_WHITE = auto()
    UNUSED_ALPHA = auto()
    GUESSED_ALPHA = auto()
    NEGATIVE_COLOURS = auto()
    MISSING_CHUNKS = auto()
    FILL_VALUE = auto()
    REPEATED_FRAME = auto()

    # Inspecting it.
    FAR_VALUES = auto()
    UNEVEN_LINES = auto()
    MARGINS = auto()
    SHADOW = auto()
    GLARE = auto()
    LOST_LINES = auto()
    JPEG_SQUARES = auto()
    PARTLY_INSPECTED = auto()
    NOT_INSPECTED = auto()
    UNCALIBRATED_POLARITY = auto()
    CROWDED = auto()
    WIDESPREAD = auto()
    RESOLUTION = auto()
    COUNT = auto()
    WHOLE_PART = auto()

    # Comparing it with the model.
    HEIGHTS = auto()
    NOT_HEIGHTS = auto()
    GREY_LEVELS = auto()
    TEXTURE = auto()
    CONTRAST = auto()
    IN_COLOUR = auto()
    IN_GREY = auto()
    SWAPPED_COLOURS = auto()
    COMPRESSION = auto()
    INNOVATIONS = auto()
    COLOUR = auto()
    DARKER = auto()
    BRIGHTER = auto()

    @property
    def is_mismatch(self) -> bool:
        """Whether the image is unlike what the model knows."""
        return self in _OF_THE_IMAGE or self.may_be_the_flaw

    @property
    def may_be_the_flaw(self) -> bool:
        """Whether it is a mismatch that a gross flaw could have caused too."""
        return self in _OF_THE_PART


_OF_THE_PART = {Code.COLOUR, Code.DARKER, Code.BRIGHTER}
_OF_THE_IMAGE = {
    Code.HEIGHTS,
    Code.NOT_HEIGHTS,
    Code.GREY_LEVELS,
    Code.TEXTURE,
    Code.CONTRAST,
    Code.IN_COLOUR,
    Code.IN_GREY,
    Code.SWAPPED_COLOURS,
    Code.COMPRESSION,
    Code.INNOVATIONS,
}


@dataclass(frozen=True)
class Doubt:
    """`text` says what was seen. As a string, a doubt is the whole sentence of its warning."""

    code: Code
    text: str

    def __str__(self) -> str:
        if not self.code.is_mismatch:
            return self.text
        advice = (
            "unless that is its flaw, add such images to the good ones"
            if self.code.may_be_the_flaw
            else "the false-alarm rate may not hold"
        )
        return f"model mismatch: {self.text}; {advice}"
