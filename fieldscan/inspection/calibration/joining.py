"""The one rule by which the channels' surprises become an image's score.

The channels fall into groups: the memory's, the layout's, the faint scratches, and all other
shapes. Each group is scaled by how far good images excite it, so none can drown another. Memory and
layout are one witness, and the shapes a second. With a and b their highest surprises, the score is
``log(exp(a) + exp(b) + exp(a + b))``: a flaw shows to the first, to the second, or to both.
"""

import math
from collections.abc import Collection, Mapping
from enum import Enum

import numpy as np

from fieldscan.inspection.fields.layout import LAYOUT
from fieldscan.inspection.fields.memory import NOVELTY, TAUGHT_CELLS, TAUGHT_TOKENS
from fieldscan.inspection.fields.tokens import PRETRAINED
from fieldscan.inspection.search.channels import CHANNELS, SCRATCHES


class Group(Enum):
    NETWORK = "network"
    NOVELTY = "novelty"
    TAUGHT = "taught"
    LAYOUT = "layout"
    SCRATCHES = "scratches"
    SHAPES = "shapes"


# The groups of the first witness.
LEADING = (Group.NETWORK, Group.NOVELTY, Group.TAUGHT, Group.LAYOUT)
# Log weights, if not zero. The network sees most kinds of flaw, and these two see few.
GROUP_WEIGHTS = {Group.NETWORK: 1.0, Group.NOVELTY: -1.0, Group.SCRATCHES: -0.75}
# Glints, and the halo that whitening puts around a dark mark, make bright shapes less telling.
_BRIGHT = -1.5
# Two witnesses that are both sure have seen the same thing, so the lesser adds at most this. If it
# is calm it takes nothing away, or a larger area would be allowed for twice.
_MOST_SUPPORT = 5.0
# A new lot excites the network a little all over, which must not lift every odd shape with it.
_SUPPORT_WITH_NETWORK = 1.5


def join(surprises: Mapping[str, float], leading: Collection[str]) -> float:
    """The score, given the channels of the first witness. A lone witness gives its highest."""
    first = second = -math.inf
    for name, value in surprises.items():
        if name in leading:
            first = max(first, value)
        else:
            second = max(second, value)
    most = _SUPPORT_WITH_NETWORK if has_network(leading) else _MOST_SUPPORT
    higher, lesser = max(first, second), min(first, second, most)
    if lesser == -math.inf:
        return higher
    return float(np.logaddexp.reduce([higher, lesser, higher + max(lesser, 0)]))


def has_network(channels: Collection[str]) -> bool:
    return any(name.startswith(PRETRAINED) for name in channels)


def groups_of(channels: Collection[str]) -> dict[str, Group]:
    """Beside a network, the built-in memory is only one more source of shapes."""
    probes = {name: CHANNELS[name] for name in channels}
    by_plane = {PRETRAINED: Group.NETWORK, TAUGHT_CELLS: Group.TAUGHT, TAUGHT_TOKENS: Group.TAUGHT}
    by_plane[LAYOUT] = Group.LAYOUT
    if not has_network(channels):
        by_plane[NOVELTY] = Group.NOVELTY
    return {
        name: Group.SCRATCHES
        if probe.family is SCRATCHES
        else by_plane.get(probe.plane, Group.SHAPES)
        for name, probe in probes.items()
    }


def weight_of(channel: str) -> float:
    """A channel's log weight within its group."""
    probe = CHANNELS[channel]
    glints = probe.feature == "brightness" and probe.family.glints and channel.endswith("+")
    return probe.weight + _BRIGHT * glints
