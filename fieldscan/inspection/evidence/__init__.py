"""Stage 3: what each site says for a flaw, in standard deviations."""
