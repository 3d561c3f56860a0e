"""The strip monitor's methods: their names, and what users are told of each."""

from typing import NamedTuple


class Method(NamedTuple):
    """A chart's caption, and what the good images lacked if it has no limits."""

    title: str
    unlearned: str = "the good images have too few usable columns"
    one_sided: bool = False
    by_blocks: bool = False
    default: bool = True


_NARROW = "it needs good images over 100 columns wide"
_SHORT = "the good images have too few usable rows"

METHODS = {
    "level": Method("against the good images (up is brighter)"),
    "texture": Method("against the good images (up is rougher)"),
    "texture-step": Method("against the columns just before (up is rougher)", _NARROW),
    "focus": Method("the finest detail (up is more blurred)", _SHORT, one_sided=True),
    "tilt": Method("the lighting across the rows (up is brighter in the last rows)"),
    "jump": Method("the level, against the columns just before (up is brighter)", _NARROW),
    "dead-row": Method(
        "the row that varies least (up is stiller)",
        "the good images have rows that never vary; leave these out with an ROI",
        one_sided=True,
        by_blocks=True,
    ),
    "row-level": Method("the rows that stand out most (up is brighter)", _SHORT, by_blocks=True),
    "row-texture": Method("the rows that stand out most (up is rougher)", _SHORT, by_blocks=True),
    "squared-innovations": Method(
        "their sum over a block (up is rougher)", by_blocks=True, default=False
    ),
    "ell": Method("the filtered level or texture (up is brighter or rougher)", default=False),
}
DEFAULT_METHODS = tuple(name for name, method in METHODS.items() if method.default)
