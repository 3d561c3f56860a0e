"""Both kinds of error, at the threshold in use and at others."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

_DIGITS = 100  # a threshold is shown in hundredths, and must give its counts when it is typed so


def threshold_table(
    good: Sequence[float], flawed: Sequence[float], in_use: float, by_rate: Mapping[float, float]
) -> list[dict[str, Any]]:
    """Count the errors that the scores would give, from the lowest threshold up.

    `by_rate` holds the model's threshold for some false-alarm rates. The highest threshold that
    lets no flawed image through is added, and the lowest that rejects no good one.
    """
    chosen = {threshold: f"rate {100 * rate:g}%" for rate, threshold in by_rate.items()}
    if flawed:
        chosen[math.floor(min(flawed) * _DIGITS) / _DIGITS] = "no escape"
    if good:
        chosen[(math.floor(max(good) * _DIGITS) + 1) / _DIGITS] = "no false alarm"
    return [
        {
            "threshold": threshold,
            "chosen_for": chosen.get(threshold, ""),
            "in_use": threshold == in_use,
            "false_alarms": sum(score >= threshold for score in good),
            "escapes": sum(score < threshold for score in flawed),
        }
        for threshold in sorted({*chosen, in_use})
    ]
