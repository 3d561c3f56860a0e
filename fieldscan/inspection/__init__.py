"""From pixels to calibrated verdicts: fitting, scanning, tiles and scales."""
