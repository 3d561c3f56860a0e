import re

import pytest

from fieldscan.inspection.search.channels import PROBES
from fieldscan.inspection.search.scoring import channels_of
from fieldscan.report.evidence import in_words
from fieldscan.retired.probes import RETIRED

CHANNELS = channels_of(PROBES + RETIRED, "both", "cover")


@pytest.mark.parametrize(
    ("evidence", "words"),
    [
        ("level/1 scratch -", "dark scratch"),
        ("level/4 crack +", "bright crack, at 1/4 resolution"),
        ("raw thin line +", "bright thin line"),
        ("red-green/4 spot -", "spot of another colour"),
        ("pretrained blot +", "wide spot unlike the good images (network)"),
        ("exact add", "exact search"),
        ("something new", "something new"),
        ("", ""),
    ],
)
def test_evidence_is_put_into_words(evidence, words):
    assert in_words(evidence) == words


@pytest.mark.parametrize("channel", CHANNELS)
def test_every_channel_has_words_and_only_grey_levels_are_dark_or_bright(channel):
    words, probe = in_words(channel), CHANNELS[channel]
    assert not words.endswith(("+", "-"))
    assert bool(re.match("dark|bright", words)) == (probe.feature == "brightness")
