"""Stage 7: the size, intensity and statistic of each flaw, and their table."""
